"""`points/query`, the older routes that it replaces, and their batch and groups forms."""

from orjson import Fragment

from ....database.runtime.deadlines import bulk
from ...access import reads
from ...http.routing import RequestGate
from ..routing import POINTS, new_router
from .requests import (
    Batch,
    DiscoverRequest,
    QueryGroups,
    QueryRequest,
    RecommendGroups,
    RecommendRequest,
    SearchGroups,
    SearchRequest,
)
from .results import groups, page, pages

routes = new_router()


@routes.post(POINTS + "/query")
@reads
async def query(gate: RequestGate, name: str, body: QueryRequest) -> object:
    """With no `query`, points in the order of their ids."""
    return body.told_in({"points": Fragment(await page(gate, name, body))})


@routes.post(POINTS + "/query/batch")
@reads
@bulk
async def query_batch(gate: RequestGate, name: str, body: Batch[QueryRequest]) -> object:
    found = zip(body.searches, await pages(gate, name, body.searches), strict=True)
    return [each.told_in({"points": points}) for each, points in found]


@routes.post(POINTS + "/query/groups")
@reads
async def query_groups(gate: RequestGate, name: str, body: QueryGroups) -> object:
    return await groups(gate, name, body)


@routes.post(POINTS + "/search")
@reads
async def search(gate: RequestGate, name: str, body: SearchRequest) -> object:
    """The route that clients before 1.10 use for `nearest`."""
    return Fragment(await page(gate, name, body))


@routes.post(POINTS + "/search/batch")
@reads
@bulk
async def search_batch(gate: RequestGate, name: str, body: Batch[SearchRequest]) -> object:
    return await pages(gate, name, body.searches)


@routes.post(POINTS + "/search/groups")
@reads
async def search_groups(gate: RequestGate, name: str, body: SearchGroups) -> object:
    return await groups(gate, name, body)


@routes.post(POINTS + "/recommend")
@reads
async def recommend(gate: RequestGate, name: str, body: RecommendRequest) -> object:
    return Fragment(await page(gate, name, body))


@routes.post(POINTS + "/recommend/batch")
@reads
@bulk
async def recommend_batch(gate: RequestGate, name: str, body: Batch[RecommendRequest]) -> object:
    return await pages(gate, name, body.searches)


@routes.post(POINTS + "/recommend/groups")
@reads
async def recommend_groups(gate: RequestGate, name: str, body: RecommendGroups) -> object:
    return await groups(gate, name, body)


@routes.post(POINTS + "/discover")
@reads
async def discover(gate: RequestGate, name: str, body: DiscoverRequest) -> object:
    """The older form of a `discover` or a `context` query."""
    return Fragment(await page(gate, name, body))


@routes.post(POINTS + "/discover/batch")
@reads
@bulk
async def discover_batch(gate: RequestGate, name: str, body: Batch[DiscoverRequest]) -> object:
    return await pages(gate, name, body.searches)
