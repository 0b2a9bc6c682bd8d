"""Writes points as Qdrant does, with the parts that a request selects."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import orjson
from orjson import Fragment
from pydantic import (
    AliasChoices,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ...collections.collection import Collection
from ...data.filters.paths import Item
from ...data.points import Include, Points
from ...data.vectors.spaces import UNNAMED
from ...http.models import Body
from ...json_values import dumps, loads
from . import payloads
from .ids import shown
from .spaces import check_vector_name, dense_space, vector_name
from .values import PayloadKeys, Steps, Unsupported, validated_as


class PayloadSelector(Body):
    """The keys of a payload to return, or to leave out."""

    include: PayloadKeys | None = None
    exclude: PayloadKeys | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        return self.require_one_of("include", "exclude")

    def select(self, payload: bytes) -> bytes:
        """A stored payload, cut down to the selection."""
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
    """A request for points."""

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
        """What to fetch of each point."""
        for name in self.with_vector if isinstance(self.with_vector, list) else ():
            check_vector_name(collection, name)
        payload = self.payload_by_default if self.with_payload is None else self.with_payload
        return Include(bool(payload), (UNNAMED,) if self.with_vector else ())

    def render(
        self, collection: Collection, points: Points, scores: Sequence[float] | None = None
    ) -> bytes:
        """A JSON list of the points. Stored metadata is spliced in, unless keys are selected."""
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

        for values in points.vectors.values():
            space = dense_space(collection)
            vectors = space.unpacked(list(filter(None, values)))
            if space.metric == "cosine":
                norms = np.linalg.norm(vectors.astype(np.float64), axis=1, keepdims=True)
                vectors = (vectors / norms).astype(np.float32)
            name = vector_name(collection)
            for item, vector in zip(items, vectors, strict=True):
                item["vector"] = {name: vector} if name else vector
        return orjson.dumps(items, option=orjson.OPT_SERIALIZE_NUMPY)


def completed(version: int) -> object:
    """The result of a write."""
    return {"operation_id": version, "status": "completed"}
