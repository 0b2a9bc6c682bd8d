"""Writes points as Qdrant does, with the parts that a request selects."""

from collections.abc import Iterable, Sequence
from contextvars import ContextVar
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import orjson
from orjson import Fragment
from pybase64 import b64encode_as_string
from pydantic import (
    AliasChoices,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ...database.collections.collection import Collection
from ...database.filters.paths import Item
from ...database.json_values import dumps, loads
from ...database.requests.body import Body
from ...database.state.points import Include, Points
from ...database.state.schema import Schema
from ...database.state.vectors.datatypes import holds_bytes
from ...database.state.vectors.spaces import DenseSpace, Space, SparseSpace
from . import payloads
from .ids import shown
from .spaces import shown_name, space_named
from .values import PayloadKeys, Steps, Unsupported, validated_as

IN_BASE64 = ContextVar("in_base64", default=False)  # for gRPC, which sends vectors packed


class PayloadSelector(Body):
    """The keys of a payload to return, or to leave out."""

    include: PayloadKeys | None = None
    exclude: PayloadKeys | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        return self.require_one_of("include", "exclude")

    def select(self, payload: bytes) -> bytes:
        if self.include is not None:
            return dumps(payloads.only(loads(payload), self.include))
        keys = [key for key in self.exclude or [] if not _has_position(key)]
        return dumps(payloads.without(loads(payload), keys))


def _has_position(key: Steps) -> bool:
    """In a selector, Qdrant lets such a key match nothing."""
    return any(isinstance(step, Item) and step.position is not None for step in key)


def _with_payload(value: object, selector: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, bool):
        return value
    return selector({"include": value} if isinstance(value, list) else value)


class PointsRequest(Body):
    payload_by_default: ClassVar[bool] = True

    with_payload: (
        Annotated[
            bool | PayloadSelector, validated_as(PayloadSelector), WrapValidator(_with_payload)
        ]
        | None
    ) = None
    with_vector: bool | list[str] | None = Field(
        None, validation_alias=AliasChoices("with_vector", "with_vectors")
    )
    shard_key: Unsupported = None

    def included(self, collection: Collection) -> Include:
        payload = self.payload_by_default if self.with_payload is None else self.with_payload
        if isinstance(self.with_vector, list):
            names = {space_named(collection, name).name: None for name in self.with_vector}
            return Include(bool(payload), tuple(names))
        return Include(bool(payload), tuple(collection.schema.spaces) if self.with_vector else ())

    def is_small(self, points: Points) -> bool:
        return points.is_small and not isinstance(self.with_payload, PayloadSelector)

    def render(
        self, collection: Collection, points: Points, scores: Sequence[float] | None = None
    ) -> bytes:
        items = self.items(collection, points, scores)
        return orjson.dumps(items, option=orjson.OPT_SERIALIZE_NUMPY)

    def items(
        self, collection: Collection, points: Points, scores: Sequence[float] | None = None
    ) -> list[dict[str, Any]]:
        """For orjson, with NumPy. Stored metadata is spliced in, unless keys are selected."""
        items: list[dict[str, Any]]
        if scores is None:
            items = [{"id": shown(id)} for id in points.ids]
        else:
            scored = zip(points.ids, scores, strict=True)
            items = [{"id": shown(id), "version": 0, "score": score} for id, score in scored]

        if (metadata := points.metadata) is not None:
            if isinstance(self.with_payload, PayloadSelector):
                metadata = [*map(self.with_payload.select, metadata)]
            for item, payload in zip(items, metadata, strict=True):
                item["payload"] = Fragment(payload)

        if self.with_vector not in (None, False):
            for item, named in zip(items, _vectors(collection.schema, points), strict=True):
                item["vector"] = named[""] if named.keys() == {""} else named
        return items


def _vectors(schema: Schema, points: Points) -> list[dict[str, object]]:
    vectors: list[dict[str, object]] = [{} for _ in points.ids]
    for name, values in points.vectors.items():
        having = [i for i, value in enumerate(values) if value is not None]
        arrays = shown_vectors(schema, schema.spaces[name], [v for v in values if v is not None])
        key = shown_name(schema, name)
        if IN_BASE64.get():
            arrays = map(_in_base64, arrays)
        for i, array in zip(having, arrays, strict=True):
            vectors[i][key] = array
    return vectors


def _in_base64(vector: Any) -> object:
    if isinstance(vector, dict):
        return vector | {"values": _in_base64(vector["values"])}
    rows = np.ascontiguousarray(vector, "<f4")
    return b64encode_as_string(rows.data) if rows.ndim == 1 else [*map(_in_base64, rows)]


def shown_vectors(schema: Schema, space: Space, packed: list[bytes]) -> Iterable[object]:
    """Stored values as a client gets them: in arrays, and under `Cosine` normalised."""
    if isinstance(space, SparseSpace):
        offsets, indices, values = space.unpacked(packed)
        return [{"indices": indices[a:b], "values": values[a:b]} for a, b in pairwise(offsets)]
    rows = np.frombuffer(b"".join(packed), "<f4").reshape(-1, space.dim)
    if space.metric == "cosine" and not holds_bytes(schema.properties, space):
        norms = np.linalg.norm(rows.astype(np.float64), axis=1, keepdims=True)
        rows = (rows / np.where(norms > 0, norms, 1)).astype(np.float32)
    if isinstance(space, DenseSpace):
        return rows
    return [rows[a:b] for a, b in pairwise(space.unpacked(packed).offsets)]


def completed(version: int) -> dict[str, object]:
    return {"operation_id": version, "status": "completed"}
