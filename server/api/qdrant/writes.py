"""Writing and deleting points, and editing their payloads. Each request is all or nothing."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter
from pydantic import Field, PlainValidator, model_validator

from ...collections.catalog import Catalog
from ...collections.collection import Collection
from ...data.filters.tree import Filter
from ...http.models import Body, refusal
from ...json_values import loads
from ...limits import MAX_BATCH
from ...runtime.threads import PARSING, on
from ..native.requests import NewPoint
from ..values import NO_METADATA, Metadata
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
    id: NewId
    vector: Annotated[Named, PlainValidator(_vector)]
    payload: Metadata = NO_METADATA


class Batch(Body):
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


class Selection(Body):
    points: PointIds | None = None
    filter: QdrantFilter | None = None
    shard_key: Unsupported = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        return self.require_one_of("points", "filter")

    async def target(self, collection: Collection) -> list[str] | Filter:
        return self.filter or await stored(collection, self.points or [])


class OverwritePayload(Selection):
    payload: Metadata
    key: Unsupported = None


class SetPayload(Selection):
    payload: Metadata
    key: PayloadKey | None = None


class DeletePayload(Selection):
    keys: PayloadKeys


def router(catalog: Catalog) -> APIRouter:
    routes = new_router()

    async def edit(name: str, body: Selection, change: Callable[[Any], Any]) -> object:
        collection = await catalog.confirm(name)
        written = await collection.edit(await body.target(collection), change, must_exist=True)
        return completed(written.version)

    @routes.put(POINTS)
    async def upsert(name: str, body: Upsert) -> object:
        collection = await catalog.confirm(name)
        ids, vectors, metadata = body.as_batch(collection)
        points = await on(PARSING, _new_points, await stored(collection, ids), vectors, metadata)
        return completed((await collection.insert(points)).version)

    @routes.post(POINTS + "/delete")
    async def delete(name: str, body: Selection) -> object:
        collection = await catalog.confirm(name)
        return completed((await collection.delete(await body.target(collection))).version)

    @routes.post(POINTS + "/payload")
    async def set_payload(name: str, body: SetPayload) -> object:
        fields = loads(body.payload)
        return await edit(name, body, lambda old: payloads.merged(old, body.key or (), fields))

    @routes.put(POINTS + "/payload")
    async def overwrite_payload(name: str, body: OverwritePayload) -> object:
        payload = loads(body.payload)
        return await edit(name, body, lambda _: payload)

    @routes.post(POINTS + "/payload/delete")
    async def delete_payload(name: str, body: DeletePayload) -> object:
        return await edit(name, body, lambda old: payloads.without(old, body.keys))

    @routes.post(POINTS + "/payload/clear")
    async def clear_payload(name: str, body: Selection) -> object:
        return await edit(name, body, lambda _: {})

    return routes


def _new_points(ids: list[str], vectors: list[bytes], metadata: list[bytes]) -> list[NewPoint]:
    return [
        NewPoint.model_construct(id=id, vector=vector, metadata=fields)
        for id, vector, fields in zip(ids, vectors, metadata, strict=True)
    ]
