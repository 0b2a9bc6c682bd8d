"""Writing points, and reading them back."""

from fastapi import Response

from ...collections.writes import Delete, Edit, Insert, Write
from ...data.filters.mongo import parse_path
from ...http.access import reads
from ...http.responses import Json
from ...http.routing import RequestGate
from ...json_values import dumps
from ...query.facets import Facets
from ...query.lookup import Count, Get
from ...query.scroll import Scroll
from ...runtime.threads import READING, WRITING, on
from . import rendering
from .answers import CountAnswer, FacetsAnswer, GetAnswer, ScrollAnswer, WriteAnswer
from .declarations import COLLECTION, Name, errors, new_router
from .requests import (
    CountRequest,
    DeleteRequest,
    EditRequest,
    FacetsRequest,
    GetRequest,
    InsertRequest,
    ScrollRequest,
    included,
)

routes = new_router("points", 400, 404, 413, 422)


@routes.post(COLLECTION + "/insert")
async def insert(gate: RequestGate, name: Name, body: InsertRequest) -> WriteAnswer:
    """Adds or replaces points, all or none. The last of a repeated id wins.

    The answer comes once they are on disk and searchable.
    """
    collection, points = await gate.confirm(name), body.points
    columns = [p.id for p in points], [p.vector for p in points], [p.metadata for p in points]
    written = await collection.write(await on(WRITING, Insert.of, collection.schema, *columns))
    return WriteAnswer(count=written.count, version=written.version)


@routes.post(COLLECTION + "/delete")
async def delete(gate: RequestGate, name: Name, body: DeleteRequest) -> WriteAnswer:
    """Deletes the points with these ids, or those that match a filter."""
    return await _write(gate, name, Delete(body.target))


@routes.post(COLLECTION + "/metadata")
async def edit_metadata(gate: RequestGate, name: Name, body: EditRequest) -> WriteAnswer:
    """Changes the metadata of some points, all or none. Unknown ids are passed over."""
    return await _write(gate, name, Edit(body.target, body.change()))


@routes.post(COLLECTION + "/count", responses=errors(409))
@reads
async def count(gate: RequestGate, name: Name, body: CountRequest) -> CountAnswer:
    """Exactly how many points match a filter, or how many there are."""
    collection = await gate.find(name, body.min_version)
    return CountAnswer(count=await collection.read(Count(body.filter)))


@routes.post(COLLECTION + "/get", response_model=GetAnswer, responses=errors(409))
@reads
async def get(gate: RequestGate, name: Name, body: GetRequest) -> Response:
    """Points by id, in the order asked. Unknown ids are left out."""
    collection = await gate.find(name, body.min_version)
    points = await collection.read(Get(body.ids, included(body.include)))
    return Json(await on(READING, rendering.points, points, body.encoding))


@routes.post(COLLECTION + "/scroll", response_model=ScrollAnswer, responses=errors(409))
@reads
async def scroll(gate: RequestGate, name: Name, body: ScrollRequest) -> Response:
    """A page of points, in the byte order of their ids.

    A point that exists throughout is seen exactly once, whatever else is written meanwhile.
    """
    collection, include = await gate.find(name, body.min_version), included(body.include)
    page = await collection.read(Scroll(body.after or "", body.limit, body.filter, include))
    return Json(await on(READING, rendering.page, page, body.encoding))


@routes.post(COLLECTION + "/facets", response_model=FacetsAnswer, responses=errors(409))
@reads
async def facets(gate: RequestGate, name: Name, body: FacetsRequest) -> Response:
    """The commonest values of a field, each with how many matching points have it."""
    collection = await gate.find(name, body.min_version)
    found = await collection.read(Facets(parse_path(body.field, "field"), body.filter, body.limit))
    values = [{"value": value, "count": count} for value, count in found.values]
    return Json(await on(READING, dumps, {"values": values, "distinct": found.distinct}))


async def _write(gate: RequestGate, name: str, write: Write) -> WriteAnswer:
    written = await (await gate.confirm(name)).write(write)
    return WriteAnswer(count=written.count, version=written.version)
