"""`points/query`, the older `points/search`, and their batch forms."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

from fastapi import APIRouter
from orjson import Fragment
from pydantic import (
    AliasChoices,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from ...collections.catalog import Catalog
from ...collections.collection import Collection, is_small
from ...errors import ApiError, quoted
from ...http.access import reads
from ...http.admission import admit_answer
from ...http.models import Body
from ...limits import MAX_BATCH, MAX_HITS, MAX_K
from ...query.diversity import diverse
from ...query.results import Hits
from ...runtime.deadlines import bulk, checkpoint
from ...runtime.threads import READING, on
from ..native.requests import QueryOptions
from .answers import PayloadSelector, Read
from .filters import QdrantFilter
from .ids import PointId, stored
from .routing import POINTS, new_router
from .spaces import DISTANCES, check_vector_name
from .values import VECTOR_MARKS, Named, NoEffect, Unsupported, dense, unsupported, validated_as


def _id_or_vector(value: object, id: ValidatorFunctionWrapHandler) -> object:
    return id(value) if isinstance(value, int | str) else dense(value)


def _as_nearest(query: object) -> object:
    if not isinstance(query, dict) or query.keys() & VECTOR_MARKS.keys():
        return {"nearest": query}
    if query and not query.keys() & Nearest.model_fields:
        kind = next(iter(query))
        raise unsupported("fusion" if kind in ("fusion", "rrf") else f"a {quoted(kind)} query")
    return query


def _named(value: object) -> Named:
    if isinstance(value, dict) and value.keys() == {"name", "vector"}:
        return Named(str(value["name"]), dense(value["vector"]))
    return Named("", dense(value))


class Mmr(Body):
    diversity: float | None = Field(None, ge=0, le=1)
    candidates_limit: int | None = Field(None, ge=1, le=MAX_K)


class Nearest(Body):
    nearest: Annotated[str | bytes, validated_as(PointId), WrapValidator(_id_or_vector)]
    mmr: Mmr | None = None


class Params(Body):
    exact: bool | None = None
    hnsw_ef: NoEffect = None
    quantization: NoEffect = None
    indexed_only: NoEffect = None
    acorn: NoEffect = None
    idf: Unsupported = None


class Ranking(Read):
    """What the two kinds of search share."""

    payload_by_default: ClassVar[bool] = False

    filter: QdrantFilter | None = None
    params: Params | None = None
    score_threshold: float | None = None
    limit: int | None = Field(None, ge=1)
    offset: int | None = Field(None, ge=0)

    @property
    def stop(self) -> int:
        return (self.offset or 0) + (self.limit or 10)

    async def _nearest(self, collection: Collection, query: str | bytes, mmr: Mmr | None) -> bytes:
        distance, parts = DISTANCES[collection.metric], self.parts(collection)
        threshold, count = self.score_threshold, await collection.count()
        offset, limit = min(self.offset or 0, count), self.limit or 10
        options = QueryOptions.model_construct(
            k=min((mmr and mmr.candidates_limit) or limit, MAX_HITS + 1),
            exact=bool(self.params and self.params.exact),
            filter=self.filter,
            max_distance=None if threshold is None else distance.of(threshold),
            include=parts | {"vector"} if mmr else parts,
        )
        if mmr and min(options.k, count) * min(options.k, count, self.stop) > MAX_HITS:
            raise ApiError("limit_exceeded", f"mmr would compare over {MAX_HITS:,} pairs")
        hits = await collection.query_page(query, options, 0 if mmr else offset)
        if is_small(hits) and not isinstance(self.with_payload, PayloadSelector):
            return self._ranked(collection, hits, mmr)
        return await on(READING, self._ranked, collection, hits, mmr)

    def _ranked(self, collection: Collection, hits: Hits, mmr: Mmr | None) -> bytes:
        points, distance = hits.points, DISTANCES[collection.metric]
        scores = distance.scores(hits.distances)
        while scores and scores[-1] == self.score_threshold:  # a hit must beat it, not reach it
            scores.pop()
        order: Sequence[int] = range(len(scores))
        if mmr and points.vectors is not None:
            diversity = 0.5 if mmr.diversity is None else mmr.diversity
            candidates = points.vectors[: len(scores)], hits.distances[: len(scores)]
            order = diverse(*candidates, collection.metric, diversity, self.stop)[self.offset :]
        if order != range(len(points.ids)):
            points, scores = points.taken(order), [scores[i] for i in order]
        return self.render(collection, points, scores)


class Query(Ranking):
    query: Annotated[Nearest, BeforeValidator(_as_nearest)] | None = None
    using: str | None = None
    prefetch: Unsupported = None
    lookup_from: Unsupported = None

    async def answer(self, collection: Collection) -> bytes:
        if self.query or self.using:
            check_vector_name(collection, self.using or "")
        if self.query is None:
            return await self._in_order_of_id(collection)
        target = self.query.nearest
        if isinstance(target, str):
            [target] = await stored(collection, [target])
        return await self._nearest(collection, target, self.query.mmr)

    async def _in_order_of_id(self, collection: Collection) -> bytes:
        if self.score_threshold is not None:
            raise ApiError("invalid_request", "score_threshold needs a query")
        page = await collection.scroll_numerically(
            "0", self.stop, self.filter, self.parts(collection)
        )
        points = page.points.taken(range(len(page.points.ids))[self.offset :])
        return await on(READING, self.render, collection, points, [1.0] * len(points.ids))


class Search(Ranking):
    vector: Annotated[Named, PlainValidator(_named)]
    limit: int | None = Field(None, ge=1, validation_alias=AliasChoices("limit", "top"))

    async def answer(self, collection: Collection) -> bytes:
        check_vector_name(collection, self.vector.name)
        return await self._nearest(collection, self.vector.value, None)


class QueryBatch(Body):
    searches: list[Query] = Field(max_length=MAX_BATCH, fail_fast=True)


class SearchBatch(Body):
    searches: list[Search] = Field(max_length=MAX_BATCH, fail_fast=True)


def router(catalog: Catalog) -> APIRouter:
    routes = new_router()

    @routes.post(POINTS + "/query")
    @reads
    async def query(name: str, body: Query) -> object:
        return {"points": Fragment(await body.answer(await catalog.find(name)))}

    @routes.post(POINTS + "/query/batch")
    @reads
    @bulk
    async def query_batch(name: str, body: QueryBatch) -> object:
        answers = await _answer_each(await catalog.find(name), body.searches)
        return [{"points": points} for points in answers]

    @routes.post(POINTS + "/search")
    @reads
    async def search(name: str, body: Search) -> object:
        return Fragment(await body.answer(await catalog.find(name)))

    @routes.post(POINTS + "/search/batch")
    @reads
    @bulk
    async def search_batch(name: str, body: SearchBatch) -> object:
        return await _answer_each(await catalog.find(name), body.searches)

    return routes


async def _answer_each(
    collection: Collection, searches: Sequence[Query | Search]
) -> list[Fragment]:
    count = await collection.count()
    if sum(min(search.stop, count) for search in searches) > MAX_HITS:
        raise ApiError("answer_too_large", f"the answer could pass {MAX_HITS:,} hits")
    answers, size = [], 0
    for search in searches:
        answer = await search.answer(collection)
        admit_answer(size := size + len(answer))
        answers.append(Fragment(answer))
        checkpoint()
    return answers
