"""Writing points, and reading them back."""

from fastapi import APIRouter, Response

from ...collections.catalog import Catalog
from ...http.access import reads
from ...http.routing import Json
from ...runtime.threads import READING, on
from . import rendering
from .answers import CountAnswer, GetAnswer, ScrollAnswer, WriteAnswer
from .declarations import COLLECTION, Name, errors, new_router
from .requests import (
    CountRequest,
    DeleteRequest,
    EditRequest,
    GetRequest,
    InsertRequest,
    ScrollRequest,
)


def router(catalog: Catalog) -> APIRouter:
    routes = new_router("points", 400, 404, 413, 422)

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
        written = await (await catalog.confirm(name)).delete(body.target)
        return WriteAnswer(count=written.count, version=written.version)

    @routes.post(COLLECTION + "/metadata")
    async def edit_metadata(name: Name, body: EditRequest) -> WriteAnswer:
        """Changes the metadata of some points, all or none. Unknown ids are passed over."""
        written = await (await catalog.confirm(name)).edit(body.target, body.change())
        return WriteAnswer(count=written.count, version=written.version)

    @routes.post(COLLECTION + "/count", responses=errors(409))
    @reads
    async def count(name: Name, body: CountRequest) -> CountAnswer:
        """Exactly how many points match a filter, or how many there are."""
        collection = await catalog.find(name, body.min_version)
        return CountAnswer(count=await collection.count(body.filter))

    @routes.post(COLLECTION + "/get", response_model=GetAnswer, responses=errors(409))
    @reads
    async def get(name: Name, body: GetRequest) -> Response:
        """Points by id, in the order asked. Unknown ids are left out."""
        collection = await catalog.find(name, body.min_version)
        points = await collection.get(body.ids, body.include)
        return Json(await on(READING, rendering.points, points, body.encoding))

    @routes.post(COLLECTION + "/scroll", response_model=ScrollAnswer, responses=errors(409))
    @reads
    async def scroll(name: Name, body: ScrollRequest) -> Response:
        """A page of points, in the byte order of their ids.

        A point that exists throughout is seen exactly once, whatever else is written meanwhile.
        """
        collection = await catalog.find(name, body.min_version)
        page = await collection.scroll(body.after, body.limit, body.filter, body.include)
        return Json(await on(READING, rendering.page, page, body.encoding))

    return routes
