"""Writing points, and reading them back."""

from fastapi import Response

from ...database.filters.mongo import parse_path
from ...database.json_values import dumps
from ...database.query.facets import Facets
from ...database.query.fields import Fields
from ...database.query.lookup import Count, Get
from ...database.query.ordered import Order, OrderedScroll
from ...database.query.scroll import Scroll
from ...database.requests import cursors
from ...database.requests.points import (
    CountRequest,
    DeleteRequest,
    EditRequest,
    FacetsRequest,
    GetRequest,
    InsertRequest,
    ScrollRequest,
    VectorsRequest,
)
from ...database.runtime.deadlines import bulk
from ...database.runtime.threads import READING, WRITING, on
from ...database.writes.base import Write
from ...database.writes.metadata import Edit
from ...database.writes.whole_points import Delete
from ..access import reads
from ..http.responses import Json
from ..http.routing import RequestGate
from . import rendering
from .answers.points import (
    CountAnswer,
    FacetsAnswer,
    FieldsAnswer,
    GetAnswer,
    ScrollAnswer,
    WriteAnswer,
)
from .declarations import COLLECTION, Name, errors, new_router

routes = new_router("points", 400, 404, 413, 422)


@routes.post(COLLECTION + "/insert")
async def insert(gate: RequestGate, name: Name, body: InsertRequest) -> WriteAnswer:
    """Adds or replaces points, all or none. The last of a repeated id wins.

    The answer comes once they are on disk and searchable.
    """
    return await _checked_write(gate, name, body)


@routes.post(COLLECTION + "/vectors")
async def set_vectors(gate: RequestGate, name: Name, body: VectorsRequest) -> WriteAnswer:
    """Sets some vectors of existing points, and keeps the rest. Unknown ids are passed over."""
    return await _checked_write(gate, name, body)


@routes.post(COLLECTION + "/delete")
async def delete(gate: RequestGate, name: Name, body: DeleteRequest) -> WriteAnswer:
    """Deletes the points with these ids, or those that match a filter."""
    return await _write(gate, name, Delete(body.target))


@routes.post(COLLECTION + "/metadata")
async def edit_metadata(gate: RequestGate, name: Name, body: EditRequest) -> WriteAnswer:
    """Changes the metadata of some points, all or none. Unknown ids are passed over."""
    return await _write(gate, name, Edit(body.target, await on(WRITING, body.change)))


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
    points = await collection.read(Get(body.ids, body.included(collection.schema)))
    return Json(await on(READING, rendering.points, points, collection.schema, body, {}))


@routes.post(COLLECTION + "/scroll", response_model=ScrollAnswer, responses=errors(409))
@reads
async def scroll(gate: RequestGate, name: Name, body: ScrollRequest) -> Response:
    """A page of points, in the order of a field, or else the byte order of their ids.

    A point that keeps its place throughout is seen exactly once, whatever else is written.
    """
    collection = await gate.find(name, body.min_version)
    asked = body.limit, body.filter, body.included(collection.schema)
    if by := body.order_by:
        order = Order.by(parse_path(by.field, "order_by.field"), by.descending)
        after = cursors.place_of(body.after, order) if body.after else None
        points, places, has_more = await collection.read(OrderedScroll(order, after, *asked))
        following = cursors.cursor_of(places[-1], order) if has_more else None
    else:
        points, following = await collection.read(Scroll(cursors.id_of(body.after), *asked))
    more = {"next": following}
    return Json(await on(READING, rendering.points, points, collection.schema, body, more))


@routes.post(COLLECTION + "/facets", response_model=FacetsAnswer, responses=errors(409))
@reads
async def facets(gate: RequestGate, name: Name, body: FacetsRequest) -> Response:
    """The commonest values of a field, each with how many matching points have it."""
    collection = await gate.find(name, body.min_version)
    found = await collection.read(Facets(parse_path(body.field, "field"), body.filter, body.limit))
    values = [{"value": value, "count": count} for value, count in found.values]
    return Json(await on(READING, dumps, {"values": values, "distinct": found.distinct}))


@routes.get(COLLECTION + "/fields", response_model=FieldsAnswer)
@bulk
async def fields(gate: RequestGate, name: Name) -> Response:
    """Each path in the metadata: its types, how many points have it, and about how many values."""
    found, truncated = await (await gate.find(name)).read(Fields())
    return Json(dumps({"fields": [each._asdict() for each in found], "truncated": truncated}))


async def _checked_write(
    gate: RequestGate, name: str, body: InsertRequest | VectorsRequest
) -> WriteAnswer:
    collection = await gate.confirm(name)
    written = await collection.write(await on(WRITING, body.write, collection.schema))
    return WriteAnswer(count=written.count, version=written.version)


async def _write(gate: RequestGate, name: str, write: Write) -> WriteAnswer:
    written = await (await gate.confirm(name)).write(write)
    return WriteAnswer(count=written.count, version=written.version)
