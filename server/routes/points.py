"""Writing points, and reading them back."""

from fastapi import APIRouter, Response

from .. import rendering
from ..catalog import Catalog
from ..models.answers import GetAnswer, ScrollAnswer, WriteAnswer
from ..models.requests import DeleteRequest, GetRequest, InsertRequest, ScrollRequest
from ..routing import Json
from ..threads import READING, on
from .common import COLLECTION, Name, new_router


def router(catalog: Catalog) -> APIRouter:
    routes = new_router("points", 400, 404, 413, 422, 503)

    @routes.post(COLLECTION + "/insert")
    async def insert(name: Name, body: InsertRequest) -> WriteAnswer:
        """Adds or replaces points, all or none. The last of a repeated id wins.

        The answer comes once they are on disk and searchable.
        """
        written = await (await catalog.confirm(name)).insert(body.points)
        return WriteAnswer(count=written.count, version=written.version)

    @routes.post(COLLECTION + "/delete")
    async def delete(name: Name, body: DeleteRequest) -> WriteAnswer:
        """Deletes the points with these ids, or those that match a filter."""
        written = await (await catalog.confirm(name)).delete(body.filter or body.ids or [])
        return WriteAnswer(count=written.count, version=written.version)

    @routes.post(COLLECTION + "/get", response_model=GetAnswer)
    async def get(name: Name, body: GetRequest) -> Response:
        """Points by id, in the order asked. Unknown ids are left out."""
        points = await (await catalog.find(name)).get(body.ids, body.include)
        return Json(await on(READING, rendering.points, points, body.encoding))

    @routes.post(COLLECTION + "/scroll", response_model=ScrollAnswer)
    async def scroll(name: Name, body: ScrollRequest) -> Response:
        """A page of points, in the byte order of their ids.

        A point that exists throughout is seen exactly once, whatever else is written meanwhile.
        """
        collection = await catalog.find(name)
        page = await collection.scroll(body.after, body.limit, body.filter, body.include)
        return Json(await on(READING, rendering.page, page, body.encoding))

    return routes
