"""What the routes share: their paths, their bodies, and the way to the server."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from .. import wire
from ..exchange import Exchange, Request, Steps

JsonObject = Mapping[str, Any]
Include = Sequence[Literal["metadata", "vector", "vectors"]]

COLLECTIONS = "/v1/collections"


class RouteGroup:
    """Some of a client's methods."""

    _exchange: Exchange

    def _post(self, name: str, route: str, body: bytes, slow: bool = False) -> Steps[Any]:
        return self._exchange.call(Request("POST", path_of(name, route), body, slow=slow))


def body_of(**fields: Any) -> bytes:
    """A request's JSON, without the fields that are None."""
    return wire.dumps_keeping_nan(
        {name: value for name, value in fields.items() if value is not None}
    )


def path_of(name: str, *route: str) -> str:
    """The name is checked here, since one such as 'a/delete' or '..' would reach another route."""
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,128}", name) or name in (".", ".."):
        raise ValueError(f"a collection's name is 1 to 128 of A-Z a-z 0-9 . _ -, not {name!r}")
    return "/".join((COLLECTIONS, name, *route))
