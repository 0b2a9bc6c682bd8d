"""What the routes share: their names, their bodies, and the way to their answers."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal

from ..exchange import Exchange, Request, Steps

JsonObject = Mapping[str, Any]
Include = Sequence[Literal["metadata", "vector", "vectors"]]


class RouteGroup:
    _exchange: Exchange

    def _read(
        self, operation: str, name: str, body: dict[str, Any] | None, slow: bool = False
    ) -> Steps[Any]:
        return self._exchange.call(Request(operation, named(name), body, True, slow))


def body_of(**fields: Any) -> dict[str, Any]:
    """Leaves out the fields that are None."""
    return {name: value for name, value in fields.items() if value is not None}


@lru_cache(maxsize=1024)
def named(name: str, **more: str) -> Mapping[str, str]:
    """They are checked here, since one such as 'a/delete' or '..' would reach another route.

    A proxy may decode a path and resolve its dots, and `vectors/..` is the collection itself.
    """
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,128}", name) or name in (".", ".."):
        raise ValueError(f"a collection's name is 1 to 128 of A-Z a-z 0-9 . _ -, not {name!r}")
    return {"name": name} | {key: in_url(text) for key, text in more.items()}


def in_url(text: str) -> str:
    if not text or {".", ".."} & set(text.split("/")):
        raise ValueError(f"{text!r} cannot be a name in a URL")
    return text
