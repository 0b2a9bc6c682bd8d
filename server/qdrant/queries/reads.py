"""Reading points by id, in pages, and counting them."""

from orjson import Fragment
from pydantic import Field

from ....database.collections.collection import Collection
from ....database.errors import ApiError, no_point
from ....database.query.lookup import Count
from ....database.query.plan import Version
from ....database.query.ranking.by_order import ByField
from ....database.query.scroll import Page, Scroll
from ....database.query.search.pipeline import Search
from ....database.query.search.tree import Ranking
from ....database.requests.body import Body
from ....database.state.points import Points
from ...access import reads
from ...http.routing import RequestGate
from ..answers import PointsRequest
from ..binding import bound
from ..filters import QdrantFilter
from ..ids import PointId, PointIds, Retrieval, StoredIds, shown
from ..one_version import OnOneVersion
from ..routing import POINTS, new_router
from ..values import NoEffect, Unsupported
from .kinds import Ordering
from .requests import DEFAULT_LIMIT
from .results import as_json, with_order_values
from .scores import order_scale


class Retrieve(PointsRequest):
    ids: PointIds


class ScrollRequest(PointsRequest):
    """A page of points, from the id `offset` on, or in the order of a field."""

    offset: PointId | None = None
    limit: int | None = Field(None, ge=1)
    filter: QdrantFilter | None = None
    order_by: Ordering | None = None


class CountRequest(Body):
    """The count is always exact."""

    filter: QdrantFilter | None = None
    exact: NoEffect = None
    shard_key: Unsupported = None


routes = new_router()


@routes.post(POINTS)
@reads
async def retrieve(gate: RequestGate, name: str, body: Retrieve) -> object:
    """Unknown ids are left out."""
    collection = await gate.for_reading(name)
    _, points = await collection.read(Retrieval(body.ids, body.included(collection)))
    return await _rendered(collection, body, points)


@routes.get(POINTS + "/{id}")
@reads
async def get_point(gate: RequestGate, name: str, id: str) -> object:
    collection, whole = await gate.for_reading(name), PointsRequest(with_vector=True)
    _, points = await collection.read(Retrieval([id], whole.included(collection)))
    if not points.ids:
        raise no_point(name, id)
    return Fragment(whole.render(collection, points)[1:-1])  # the list's one item


@routes.post(POINTS + "/scroll")
@reads
async def scroll(gate: RequestGate, name: str, body: ScrollRequest) -> object:
    """Integer ids come first, by value."""
    collection = await gate.for_reading(name)
    if body.order_by:
        return await _ordered(collection, body, body.order_by.ranker)
    include, filter = body.included(collection), bound(body.filter, collection.schema)

    async def from_offset(version: Version) -> Page:
        [start] = await StoredIds([body.offset or "0"]).answer(version)
        plan = Scroll(start, body.limit or DEFAULT_LIMIT, filter, include, True)
        return await plan.answer(version)

    page = await collection.read(OnOneVersion(from_offset))
    return {
        "points": await _rendered(collection, body, page.points),
        "next_page_offset": page.next and shown(page.next),
    }


@routes.post(POINTS + "/count")
@reads
async def count(gate: RequestGate, name: str, body: CountRequest) -> object:
    collection = await gate.for_reading(name)
    return {"count": await collection.read(Count(bound(body.filter, collection.schema)))}


async def _rendered(collection: Collection, body: PointsRequest, points: Points) -> Fragment:
    is_small = body.is_small(points)
    return Fragment(await collection.threads.render(is_small, body.render, collection, points))


async def _ordered(collection: Collection, body: ScrollRequest, order: ByField) -> object:
    if body.offset is not None:
        message = "offset cannot be used with order_by; begin a page with order_by.start_from"
        raise ApiError("invalid_request", message)
    ranking = Ranking(order, filter=bound(body.filter, collection.schema))
    limit = body.limit or DEFAULT_LIMIT
    hits, _ = await collection.read(Search(ranking, limit, body.included(collection)))

    def written() -> bytes:
        items = body.items(collection, hits.points)
        return as_json(with_order_values(items, hits, order_scale(order)))

    return {
        "points": Fragment(await collection.threads.render(body.is_small(hits.points), written)),
        "next_page_offset": None,
    }
