"""Turns a token into a principal. A token is a JWT, signed by HS256 with the write key.

Its claims are Qdrant's. Any claim that is not known here is refused, as it may have been meant to
narrow the access.
"""

import math
import time
from functools import lru_cache
from typing import Any, NamedTuple

from ..database.collections.principal import READER, WRITER, Grant, Principal, Right
from ..database.errors import ApiError, quoted
from ..database.filters.mongo import parse_filter
from ..database.filters.tree import Filter
from ..database.json_values import loads

KEPT_TOKENS = 4096  # that have been verified, since verifying one takes about as long as a search
WHOLE_SERVER = {"r": READER, "m": WRITER}
RIGHTS = {"r": Right.READ, "prw": Right.POINTS, "rw": Right.FIELDS}
LABELS = {"sub", "subject", "iss", "iat", "jti"}  # claims that say nothing about access
QDRANT_CLAUSES = {"must", "should", "must_not", "min_should"}
ADVICE = {
    "payload": "give each entry of 'access' a 'filter' in its place",
    "value_exists": "a token cannot be revoked, so give it an 'exp' that comes soon",
}


class _Verified(NamedTuple):
    principal: Principal
    begins: float
    expires: float


class Tokens:
    def __init__(self, key: str) -> None:
        self._key = key
        self._verified = lru_cache(KEPT_TOKENS)(self._verify)

    def principal(self, token: bytes) -> Principal:
        """Raises ApiError unless the token holds at this moment."""
        (principal, begins, expires), now = self._verified(token), time.time()
        if not begins <= now < expires:
            raise _refusal("is not valid yet" if now < begins else "has expired")
        return principal

    def _verify(self, token: bytes) -> _Verified:
        import jwt  # which a server that sees no token need not load

        try:
            # Only the signature: the claims are read below, and the times at each request.
            signed = jwt.PyJWS().decode(token, self._key, algorithms=["HS256"])
        except (jwt.PyJWTError, ValueError, RecursionError):
            message = "the key is not one of this server's, nor a token signed with its write key"
            raise ApiError("unauthorized", message) from None
        try:
            claims = loads(signed)
        except ValueError:
            raise _refusal("does not hold JSON") from None
        _check_members(claims, {"access", "exp", "nbf", *LABELS}, "claims")
        times = _time(claims, "nbf", -math.inf), _time(claims, "exp", math.inf)
        return _Verified(_principal(claims.get("access", "m")), *times)  # "m" as in Qdrant


def _principal(access: object) -> Principal:
    if isinstance(access, str) and access in WHOLE_SERVER:
        return WHOLE_SERVER[access]
    if not isinstance(access, list):
        raise _refusal("has an 'access' that is not 'r', 'm' or a list of collections")
    grants: dict[str, Grant] = {}
    for entry in access:
        _check_members(entry, {"collection", "access", "filter"}, "entries of 'access'")
        name, level = entry.get("collection"), entry.get("access")
        if not (isinstance(name, str) and isinstance(level, str) and level in RIGHTS):
            raise _refusal(
                "must give each entry a 'collection', and 'r', 'rw' or 'prw' as 'access'"
            )
        if name in grants:
            raise _refusal(f"lists {quoted(name)} twice")
        grants[name] = Grant(RIGHTS[level])
        if "filter" in entry:  # a field's settings would bind the other tenants too
            grants[name] = Grant(min(RIGHTS[level], Right.POINTS), _filter(entry["filter"], name))
    return Principal(True, any(grant.right > Right.READ for grant in grants.values()), grants)


def _filter(document: object, name: str) -> Filter:
    fault = f"has a bad filter for {quoted(name)}"
    for key, value in document.items() if isinstance(document, dict) else ():
        conditions = value if isinstance(value, list) else [value]
        if key in QDRANT_CLAUSES and any(map(_is_qdrant_condition, conditions)):
            example = '{"tenant": "a"}'
            raise _refusal(f"{fault}: it is in Qdrant's dialect; write it as {example}")
    try:
        return parse_filter(document)
    except ApiError as error:
        raise _refusal(f"{fault}: {error.message}") from None


def _is_qdrant_condition(value: object) -> bool:
    return isinstance(value, dict) and not any(key.startswith("$") for key in value)


def _check_members(value: object, known: set[str], what: str) -> None:
    if not isinstance(value, dict):
        raise _refusal(f"must have objects as its {what}")
    for name in sorted(value.keys() - known):
        if name not in ADVICE or value[name] is not None:  # Qdrant's own tools write those as null
            advice = ADVICE.get(name, f"they may have {', '.join(sorted(known))}")
            raise _refusal(f"has {quoted(name)} in its {what}, which is not supported; {advice}")


def _time(claims: dict[str, Any], name: str, default: float) -> float:
    if (seconds := claims.get(name)) is None:
        return default
    if type(seconds) not in (int, float):
        raise _refusal(f"has an {quoted(name)} that is not a number of seconds since 1970")
    return seconds  # type: ignore[no-any-return]


def _refusal(fault: str) -> ApiError:
    return ApiError("unauthorized", f"the token {fault}")
