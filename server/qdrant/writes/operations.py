"""The bodies that write, each with its translation into our writes."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Self

from pydantic import AfterValidator, AliasChoices, Field, PlainValidator, model_validator

from ....database.collections.collection import Collection
from ....database.errors import quoted
from ....database.json_values import NO_METADATA, loads
from ....database.limits import MAX_BATCH
from ....database.requests.body import Body, refusal
from ....database.requests.values import Metadata
from ....database.runtime.threads import CHECKING
from ....database.state.vectors.datatypes import in_datatype
from ....database.state.vectors.spaces import Space
from ....database.writes.base import Target, Write
from ....database.writes.metadata import Change, Edit
from ....database.writes.vectors import Given, RemoveVectors, SetVectors
from ....database.writes.whole_points import Delete, Insert, Mode
from .. import payloads
from ..binding import bound
from ..documents import Document, SentVector, value_of
from ..filters import QdrantFilter
from ..ids import NewId, PointId, PointIds, stored
from ..spaces import space_named
from ..values import PayloadKey, PayloadKeys, Unsupported, by_name, invalid, vector_value

Columns = Mapping[str, Mapping[int, SentVector]]  # by Qdrant's name, and then by a point's position


def _vectors(value: object) -> dict[str, SentVector]:
    return {name: vector_value(vector) for name, vector in by_name(value).items()}


def _some_vectors(vectors: dict[str, SentVector]) -> dict[str, SentVector]:
    if not vectors:
        raise invalid("must specify vectors to update")
    return vectors


def _batch_vectors(value: object) -> dict[str, list[SentVector]]:
    columns = by_name(value)
    if not all(isinstance(column, list) for column in columns.values()):
        raise refusal("invalid_vector", "must be a list of vectors, or one for each name")
    return {name: [*map(vector_value, column)] for name, column in columns.items()}


Vectors = Annotated[dict[str, SentVector], PlainValidator(_vectors)]
VECTOR_NAMES = AliasChoices("vector", "vectors")


class Operation(Body):
    """A request that writes, or one step of a batch."""

    shard_key: Unsupported = None

    @abstractmethod
    async def writes(self, collection: Collection) -> Sequence[Write]:
        """Checks it against the collection. Only the last of its writes changes anything."""

    @property
    def columns(self) -> Columns:
        return {}


class Point(Body):
    id: NewId
    vector: Vectors = Field(validation_alias=VECTOR_NAMES)
    payload: Metadata = NO_METADATA


class Batch(Body):
    ids: list[NewId] = Field(max_length=MAX_BATCH, fail_fast=True)
    vectors: Annotated[dict[str, list[SentVector]], PlainValidator(_batch_vectors)]
    payloads: Annotated[list[Metadata], Field(fail_fast=True)] | None = None

    @model_validator(mode="after")
    def _same_lengths(self) -> Self:
        columns = [("vectors", column) for column in self.vectors.values()]
        for name, column in (*columns, ("payloads", self.payloads)):
            if column is not None and len(column) != len(self.ids):
                raise invalid(f"has {len(self.ids)} ids but {len(column)} {name}")
        return self


class Upsert(Operation):
    """Takes exactly one of `points` and `batch`. `update_filter` guards the points that exist."""

    long_list = "points"

    points: Annotated[list[Point], Field(max_length=MAX_BATCH, fail_fast=True)] | None = None
    batch: Batch | None = None
    update_mode: Mode | None = None
    update_filter: QdrantFilter | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        return self.require_one_of("points", "batch")

    @cached_property
    def columns(self) -> Columns:
        if self.batch:
            return {name: dict(enumerate(column)) for name, column in self.batch.vectors.items()}
        return _columns(self.points or [])

    async def writes(self, collection: Collection) -> Sequence[Write]:
        ids = self.batch.ids if self.batch else [point.id for point in self.points or []]
        return [
            await collection.threads.on(
                CHECKING, self._insert, collection, await stored(collection, ids)
            )
        ]

    def _insert(self, collection: Collection, ids: list[str]) -> Insert:
        if batch := self.batch:
            metadata = batch.payloads or [NO_METADATA] * len(ids)
        else:
            metadata = [point.payload for point in self.points or []]
        insert = Insert.of(collection.schema, ids, _given(collection, self.columns), metadata)
        condition = bound(self.update_filter, collection.schema)
        return replace(insert, mode=self.update_mode or "upsert", condition=condition)


class PointVectors(Body):
    id: PointId
    vector: Annotated[Vectors, AfterValidator(_some_vectors)] = Field(validation_alias=VECTOR_NAMES)


class UpdateVectors(Operation):
    """Its points must exist. Those that fail `update_filter` stay as they are."""

    long_list = "points"

    points: list[PointVectors] = Field(min_length=1, max_length=MAX_BATCH, fail_fast=True)
    update_filter: QdrantFilter | None = None

    @cached_property
    def columns(self) -> Columns:
        return _columns(self.points)

    async def writes(self, collection: Collection) -> Sequence[Write]:
        """A filter would hide a missing point, so a write of nothing looks for those first."""
        ids = await stored(collection, [point.id for point in self.points])
        write = await collection.threads.on(CHECKING, self._setting, collection, ids)
        if (condition := bound(self.update_filter, collection.schema)) is None:
            return [write]
        return [replace(write, parts={}), replace(write, condition=condition)]

    def _setting(self, collection: Collection, ids: list[str]) -> SetVectors:
        given = _given(collection, self.columns)
        return replace(SetVectors.of(collection.schema, ids, given), must_exist=True)


class PointSelector(Operation):
    points: PointIds | None = None
    filter: QdrantFilter | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        return self.require_one_of("points", "filter")

    async def _target(self, collection: Collection) -> Target:
        return bound(self.filter, collection.schema) or await stored(collection, self.points or [])

    async def _editing(self, collection: Collection, change: Change) -> Sequence[Write]:
        return [Edit(await self._target(collection), change, must_exist=True)]


class DeletePoints(PointSelector):
    async def writes(self, collection: Collection) -> Sequence[Write]:
        """Unknown ids are passed over."""
        return [Delete(await self._target(collection))]


class DeleteVectors(PointSelector):
    vector: list[str] = Field(
        min_length=1, max_length=MAX_BATCH, fail_fast=True, validation_alias=VECTOR_NAMES
    )

    async def writes(self, collection: Collection) -> Sequence[Write]:
        """A point that lacks one is no error."""
        spaces = [space_named(collection, name) for name in dict.fromkeys(self.vector)]
        target = await self._target(collection)
        return [RemoveVectors(collection.schema, target, spaces, must_exist=True)]


class SetPayload(PointSelector):
    """Keys to set, at the top or under `key`."""

    payload: Metadata
    key: PayloadKey | None = None

    async def writes(self, collection: Collection) -> Sequence[Write]:
        key, fields = self.key or (), loads(self.payload)
        return await self._editing(collection, lambda old: payloads.merged(old, key, fields))


class OverwritePayload(PointSelector):
    payload: Metadata
    key: Unsupported = None

    async def writes(self, collection: Collection) -> Sequence[Write]:
        payload = loads(self.payload)
        return await self._editing(collection, lambda _: payload)


class DeletePayload(PointSelector):
    keys: PayloadKeys

    async def writes(self, collection: Collection) -> Sequence[Write]:
        return await self._editing(collection, lambda old: payloads.without(old, self.keys))


class ClearPayload(PointSelector):
    async def writes(self, collection: Collection) -> Sequence[Write]:
        return await self._editing(collection, lambda _: {})


def documents_in(
    collection: Collection, operations: Sequence[Operation]
) -> list[tuple[Space, Document]]:
    return [
        (space_named(collection, name), value)
        for operation in operations
        for name, column in operation.columns.items()
        if Document in map(type, column.values())
        for value in column.values()
        if isinstance(value, Document)
    ]


def _columns(points: Sequence[Point | PointVectors]) -> Columns:
    columns: dict[str, dict[int, SentVector]] = defaultdict(dict)
    for i, point in enumerate(points):
        for name, value in point.vector.items():
            columns[name][i] = value
    return columns


def _given(collection: Collection, columns: Columns) -> dict[str, Given]:
    """The vectors, under our names for them."""
    given, properties = {}, collection.schema.properties
    for name, column in columns.items():
        space = space_named(collection, name)
        values = [in_datatype(properties, space, value_of(value)) for value in column.values()]
        where = "points[", f"].vector[{quoted(name)}]" if name else "].vector"
        given[space.name] = Given([*column], values, where, takes_zero=True)
    return given
