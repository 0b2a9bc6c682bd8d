"""Writing points, and reading them back."""

from typing import Any

from ..collections.collection import Collection
from ..collections.gate import Gate
from ..filters.mongo import parse_path
from ..json_values import dumps
from ..query.facets import Facets
from ..query.fields import Fields
from ..query.lookup import Count, Get
from ..query.ordered import Order, OrderedScroll
from ..query.scroll import Scroll
from ..requests import cursors
from ..requests.points import (
    CountRequest,
    DeleteRequest,
    EditRequest,
    FacetsRequest,
    GetRequest,
    InsertRequest,
    ScrollRequest,
    StoredPointsBody,
    VectorsRequest,
)
from ..runtime.threads import CHECKING
from ..state.points import Points
from ..writes.base import Write, Written
from ..writes.metadata import Edit
from ..writes.whole_points import Delete
from . import rendering
from .rendering import Form

__all__ = [
    "count",
    "delete",
    "edit_metadata",
    "facets",
    "fields",
    "get",
    "insert",
    "scroll",
    "set_vectors",
]


async def insert(gate: Gate, form: Form, name: str, body: InsertRequest) -> object:
    """Adds or replaces points, all or none. The last of a repeated id wins.

    The answer comes once they are on disk and searchable.
    """
    return await _checked_write(gate, form, name, body)


async def set_vectors(gate: Gate, form: Form, name: str, body: VectorsRequest) -> object:
    """Sets some vectors of existing points, and keeps the rest. Unknown ids are passed over."""
    return await _checked_write(gate, form, name, body)


async def delete(gate: Gate, form: Form, name: str, body: DeleteRequest) -> object:
    """Deletes the points with these ids, or those that match a filter."""
    return await _write(gate, form, name, Delete(body.target))


async def edit_metadata(gate: Gate, form: Form, name: str, body: EditRequest) -> object:
    """Changes the metadata of some points, all or none. Unknown ids are passed over."""
    return await _write(
        gate, form, name, Edit(body.target, await gate.threads.on(CHECKING, body.change))
    )


async def count(gate: Gate, form: Form, name: str, body: CountRequest) -> object:
    """Exactly how many points match a filter, or how many there are."""
    collection = await gate.for_reading(name, body.min_version)
    return form.whole({"count": await collection.read(Count(body.filter))})


async def get(gate: Gate, form: Form, name: str, body: GetRequest) -> object:
    """Points by id, in the order asked. Unknown ids are left out."""
    collection = await gate.for_reading(name, body.min_version)
    points = await collection.read(Get(body.ids, body.included(collection.schema)))
    return await _points(collection, form, points, body, {})


async def scroll(gate: Gate, form: Form, name: str, body: ScrollRequest) -> object:
    """A page of points, in the order of a field, or else the byte order of their ids.

    A point that keeps its place throughout is seen exactly once, whatever else is written.
    """
    collection = await gate.for_reading(name, body.min_version)
    asked = body.limit, body.filter, body.included(collection.schema)
    if by := body.order_by:
        order = Order.by(parse_path(by.field, "order_by.field"), by.descending)
        after = cursors.place_of(body.after, order) if body.after else None
        points, places, has_more = await collection.read(OrderedScroll(order, after, *asked))
        following = cursors.cursor_of(places[-1], order) if has_more else None
    else:
        points, following = await collection.read(Scroll(cursors.id_of(body.after), *asked))
    return await _points(collection, form, points, body, {"next": following})


async def facets(gate: Gate, form: Form, name: str, body: FacetsRequest) -> object:
    """The commonest values of a field, each with how many matching points have it."""
    collection = await gate.for_reading(name, body.min_version)
    found = await collection.read(Facets(parse_path(body.field, "field"), body.filter, body.limit))
    values = [{"value": value, "count": count} for value, count in found.values]
    text = await gate.threads.render(found.is_small, dumps, values)
    return form.whole({"values": form.json(text), "distinct": found.distinct})


async def fields(gate: Gate, form: Form, name: str) -> object:
    """Each path in the metadata: its types, how many points have it, and about how many values."""
    found, truncated = await (await gate.for_reading(name)).read(Fields())
    return form.whole({"fields": [each._asdict() for each in found], "truncated": truncated})


async def _points(
    collection: Collection, form: Form, found: Points, body: StoredPointsBody, more: dict[str, Any]
) -> object:
    is_small = found.is_small and body.fields is None
    return await collection.threads.render(
        is_small, rendering.points, form, found, collection.schema, body, more
    )


async def _checked_write(
    gate: Gate, form: Form, name: str, body: InsertRequest | VectorsRequest
) -> object:
    collection = await gate.for_writing(name)
    written = await collection.write(await gate.threads.on(CHECKING, body.write, collection.schema))
    return _answer(form, written)


async def _write(gate: Gate, form: Form, name: str, write: Write) -> object:
    written = await (await gate.for_writing(name)).write(write)
    return _answer(form, written)


def _answer(form: Form, written: Written) -> object:
    return form.whole({name: n for name, n in vars(written).items() if n is not None})
