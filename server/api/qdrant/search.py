"""`points/query`, the older `points/search`, and their batch forms."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

from orjson import Fragment
from pydantic import (
    AliasChoices,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from ...collections.collection import Collection
from ...errors import ApiError, quoted
from ...http.access import reads
from ...http.models import Body
from ...http.routing import RequestGate
from ...limits import MAX_BATCH, MAX_HITS, MAX_K
from ...query.lookup import Count
from ...query.ranking.by_vector import nearest_to
from ...query.scroll import Scroll
from ...query.search import tree
from ...query.search.diversity import Diversity
from ...query.search.pipeline import Search
from ...runtime.answer_room import admit_answer
from ...runtime.deadlines import bulk, checkpoint
from ...runtime.threads import READING, on
from .answers import PayloadSelector, PointsRequest
from .filters import QdrantFilter
from .ids import PointId, stored
from .routing import POINTS, new_router
from .spaces import DISTANCES, check_vector_name, dense_space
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
    """Asks for hits that differ from each other."""

    diversity: float | None = Field(None, ge=0, le=1)
    candidates_limit: int | None = Field(None, ge=1, le=MAX_K)


class Nearest(Body):
    """The neighbours of a vector, or of a stored point."""

    nearest: Annotated[str | bytes, validated_as(PointId), WrapValidator(_id_or_vector)]
    mmr: Mmr | None = None


class Params(Body):
    """How to search. Only `exact` has an effect."""

    exact: bool | None = None
    hnsw_ef: NoEffect = None
    quantization: NoEffect = None
    indexed_only: NoEffect = None
    acorn: NoEffect = None
    idf: Unsupported = None


class Ranking(PointsRequest):
    """What the two kinds of search share."""

    payload_by_default: ClassVar[bool] = False

    filter: QdrantFilter | None = None
    params: Params | None = None
    score_threshold: float | None = None
    limit: int | None = Field(None, ge=1)
    offset: int | None = Field(None, ge=0)

    @property
    def stop(self) -> int:
        """The place after the page's last hit."""
        return (self.offset or 0) + (self.limit or 10)

    async def _nearest(self, collection: Collection, query: str | bytes, mmr: Mmr | None) -> bytes:
        space = dense_space(collection)
        distance, threshold, limit = DISTANCES[space.metric], self.score_threshold, self.limit or 10
        target = query if isinstance(query, str) else space.packed(query, "vector")
        ranking = tree.Ranking(nearest_to(space, target), filter=self.filter)
        if self.params and self.params.exact:
            ranking.recall = 1.0
        if threshold is not None:
            ranking.max_distance = distance.beating(threshold)
        if mmr:
            weight = 0.5 if mmr.diversity is None else mmr.diversity
            ranking.diversity = Diversity(space, weight, mmr.candidates_limit or limit)
        search = Search(ranking, limit, self.included(collection), self.offset or 0)
        hits, _ = await collection.read(search)
        scores = distance.scores(hits.distances)
        if hits.is_small and not isinstance(self.with_payload, PayloadSelector):
            return self.render(collection, hits.points, scores)
        return await on(READING, self.render, collection, hits.points, scores)


class Query(Ranking):
    """The body of `points/query`."""

    query: Annotated[Nearest, BeforeValidator(_as_nearest)] | None = None
    using: str | None = None
    prefetch: Unsupported = None
    lookup_from: Unsupported = None

    async def answer(self, collection: Collection) -> bytes:
        """Its hits, as a JSON list."""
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
        page = await collection.read(
            Scroll("0", self.stop, self.filter, self.included(collection), True)
        )
        points = page.points.taken(range(len(page.points.ids))[self.offset :])
        return await on(READING, self.render, collection, points, [1.0] * len(points.ids))


class OlderSearch(Ranking):
    """The body of `points/search`."""

    vector: Annotated[Named, PlainValidator(_named)]
    limit: int | None = Field(None, ge=1, validation_alias=AliasChoices("limit", "top"))

    async def answer(self, collection: Collection) -> bytes:
        """Its hits, as a JSON list."""
        check_vector_name(collection, self.vector.name)
        return await self._nearest(collection, self.vector.value, None)


class QueryBatch(Body):
    """Queries that are answered one after another."""

    searches: list[Query] = Field(max_length=MAX_BATCH, fail_fast=True)


class SearchBatch(Body):
    """Searches that are answered one after another."""

    searches: list[OlderSearch] = Field(max_length=MAX_BATCH, fail_fast=True)


routes = new_router()


@routes.post(POINTS + "/query")
@reads
async def query(gate: RequestGate, name: str, body: Query) -> object:
    """With no `query`, points in the order of their ids."""
    return {"points": Fragment(await body.answer(await gate.find(name)))}


@routes.post(POINTS + "/query/batch")
@reads
@bulk
async def query_batch(gate: RequestGate, name: str, body: QueryBatch) -> object:
    """A result for each query."""
    answers = await _answer_each(await gate.find(name), body.searches)
    return [{"points": points} for points in answers]


@routes.post(POINTS + "/search")
@reads
async def search(gate: RequestGate, name: str, body: OlderSearch) -> object:
    """The route that clients before 1.10 use."""
    return Fragment(await body.answer(await gate.find(name)))


@routes.post(POINTS + "/search/batch")
@reads
@bulk
async def search_batch(gate: RequestGate, name: str, body: SearchBatch) -> object:
    """A list of hits for each search."""
    return await _answer_each(await gate.find(name), body.searches)


async def _answer_each(
    collection: Collection, searches: Sequence[Query | OlderSearch]
) -> list[Fragment]:
    count = await collection.read(Count())
    if sum(min(search.stop, count) for search in searches) > MAX_HITS:
        raise ApiError("answer_too_large", f"the answer could pass {MAX_HITS:,} hits")
    answers, size = [], 0
    for search in searches:
        answer = await search.answer(collection)
        admit_answer(size := size + len(answer))
        answers.append(Fragment(answer))
        checkpoint()
    return answers
