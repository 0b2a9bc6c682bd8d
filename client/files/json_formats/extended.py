"""MongoDB's extended JSON, relaxed or canonical, as plain values."""

import base64
import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

MARK = re.compile(r'"\$(?:oid|date|number|binary|uuid|timestamp|symbol|undefined)')

# The first byte of a BSON vector is its type, and the second counts the unused bits at its end.
_VECTOR_TYPES = {0x27: "<f4", 0x03: "i1"}
_PACKED_BITS = 0x10
_UUID_SUBTYPE, _VECTOR_SUBTYPE = 4, 9


def plain(value: Any) -> Any:
    """The value with each wrapper such as {"$oid": …} replaced. A malformed one stays."""
    if isinstance(value, list):
        return value if value and isinstance(value[0], float) else list(map(plain, value))
    if not isinstance(value, dict):
        return value
    try:
        if len(value) == 1 and (key := next(iter(value))) in _WRAPPERS:
            return _WRAPPERS[key](value[key])
        if value.keys() == {"$binary", "$type"}:  # as before version 2
            return _binary({"base64": value["$binary"], "subType": value["$type"]})
    except (ValueError, TypeError, LookupError, ArithmeticError):
        return value
    return {key: plain(inner) for key, inner in value.items()}


def _date(value: Any) -> str:
    """As the relaxed form has it, so that both forms give the same."""
    if isinstance(value, str):
        return value
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=plain(value))
    written = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return written.replace("+00:00", "Z")


def _binary(value: dict[str, str]) -> Any:
    raw, subtype = base64.b64decode(value["base64"]), int(value["subType"], 16)
    if subtype == _UUID_SUBTYPE:
        return str(UUID(bytes=raw))
    if subtype != _VECTOR_SUBTYPE:
        return raw
    if raw[0] == _PACKED_BITS:
        return np.unpackbits(np.frombuffer(raw[2:], "u1"), count=8 * len(raw[2:]) - raw[1])
    return np.frombuffer(raw[2:], _VECTOR_TYPES[raw[0]])


_WRAPPERS: dict[str, Callable[[Any], Any]] = {
    "$oid": str,
    "$uuid": str,
    "$symbol": str,
    "$numberInt": int,
    "$numberLong": int,
    "$numberDouble": float,
    "$numberDecimal": Decimal,
    "$date": _date,
    "$timestamp": lambda value: _date(1000 * int(value["t"])),
    "$binary": _binary,
    "$undefined": lambda _: None,
}
