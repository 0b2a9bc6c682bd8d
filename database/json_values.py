"""Reads and writes users' JSON without losing any of it.

Integers of any length are kept, and a key that appears twice in an object is an error where other
parsers keep the last. NaN and infinity are read, so that a validator can say where they are.
"""

import json
import math
import re
from decimal import Decimal
from functools import lru_cache, total_ordering
from typing import Any, TypedDict

import jiter
import msgspec
from pydantic_core import PydanticSerializationError, to_json

from .errors import ApiError
from .limits import MAX_METADATA_BYTES, MAX_NESTING

NO_METADATA = b"{}"
ANY_VALUE = msgspec.json.Decoder()
KEPT_DECODERS = 64  # making one takes as long as reading a hundred points
LONG_DIGITS = 4000  # jiter, like Python, refuses to make an int of more than 4,300
STRING_OR_LONG_NUMBER = re.compile(
    rb'"(?:[^"\\]|\\.)*+"?|(?<![\d.])([1-9]\d{%d,}+(?:\.\d+)?(?:[eE][+-]?\d+)?)' % LONG_DIGITS
)


class BadJson(ValueError):
    """The text is not JSON, or repeats a key. The message gives the line and the column."""


@total_ordering
class LongInteger:
    """An integer that is kept as its digits, since making an int of n digits takes n² steps."""

    def __init__(self, digits: str) -> None:
        self.digits = digits
        self._value = Decimal(digits)

    def __hash__(self) -> int:
        return hash(self._value)

    def __eq__(self, other: object) -> bool:
        return self._value == (other._value if isinstance(other, LongInteger) else other)

    def __lt__(self, other: "float | LongInteger") -> bool:
        return self._value < (other._value if isinstance(other, LongInteger) else other)


def loads(text: bytes) -> Any:
    """The value of a JSON text. Raises BadJson."""
    try:
        return _strictly(text)
    except BadJson as error:
        if not str(error).startswith("number out of range"):
            raise
    # The standard parser can hand integers to us, but lets too much else pass. So jiter first
    # checks the text with each long number blanked.
    _strictly(STRING_OR_LONG_NUMBER.sub(lambda m: b"0".ljust(len(m[1])) if m[1] else m[0], text))
    return json.loads(text, parse_int=_integer)


def loads_stored(text: bytes, decoder: msgspec.json.Decoder[Any] = ANY_VALUE) -> Any:
    """As `loads`, in half the time, for a text that has been checked before."""
    try:
        return decoder.decode(text)
    except msgspec.ValidationError:  # for a long integer
        return loads(text)


def members_of(objects: bytes, keys: frozenset[str]) -> list[dict[str, Any]]:
    """Parses a JSON array of stored metadata. It may skip all other keys, which is far quicker."""
    # msgspec would miss a key of a TypedDict that is not ASCII.
    decoder = _decoder(keys) if all(map(str.isascii, keys)) else ANY_VALUE
    return loads_stored(objects, decoder)  # type: ignore[no-any-return]


def dumps(value: object) -> bytes:
    """Compact JSON in UTF-8."""
    try:
        return to_json(value)
    except PydanticSerializationError:
        return _with_long_integers(value)


def json_fault(value: object, levels: int = MAX_NESTING) -> str | None:
    """Why a parsed value is not acceptable JSON, if it is not."""
    if isinstance(value, float) and not math.isfinite(value):
        return "holds NaN, infinity or a number past float64"
    if isinstance(value, dict | list):
        if levels == 0:
            return f"is nested more than {MAX_NESTING} deep"
        for item in value.values() if isinstance(value, dict) else value:
            if type(item) not in (int, str) and (fault := json_fault(item, levels - 1)):
                return fault
    return None


def stored_metadata(value: object) -> bytes:
    """A point's metadata as it is kept. Raises ApiError, whose message lacks its subject."""
    if value is None:
        return NO_METADATA
    if not isinstance(value, dict):
        raise ApiError("invalid_metadata", "must be an object")
    text = dumps(value)
    if len(text) > MAX_METADATA_BYTES:
        raise ApiError("limit_exceeded", f"has {len(text):,} bytes; the limit is 1 MiB a point")
    # Searching the text is far cheaper than walking the value, and clears nearly every point.
    deep = len(text) > 2 * MAX_NESTING and text.count(b"{") + text.count(b"[") > MAX_NESTING
    is_suspect = deep or text.find(b"NaN") >= 0 or text.find(b"Infinity") >= 0
    if is_suspect and (fault := json_fault(value)):
        raise ApiError("invalid_metadata", fault)
    return text


@lru_cache(KEPT_DECODERS)
def _decoder(keys: frozenset[str]) -> msgspec.json.Decoder[list[dict[str, Any]]]:
    some = TypedDict("some", dict.fromkeys(keys, Any), total=False)  # type: ignore[misc]
    return msgspec.json.Decoder(list[some])


def _strictly(text: bytes) -> Any:
    try:
        return jiter.from_json(text, catch_duplicate_keys=True, cache_mode="keys")
    except ValueError as error:
        raise BadJson(str(error)) from None


def _integer(digits: str) -> int | LongInteger:
    return LongInteger(digits) if len(digits) > LONG_DIGITS else int(digits)


def _with_long_integers(value: object) -> bytes:
    if isinstance(value, dict):
        members = (to_json(key) + b":" + _with_long_integers(item) for key, item in value.items())
        return b"{%b}" % b",".join(members)
    if isinstance(value, list):
        return b"[%b]" % b",".join(map(_with_long_integers, value))
    return value.digits.encode() if isinstance(value, LongInteger) else to_json(value)
