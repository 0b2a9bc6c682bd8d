"""Reading points by id, in pages, and counting them."""

from fastapi import APIRouter
from orjson import Fragment
from pydantic import Field

from ...collections.catalog import Catalog
from ...errors import ApiError, quoted
from ...http.access import reads
from ...http.models import Body
from ...runtime.threads import READING, on
from .answers import Read
from .filters import QdrantFilter
from .ids import PointId, PointIds, shown, stored
from .routing import POINTS, new_router
from .values import NoEffect, Unsupported


class Retrieve(Read):
    ids: PointIds


class Scroll(Read):
    offset: PointId | None = None
    limit: int | None = Field(None, ge=1)
    filter: QdrantFilter | None = None
    order_by: Unsupported = None


class Count(Body):
    filter: QdrantFilter | None = None
    exact: NoEffect = None
    shard_key: Unsupported = None


def router(catalog: Catalog) -> APIRouter:
    routes = new_router()

    @routes.post(POINTS)
    @reads
    async def retrieve(name: str, body: Retrieve) -> object:
        collection = await catalog.find(name)
        points = await collection.get(await stored(collection, body.ids), body.parts(collection))
        return Fragment(await on(READING, body.render, collection, points))

    @routes.get(POINTS + "/{id}")
    async def get_point(name: str, id: str) -> object:
        collection, whole = await catalog.find(name), Read(with_vector=True)
        points = await collection.get(await stored(collection, [id]), whole.parts(collection))
        if not points.ids:
            raise ApiError("point_not_found", f"{quoted(name)} has no point {quoted(id)}")
        return Fragment(whole.render(collection, points)[1:-1])  # the list's one item

    @routes.post(POINTS + "/scroll")
    @reads
    async def scroll(name: str, body: Scroll) -> object:
        collection = await catalog.find(name)
        [start] = await stored(collection, [body.offset or "0"])
        page = await collection.scroll_numerically(
            start, body.limit or 10, body.filter, body.parts(collection)
        )
        return {
            "points": Fragment(await on(READING, body.render, collection, page.points)),
            "next_page_offset": page.next and shown(page.next),
        }

    @routes.post(POINTS + "/count")
    @reads
    async def count(name: str, body: Count) -> object:
        return {"count": await (await catalog.find(name)).count(body.filter)}

    return routes
