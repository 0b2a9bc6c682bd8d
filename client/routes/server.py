"""The routes that are about the server as a whole."""

import os
from collections.abc import Mapping, Sequence

from ..errors import UnavailableError
from ..exchange import Request, Steps, Transfer
from ..operation import operation
from ..results import Model
from .answers import from_answer
from .requests import RouteGroup, body_of, in_url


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
    def backup(
        self, file: str | os.PathLike[str], collection: str | Sequence[str] | None = None
    ) -> Steps[dict[str, int]]:
        """Writes those collections, or all, to a file or to `s3://BUCKET/NAME`.

        What has that name is replaced once the backup is whole. Returns each one's count of points.
        """
        transfer = Transfer("backup", file, _chosen(collection))
        return dict((yield from self._exchange.transfer(transfer))["collections"])

    @operation
    def restore(
        self,
        file: str | os.PathLike[str],
        collection: str | Sequence[str] | None = None,
        *,
        replace: bool = False,
        as_: str | None = None,
    ) -> Steps[dict[str, int]]:
        """Adds those collections of a backup, or all; or if it fails, none.

        `replace` overwrites those that exist, and `as_` gives the one collection another name.
        Returns each one's count of points.
        """
        options = _chosen(collection) | body_of(replace=replace, **{"as": as_})
        answer = yield from self._exchange.transfer(Transfer("restore", file, options))
        return dict(answer["collections"])

    @operation
    def list_models(self) -> Steps[list[Model]]:
        """The models that `embed` and `rerank` may name."""
        answer = yield from self._exchange.call(Request("list_models", slow=True))
        return [from_answer(Model, each) for each in answer["models"]]

    @operation
    def get_model(self, name: str) -> Steps[Model]:
        """Loads a model, and returns it with what is needed to cut text to its length."""
        request = Request("get_model", {"model": in_url(name)}, slow=True)
        return from_answer(Model, (yield from self._exchange.call(request)))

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


def _chosen(collection: str | Sequence[str] | None) -> dict[str, list[str]]:
    if collection is None:
        return {}
    if not (names := [collection] if isinstance(collection, str) else [*collection]):
        raise ValueError("the list of collections is empty; for all of them, leave it out")
    return {"collection": names}
