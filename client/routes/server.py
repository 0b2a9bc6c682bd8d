"""The routes that are about the server as a whole."""

from collections.abc import Mapping, Sequence

from ..errors import UnavailableError
from ..exchange import Request, Steps
from ..operation import operation
from .requests import RouteGroup, body_of


class ServerRoutes(RouteGroup):
    @operation
    def list_aliases(self) -> Steps[dict[str, str]]:
        """Each alias, with the name of its collection."""
        return dict((yield from self._exchange.call(Request("list_aliases")))["aliases"])

    @operation
    def change_aliases(
        self, *, set: Mapping[str, str] | None = None, unset: Sequence[str] | None = None
    ) -> Steps[dict[str, str]]:
        """Points aliases at collections and removes others, all at once. Returns every alias."""
        # Sent twice, a target that is itself an alias could have moved in between.
        request = Request("change_aliases", {}, body_of(set=set, unset=unset), repeatable=False)
        return dict((yield from self._exchange.call(request))["aliases"])

    @operation
    def health(self) -> Steps[None]:
        """Raises unless the server answers."""
        yield from self._exchange.call(Request("health"))

    @operation
    def ready(self) -> Steps[bool]:
        """Whether every collection is loaded. It does not wait for that."""
        try:
            yield from self._exchange.call(Request("ready"))
        except UnavailableError:
            return False
        return True

    @operation
    def metrics(self) -> Steps[str]:
        """Counts and sizes, as Prometheus text."""
        return self._exchange.call(Request("metrics"))
