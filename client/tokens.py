"""Makes tokens, with no call to a server."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

from . import wire

WHOLE_SERVER, ONE_COLLECTION = ("r", "m"), ("r", "rw", "prw")


def make_token(
    key: str,
    access: str | Sequence[Mapping[str, Any]],
    *,
    expires_in: float | timedelta | None = None,
    limits: Mapping[str, float] | None = None,
    value_exists: Mapping[str, Any] | None = None,
) -> str:
    """A token to send in place of a key. `key` is the server's write key.

    `access` is "r" to read every collection, "m" to do all that the key can, or a list such as
    `[{"collection": "docs", "access": "rw", "filter": {"tenant": "acme"}}]`.
    `expires_in` is in seconds; without it the token holds until the key is changed.
    `limits` and `value_exists` are the claims of those names.
    It warns if the key is under 32 characters, as a token lets its holder try to guess the key.
    """
    import jwt  # which few programs need

    if not (isinstance(key, str) and key.strip()):
        raise ValueError("a token needs the server's write key")
    claims: dict[str, Any] = {"access": _checked(access)}
    if limits:
        if unknown := limits.keys() - {"points", "requests_per_second"}:
            raise ValueError(f"limits has the unknown key {unknown.pop()!r}")
        for name, most in limits.items():
            if not (most is None or (isinstance(most, int | float) and 0 <= most < math.inf)):
                raise ValueError(f"the limit on {name!r} must be a number from 0, not {most!r}")
        claims["limits"] = dict(limits)
    if value_exists is not None:
        claims["value_exists"] = dict(value_exists)
    if expires_in is not None:
        seconds = expires_in.total_seconds() if isinstance(expires_in, timedelta) else expires_in
        if not math.isfinite(seconds):
            raise ValueError(f"expires_in must be a number of seconds, not {seconds}")
        claims["exp"] = math.ceil(time.time() + seconds)
    text = wire.dumps_keeping_nan(claims)
    try:
        return jwt.PyJWS().encode(text, key.strip(), "HS256")  # as the server strips its key
    except jwt.PyJWTError as error:
        raise ValueError(f"this key cannot sign a token: {error}") from None


def _checked(access: str | Sequence[Mapping[str, Any]]) -> object:
    if access in WHOLE_SERVER:
        return access
    if not isinstance(access, list | tuple) or not all(isinstance(e, Mapping) for e in access):
        raise ValueError(f"access must be 'r', 'm' or a list of dicts, not {access!r}")
    names = set()
    for entry in access:
        name, filter = entry.get("collection"), entry.get("filter")
        if unknown := entry.keys() - {"collection", "access", "filter"}:
            raise ValueError(f"an entry of access has the unknown key {unknown.pop()!r}")
        if not isinstance(name, str) or entry.get("access") not in ONE_COLLECTION:
            raise ValueError("each entry needs a 'collection', and 'r', 'rw' or 'prw' as 'access'")
        if name in names:
            raise ValueError(f"access lists {name!r} twice")
        if "filter" in entry and not (isinstance(filter, Mapping) and filter):
            raise ValueError(f"the filter for {name!r} is {filter!r}; leave it out to allow all")
        names.add(name)
    return [*map(dict, access)]
