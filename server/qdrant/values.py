"""Fields that several kinds of request have: vectors, payload keys, and what we lack."""

import re
from typing import Annotated, Any, NamedTuple, TypeVar

from pydantic import Field, GetPydanticSchema, PlainValidator, TypeAdapter, ValidationError
from pydantic_core import PydanticCustomError

from ...database.filters.paths import Item, Key
from ...database.limits import MAX_FILTER_FIELDS, MAX_NESTING
from ...database.requests.body import Body, refusal
from ...database.requests.values import Vector, sparse_value
from ...database.state.vectors.spaces import SparseValue
from .documents import Document, SentVector

Steps = tuple[Key | Item, ...]  # begins with a Key
Model = TypeVar("Model", bound=Body)

KEY_PART = r'(?:[\w-]+|"[^"]*")(?:\[[0-9]{0,20}\])*'
KEY = re.compile(rf"{KEY_PART}(?:\.{KEY_PART})*")
KEY_STEP = re.compile(r'\[(?P<position>[0-9]*)\]|"(?P<quoted>[^"]*)"|[\w-]+')
PACKING: TypeAdapter[bytes] = TypeAdapter(Vector)


class Named(NamedTuple):
    name: str  # "" for a collection's unnamed vector
    value: Any


def unsupported(what: str) -> PydanticCustomError:
    """The validation error for something of Qdrant's that we lack."""
    return refusal("invalid_request", f"asks for {what}, which Orthoplex does not support")


def invalid(reason: str) -> PydanticCustomError:
    """The validation error for a value of the right form that makes no sense: Qdrant's 422."""
    return PydanticCustomError("out_of_range", "{reason}", {"reason": reason})


def only_field(body: Model) -> Model:
    """For a validator: refuses an object unless exactly one of its fields is given."""
    if sum(value is not None for value in vars(body).values()) != 1:
        raise refusal("invalid_request", f"must have exactly one of {', '.join(vars(body))}")
    return body


def validated_as(model: object) -> GetPydanticSchema:
    """For a field that is sent as `model`, and that a later validator makes another type."""
    return GetPydanticSchema(lambda _, handler: handler(model))


def vector_value(value: object) -> SentVector:
    """A dense, sparse or multi vector, told apart by its shape. `Space.packed` checks the rest."""
    if isinstance(value, dict) and "model" in value:
        return Document.of(value)
    if isinstance(value, dict):
        return _sparse(value)
    if isinstance(value, list) and value and isinstance(value[0], list | bytes):
        vectors = [*map(_numbers, value)]
        if not all(vectors) or len({*map(len, vectors)}) > 1:
            raise invalid("must hold vectors that are non-empty, and all of the same dimension")
        return vectors
    return _numbers(value)


def _sparse(value: dict[str, Any]) -> SparseValue:
    if isinstance(value.get("values"), str):  # which our own API would read as base64
        raise refusal("invalid_vector", "must have 'values' that are a list of numbers")
    sparse = sparse_value(value)
    if 4 * len(sparse.indices) != len(sparse.values):
        raise invalid("has values that must be the same length as indices")
    if len({*sparse.indices}) != len(sparse.indices):
        raise invalid("has indices that must be unique")
    return sparse


def by_name(value: object) -> dict[str, Any]:
    """A point's `{name: vector}`. Anything else is itself a vector, whose name is empty."""
    is_named = isinstance(value, dict) and not isinstance(value.get("model"), str)
    return value if is_named else {"": value}  # type: ignore[return-value]


def _numbers(value: object) -> bytes:
    try:
        if isinstance(value, list | bytes):  # gRPC's are packed already
            return PACKING.validate_python(value)
    except ValidationError:
        pass
    raise refusal("invalid_vector", "must be a list of numbers in the range of float32")


def steps(key: object) -> Steps:
    """Parses a payload key, such as `tracks[].artist.name`."""
    if not isinstance(key, str) or not KEY.fullmatch(key):
        raise refusal(
            "invalid_request",
            'is not a key such as a.b, a[].b or a[0]; write a name with other signs as "a b"',
        )
    found = tuple(map(_step, KEY_STEP.finditer(key)))
    if len(found) > MAX_NESTING:
        raise refusal("limit_exceeded", f"is a path of more than {MAX_NESTING} steps")
    return found


def _step(step: re.Match[str]) -> Key | Item:
    if step.lastgroup == "position":
        return Item(int(step["position"]) if step["position"] else None)
    return Key(step[step.lastgroup or 0])


def _absent(value: object) -> None:
    if value not in (None, []):
        raise refusal("invalid_request", "is not supported by Orthoplex")


PayloadKey = Annotated[Steps, PlainValidator(steps)]
PayloadKeys = Annotated[list[PayloadKey], Field(max_length=MAX_FILTER_FIELDS, fail_fast=True)]
Unsupported = Annotated[None, PlainValidator(_absent)]
NoEffect = Any  # tunes a part of Qdrant that we do not have, and changes no answer
