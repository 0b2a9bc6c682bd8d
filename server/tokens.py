"""Turns a token into a principal. A token is a JWT, signed by HS256 with the write key.

Its claims are Qdrant's, with `limits`. Any claim that is not known here is refused, as it may have
been meant to narrow the access.
"""

import math
import re
import time
from functools import lru_cache
from typing import Any, NamedTuple

from ..database.collections.catalog import Catalog
from ..database.collections.principal import READER, WRITER, Grant, Principal, Rate, Right
from ..database.errors import ApiError, quoted
from ..database.filters.mongo import parse_filter
from ..database.filters.paths import split_field
from ..database.filters.tree import And, Filter, OneOf, canonical
from ..database.json_values import loads
from ..database.query.lookup import RepeatedCount

KEPT_TOKENS = 4096  # that have been verified, since verifying one takes about as long as a search
WHOLE_SERVER = {"r": READER, "m": WRITER}
RIGHTS = {"r": Right.READ, "prw": Right.POINTS, "rw": Right.FIELDS}
LABELS = {"sub", "subject", "iss", "iat", "jti"}  # claims that say nothing about access
QDRANT_CLAUSES = {"must", "should", "must_not", "min_should"}
ADVICE = {"payload": "give each entry of 'access' a 'filter' in its place"}
POSITION = re.compile(r"\[(\d*)\]")  # in one of Qdrant's keys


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
        _check_members(
            claims, {"access", "exp", "nbf", "limits", "value_exists", *LABELS}, "claims"
        )
        times = _time(claims, "nbf", -math.inf), _time(claims, "exp", math.inf)
        principal = _principal(claims.get("access", "m"))  # "m" as in Qdrant
        if claims.get("limits") is not None:
            principal = _limited(principal, claims)
        if claims.get("value_exists") is not None:
            principal = principal._replace(voucher=_voucher(claims["value_exists"]))
        return _Verified(principal, *times)


async def require_voucher(catalog: Catalog, collection: str, filter: Filter) -> None:
    """Raises ApiError if a token's `value_exists` does not hold. The words are Qdrant's."""
    try:
        if await (await catalog.for_reading(collection)).backend.read(RepeatedCount(filter)):
            return
    except ApiError as error:
        if error.code != "collection_not_found":
            raise
    message = "Invalid JWT, stateful validation failed: no point has its 'value_exists'"
    raise ApiError("unauthorized", message)


def _voucher(claim: Any) -> tuple[str, Filter]:
    _check_members(claim, {"collection", "matches"}, "'value_exists'")
    name, matches, conditions = claim.get("collection"), claim.get("matches"), []
    if not (isinstance(name, str) and isinstance(matches, list)):
        raise _refusal("must give 'value_exists' a 'collection' and a list of 'matches'")
    for match in matches:
        _check_members(match, {"key", "value"}, "'matches'")
        key, value = match.get("key"), match.get("value")
        if not (isinstance(key, str) and isinstance(value, str | int)):
            raise _refusal("must give each match a 'key', and a string, integer or boolean 'value'")
        path = split_field(POSITION.sub(lambda found: found[1] and f".{found[1]}", key))
        conditions.append(OneOf.of(path, [value]))
    return name, And((*conditions,))


def _limited(principal: Principal, claims: dict[str, Any]) -> Principal:
    """Tokens that have the same points, subject and rate share it, so a new one gains nothing."""
    _check_members(limits := claims["limits"], {"points", "requests_per_second"}, "'limits'")
    quota, rate = limits.get("points"), limits.get("requests_per_second")
    if not (quota is None or (type(quota) is int and quota >= 0)):
        raise _refusal("has a limit on 'points' that is not a whole number from 0")
    if rate is not None:
        if not (type(rate) in (int, float) and 1e-6 <= rate <= 1e9):
            raise _refusal("has a 'requests_per_second' that is not a number from 1e-6 to 1e9")
        entries = claims["access"] if principal.grants else ()
        share = {entry["collection"]: entry.get("filter") for entry in entries}
        key = canonical([share, claims.get("sub"), claims.get("subject"), rate])
        principal = principal._replace(rate=Rate(key.encode(errors="surrogatepass"), rate))
    if principal.grants is not None:
        grants = {name: grant._replace(quota=quota) for name, grant in principal.grants.items()}
        principal = principal._replace(grants=grants)
    return principal._replace(quota=quota)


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
