"""MongoDB's extended JSON, relaxed or canonical, as plain values.

`bson` reads each wrapper. Its `loads` is not used: that takes a whole text, and gives up on all of
it for one malformed wrapper.
"""

import re
import struct
from datetime import datetime
from typing import Any

import numpy as np
from bson import Decimal128, Int64, ObjectId, Timestamp, json_util
from bson.binary import UUID_SUBTYPE, VECTOR_SUBTYPE, Binary, BinaryVectorDtype
from bson.errors import BSONError

# Those with a plain value. The rest, such as code, patterns and references, stay objects.
_WRAPPERS = {
    *("$oid", "$uuid", "$symbol", "$binary", "$date", "$timestamp", "$undefined"),
    *("$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"),
}
_OLD_BINARY = {"$binary", "$type"}  # as before version 2
_OLD_ZONE = re.compile(r"T.*[+-]\d{4}$")  # as older exports have it; a filter reads only +01:00
_MALFORMED = (
    BSONError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    struct.error,
)


def plain(value: Any) -> Any:
    """The value with each wrapper such as {"$oid": …} replaced. A malformed one stays."""
    if isinstance(value, list):
        return value if value and isinstance(value[0], float) else list(map(plain, value))
    if not isinstance(value, dict):
        return value
    inner = {key: plain(member) for key, member in value.items()}
    if not ((len(inner) == 1 and inner.keys() <= _WRAPPERS) or inner.keys() == _OLD_BINARY):
        return inner
    if isinstance(written := inner.get("$date"), str) and not _OLD_ZONE.search(written):
        return written  # `bson` would drop its zone
    if inner.get("$oid", "") is None:
        return value  # `bson` would make up a new id
    try:
        return _from_bson(json_util.object_hook(inner))
    except _MALFORMED:
        return value


def _from_bson(value: Any) -> Any:
    match value:
        case float():  # each number of a vector in the canonical form
            return value
        case Int64():
            return int(value)
        case ObjectId():
            return str(value)
        case Decimal128():
            return value.to_decimal()
        case Timestamp():
            return _from_bson(value.as_datetime().replace(tzinfo=None))
        case datetime():  # in UTC; written as in the relaxed form, so that both give the same
            precision = "milliseconds" if value.microsecond else "seconds"
            return value.isoformat(timespec=precision) + "Z"
        case Binary() if value.subtype == UUID_SUBTYPE:
            return str(value.as_uuid())
        case Binary() if value.subtype == VECTOR_SUBTYPE:
            vector = value.as_vector(return_numpy=True)
            numbers = np.asarray(vector.data)
            if vector.dtype is BinaryVectorDtype.PACKED_BIT:
                return np.unpackbits(numbers, count=8 * len(numbers) - vector.padding)
            return numbers
        case Binary():
            return bytes(value)
    return value
