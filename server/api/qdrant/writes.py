"""Writing and deleting points, and editing their payloads. Each request is all or nothing."""

from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from ...collections.collection import Collection
from ...collections.writes.metadata import Change, Edit
from ...collections.writes.points import Delete, Insert
from ...collections.writes.vectors import Given
from ...data.filters.tree import Filter
from ...http.models import Body, refusal
from ...http.routing import RequestGate
from ...json_values import NO_METADATA, loads
from ...limits import MAX_BATCH
from ...runtime.threads import WRITING, on
from ..values import Metadata
from . import payloads
from .answers import completed
from .filters import QdrantFilter
from .ids import NewId, PointIds, stored
from .routing import POINTS, new_router
from .spaces import check_vector_name
from .values import Named, PayloadKey, PayloadKeys, Unsupported, dense, only_vector


def _vector(value: object) -> Named:
    name, vector = only_vector(value)
    return Named(name, dense(vector))


def _vectors(value: object) -> Named:
    name, vectors = only_vector(value)
    if not isinstance(vectors, list):
        raise refusal("invalid_vector", "must be a list of vectors")
    return Named(name, [*map(dense, vectors)])


class Point(Body):
    """One point of an upsert."""

    id: NewId
    vector: Annotated[Named, PlainValidator(_vector)]
    payload: Metadata = NO_METADATA


class Batch(Body):
    """The points of an upsert, as columns."""

    ids: list[NewId] = Field(max_length=MAX_BATCH, fail_fast=True)
    vectors: Annotated[Named, PlainValidator(_vectors)]
    payloads: Annotated[list[Metadata], Field(fail_fast=True)] | None = None

    @model_validator(mode="after")
    def _same_lengths(self) -> Self:
        for name, column in (("vectors", self.vectors.value), ("payloads", self.payloads)):
            if column is not None and len(column) != len(self.ids):
                raise refusal(
                    "invalid_request", f"has {len(self.ids)} ids but {len(column)} {name}"
                )
        return self


class Upsert(Body):
    """Takes exactly one of `points` and `batch`."""

    long_list = "points"

    points: Annotated[list[Point], Field(max_length=MAX_BATCH, fail_fast=True)] | None = None
    batch: Batch | None = None
    update_mode: Literal["upsert"] | None = None
    update_filter: Unsupported = None
    shard_key: Unsupported = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        return self.require_one_of("points", "batch")

    def as_batch(self, collection: Collection) -> tuple[list[str], list[bytes], list[bytes]]:
        """Ids, vectors and payloads."""
        if batch := self.batch:
            check_vector_name(collection, batch.vectors.name)
            return batch.ids, batch.vectors.value, batch.payloads or [NO_METADATA] * len(batch.ids)
        points = self.points or []
        for name in {point.vector.name for point in points}:
            check_vector_name(collection, name)
        return [p.id for p in points], [p.vector.value for p in points], [p.payload for p in points]


class PointSelector(Body):
    """Takes exactly one of `points` and `filter`."""

    points: PointIds | None = None
    filter: QdrantFilter | None = None
    shard_key: Unsupported = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        return self.require_one_of("points", "filter")

    async def target(self, collection: Collection) -> list[str] | Filter:
        """The filter, or the ids as they are stored."""
        return self.filter or await stored(collection, self.points or [])


class OverwritePayload(PointSelector):
    """The whole new payload."""

    payload: Metadata
    key: Unsupported = None


class SetPayload(PointSelector):
    """Keys to set, at the top or under `key`."""

    payload: Metadata
    key: PayloadKey | None = None


class DeletePayload(PointSelector):
    """Keys to remove."""

    keys: PayloadKeys


routes = new_router()


async def _edit(gate: RequestGate, name: str, body: PointSelector, change: Change) -> object:
    collection = await gate.confirm(name)
    written = await collection.write(Edit(await body.target(collection), change, must_exist=True))
    return completed(written.version)


@routes.put(POINTS)
async def upsert(gate: RequestGate, name: str, body: Upsert) -> object:
    """Adds or replaces whole points."""
    collection = await gate.confirm(name)
    ids, vectors, metadata = body.as_batch(collection)
    ids = await stored(collection, ids)
    given = {"": Given(range(len(ids)), vectors, ("points[", "].vector"))}
    insert = await on(WRITING, Insert.of, collection.schema, ids, given, metadata)
    return completed((await collection.write(insert)).version)


@routes.post(POINTS + "/delete")
async def delete(gate: RequestGate, name: str, body: PointSelector) -> object:
    """Unknown ids are passed over."""
    collection = await gate.confirm(name)
    return completed((await collection.write(Delete(await body.target(collection)))).version)


@routes.post(POINTS + "/payload")
async def set_payload(gate: RequestGate, name: str, body: SetPayload) -> object:
    """Keeps the other keys."""
    fields = loads(body.payload)
    return await _edit(gate, name, body, lambda old: payloads.merged(old, body.key or (), fields))


@routes.put(POINTS + "/payload")
async def overwrite_payload(gate: RequestGate, name: str, body: OverwritePayload) -> object:
    """Keeps no old key."""
    payload = loads(body.payload)
    return await _edit(gate, name, body, lambda _: payload)


@routes.post(POINTS + "/payload/delete")
async def delete_payload(gate: RequestGate, name: str, body: DeletePayload) -> object:
    """A key may be a path."""
    return await _edit(gate, name, body, lambda old: payloads.without(old, body.keys))


@routes.post(POINTS + "/payload/clear")
async def clear_payload(gate: RequestGate, name: str, body: PointSelector) -> object:
    """Leaves an empty payload."""
    return await _edit(gate, name, body, lambda _: {})
