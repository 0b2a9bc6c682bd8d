"""From bytes to a message, unless that would take too much memory.

Two bytes can hold an empty message, of which the parser makes up to a hundred, and a byte can hold
an integer. So the fields of a long message are counted first, as `json_limits` does for JSON.
"""

from functools import cache
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from ...database.errors import ApiError
from ...database.limits import MAX_VALUES
from .protocol import Descriptor, Message

UNCOUNTED_BYTES = 1 << 20  # the most that they can become is small too
MOST_FIELDS = 2 * MAX_VALUES  # a value in a list is an item, and the field in that
MOST_DEPTH = 100  # the parser's own limit
VARINT, FIXED64, SIZED, FIXED32 = 0, 1, 2, 5  # the low three bits of a field's tag
INTEGERS = object()  # in place of a message's descriptor, for a packed list of them


def parsed(kind: Descriptor, data: bytes) -> Message:
    try:
        if len(data) > UNCOUNTED_BYTES:
            _count(kind, data, 0, len(data), MOST_FIELDS, MOST_DEPTH)
        return GetMessageClass(kind).FromString(data)
    except (DecodeError, IndexError):
        fault = f"is not a valid {kind.name}, or is nested more than {MOST_DEPTH} messages deep"
        raise ApiError("invalid_request", f"the message {fault}") from None


def _count(kind: Descriptor, data: bytes, at: int, stop: int, left: int, depth: int) -> int:
    """Takes the fields of one message, and of those in it, from the number that is `left`."""
    inner, slots = _layout(kind)
    most = left - slots  # the parser makes room for each field, whether it is sent or not
    while at < stop and left >= 0:
        left -= 1
        if (tag := data[at]) < 128 and (size := data[at + 1]) < 128:
            after = at + 2
        else:
            tag, after = _varint(data, at)
            size, after = _varint(data, after) if tag & 7 in (VARINT, SIZED) else (0, after + 1)
        if (form := tag & 7) == SIZED:
            if (at := after + size) > stop or depth < 0:
                raise DecodeError
            if (content := inner.get(tag >> 3)) is INTEGERS:
                left -= np.count_nonzero(np.frombuffer(data, np.uint8, size, after) < 128).item()
            elif content is not None:
                within = left - _count(content, data, after, at, left, depth - 1)
                left, most = left - within, most - within
        elif form == VARINT:
            at = after
        elif form in (FIXED32, FIXED64):
            at = after - 1 + (4 if form == FIXED32 else 8)
        else:
            raise DecodeError
    if left < 0 or most < 0:
        fault = f"holds over {MOST_FIELDS:,} fields, apart from its dense vectors"
        raise ApiError("limit_exceeded", f"the message {fault}; send less at a time")
    return left if left < most else most


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Its value, and the offset after it."""
    value = 0
    for place in range(10):
        value |= ((byte := data[at + place]) & 127) << 7 * place
        if byte < 128:
            return value, at + place + 1
    raise DecodeError


@cache
def _layout(kind: Descriptor) -> tuple[dict[int, Any], int]:
    """What lies in each field that is larger once parsed, and how many the message has room for."""
    inner = {
        field.number: field.message_type or INTEGERS
        for field in kind.fields
        if field.message_type
        or (field.is_repeated and field.type not in (field.TYPE_FLOAT, field.TYPE_STRING))
    }
    return inner, len({field.containing_oneof or field for field in kind.fields})
