"""Writing and deleting points, and editing their payloads. Each request is all or nothing."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from ...collections.collection import Collection
from ...collections.writes.metadata import Change, Edit
from ...collections.writes.points import Delete, Insert
from ...collections.writes.vectors import Given
from ...data.filters.tree import Filter
from ...data.vectors.spaces import Value
from ...errors import quoted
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
from .spaces import in_datatype, space_named
from .values import PayloadKey, PayloadKeys, Unsupported, by_name, vector_value


def _vectors(value: object) -> dict[str, Value]:
    return {name: vector_value(vector) for name, vector in by_name(value).items()}


def _columns(value: object) -> dict[str, list[Value]]:
    columns = by_name(value)
    if not all(isinstance(column, list) for column in columns.values()):
        raise refusal("invalid_vector", "must be a list of vectors, or one for each name")
    return {name: [*map(vector_value, column)] for name, column in columns.items()}


def _given(
    collection: Collection, values: Mapping[str, Mapping[int, Value]], where: tuple[str, str]
) -> dict[str, Given]:
    """From the values at each position, by Qdrant's names, to ours."""
    given = {}
    for name, column in values.items():
        space = space_named(collection, name)
        cast = [in_datatype(collection.schema, space, value) for value in column.values()]
        after = where[1] + (f"[{quoted(name)}]" if name else "")
        given[space.name] = Given([*column], cast, (where[0], after))
    return given


class Point(Body):
    """One point of an upsert."""

    id: NewId
    vector: Annotated[dict[str, Value], PlainValidator(_vectors)]
    payload: Metadata = NO_METADATA


class Batch(Body):
    """The points of an upsert, as columns."""

    ids: list[NewId] = Field(max_length=MAX_BATCH, fail_fast=True)
    vectors: Annotated[dict[str, list[Value]], PlainValidator(_columns)]
    payloads: Annotated[list[Metadata], Field(fail_fast=True)] | None = None

    @model_validator(mode="after")
    def _same_lengths(self) -> Self:
        columns = [("vectors", column) for column in self.vectors.values()]
        for name, column in (*columns, ("payloads", self.payloads)):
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

    @property
    def ids(self) -> list[str]:
        """As they were sent."""
        return self.batch.ids if self.batch else [point.id for point in self.points or []]

    def insert(self, collection: Collection, ids: list[str]) -> Insert:
        """Checks the points, whose ids are given as they are stored."""
        values: dict[str, dict[int, Value]] = defaultdict(dict)
        if batch := self.batch:
            values |= {name: dict(enumerate(column)) for name, column in batch.vectors.items()}
            metadata = batch.payloads or [NO_METADATA] * len(ids)
        else:
            for i, point in enumerate(self.points or []):
                for name, value in point.vector.items():
                    values[name][i] = value
            metadata = [point.payload for point in self.points or []]
        given = _given(collection, values, ("points[", "].vector"))
        return Insert.of(collection.schema, ids, given, metadata)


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
    insert = await on(WRITING, body.insert, collection, await stored(collection, body.ids))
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
