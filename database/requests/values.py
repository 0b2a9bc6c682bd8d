"""Ids, vectors and metadata. Validating one also puts it in the form in which it is stored."""

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, cast

import pybase64
from pydantic import Field, GetPydanticSchema, PlainValidator, ValidationInfo, WithJsonSchema
from pydantic_core import PydanticCustomError, SchemaValidator, core_schema

from ..errors import ApiError
from ..json_values import LongInteger, stored_metadata
from ..limits import MAX_DIM, MAX_ID_BYTES, MAX_METADATA_BYTES
from ..state.vectors.spaces import SparseValue, Value
from .body import OUTSIZE, refusal


def _id(value: object) -> str:
    if type(value) is int:
        value = str(value)
    elif type(value) is LongInteger:
        value = value.digits
    if not isinstance(value, str):
        raise refusal("invalid_id", "must be a string or an integer")
    size = len(value) if value.isascii() else len(value.encode())
    if not 1 <= size <= MAX_ID_BYTES:
        raise refusal("invalid_id", f"has {size} bytes; an id has 1 to {MAX_ID_BYTES}")
    return value


_NOT_A_VECTOR = "must be a list of numbers or a base64 string"
_NUMBER = core_schema.float_schema(strict=True, allow_inf_nan=True)  # the engine names those
_are_numbers = SchemaValidator(core_schema.list_schema(_NUMBER, fail_fast=True)).isinstance_python
_INDEX = core_schema.int_schema(strict=True, ge=0, lt=2**32)
_are_indices = SchemaValidator(core_schema.list_schema(_INDEX, fail_fast=True)).isinstance_python
_two_zero_bytes = re.compile(b"\0\0").search  # faster than `in`


def _packed(values: list[object]) -> bytes:
    """Packs before it checks: checking each value would add a fifth to the parsing of an insert.

    Packing refuses all that is no number, but for true and false. Those become 1.0 and 0.0, whose
    low bytes are zero, so only a vector with such bytes needs the check.
    """
    try:
        packed = struct.pack(f"<{len(values)}f", *values)
    except (struct.error, OverflowError):
        reason = "has a value past the range of float32" if _are_numbers(values) else _NOT_A_VECTOR
        raise refusal("invalid_vector", reason) from None
    if _two_zero_bytes(packed) and not _are_numbers(values):
        raise refusal("invalid_vector", _NOT_A_VECTOR)
    return packed


def _vector(value: object) -> bytes:
    if isinstance(value, list):
        return _packed(value)
    if isinstance(value, bytes):  # from a caller in this process, and packed already
        return value
    if not isinstance(value, str):
        raise refusal("invalid_vector", _NOT_A_VECTOR)
    try:
        packed = pybase64.b64decode(value, validate=True)
    except ValueError:
        raise refusal("invalid_vector", "is a string, but not valid base64") from None
    if len(packed) % 4:
        raise refusal("invalid_vector", f"decodes to {len(packed)} bytes; each value takes 4")
    return packed


def sparse_value(value: dict[str, object]) -> SparseValue:
    """From `{"indices", "values"}`. Their lengths and order are checked against the collection."""
    if value.keys() != {"indices", "values"}:
        raise refusal("invalid_vector", "is an object, so must have just 'indices' and 'values'")
    if not _are_indices(indices := value["indices"]):
        raise refusal(
            "invalid_vector", f"must have 'indices' that are integers from 0 to {2**32 - 1}"
        )
    return SparseValue(cast(list[int], indices), _vector(value["values"]))


def any_vector(value: object) -> Value:
    """A dense, sparse or multi value, told apart by its shape."""
    if isinstance(value, dict):
        return sparse_value(value)
    if isinstance(value, list) and value and isinstance(value[0], list | bytes):
        return [*map(_vector, value)]
    if isinstance(value, list) and value and all(isinstance(each, str) for each in value):
        with suppress(PydanticCustomError):  # more likely numbers in quotes than base64
            return [*map(_vector, value)]
    return _vector(value)


def _example(value: object) -> Value | str:
    return any_vector(value) if isinstance(value, list | dict) else _id(value)


def _after(value: object) -> str:
    return value if isinstance(value, str) and value else _id(value)


def _letters(value: object) -> int:
    """In all of a value's strings and keys. Its JSON has more bytes than that."""
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        return sum(_letters(item) for item in value if type(item) in (str, list, dict))
    return len(value) if isinstance(value, str) else 0


def _metadata(value: object, info: ValidationInfo) -> bytes:
    # Counting is too slow for every point, but far faster than writing out tens of megabytes.
    outsize = info.context is OUTSIZE and isinstance(value, dict)
    if outsize and (letters := _letters(value)) > MAX_METADATA_BYTES:
        raise refusal("limit_exceeded", f"has over {letters:,} bytes; the limit is 1 MiB a point")
    try:
        return stored_metadata(value)
    except ApiError as error:
        raise refusal(error.code, error.message) from None


def plainly(validate: Callable[[object], object]) -> GetPydanticSchema:
    """As PlainValidator, which would also work out how to write the type, and slow the start."""
    return GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(validate))


_VECTOR_FORMS: list[Any] = [
    {"type": "array", "items": {"type": "number"}, "minItems": 1, "maxItems": MAX_DIM},
    {"type": "string", "contentEncoding": "base64"},
]

_SPARSE_FORM = {
    "type": "object",
    "properties": {
        "indices": {
            "type": "array",
            "items": {"type": "integer", "minimum": 0, "maximum": 2**32 - 1},
        },
        "values": {"anyOf": [{"type": "array", "items": {"type": "number"}}, _VECTOR_FORMS[1]]},
    },
    "required": ["indices", "values"],
    "additionalProperties": False,
}
_OTHER_FORMS: list[Any] = [_SPARSE_FORM, {"type": "array", "items": {"anyOf": _VECTOR_FORMS}}]
_ID_FORMS: list[Any] = [
    {"type": "string", "minLength": 1, "maxLength": MAX_ID_BYTES},
    {"type": "integer"},
]

Id = Annotated[
    str,
    PlainValidator(_id),
    WithJsonSchema(
        {
            "anyOf": _ID_FORMS,
            "description": "1 to 512 bytes of UTF-8. An integer is taken as its decimal string.",
        }
    ),
]

Vector = Annotated[
    bytes,  # little-endian float32
    PlainValidator(_vector),
    WithJsonSchema(
        {"anyOf": _VECTOR_FORMS, "description": "Numbers, or base64 of little-endian float32."}
    ),
]

AnyVector = Annotated[
    Value,
    plainly(any_vector),
    WithJsonSchema(
        {
            "anyOf": [*_VECTOR_FORMS, *_OTHER_FORMS],
            "description": "Numbers or base64; an object if sparse; a list of vectors if multi.",
        }
    ),
]

Example = Annotated[
    Value | str,
    plainly(_example),
    WithJsonSchema(
        {
            "anyOf": [*_ID_FORMS, _VECTOR_FORMS[0], *_OTHER_FORMS],
            "description": "A point's id, or a vector. A string is always an id.",
        }
    ),
]

After = Annotated[
    str,  # an id, or the place of a point in an order, which may be longer
    PlainValidator(_after),
    WithJsonSchema({"anyOf": [{"type": "string", "minLength": 1}, {"type": "integer"}]}),
]

Metadata = Annotated[
    bytes,  # a JSON object, compact, in UTF-8
    PlainValidator(_metadata),
    WithJsonSchema({"anyOf": [{"type": "object"}, {"type": "null"}]}),
    Field(description="Any JSON object of up to 1 MiB."),
]
