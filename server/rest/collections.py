"""Making, describing, rebuilding and dropping collections."""

from typing import Any

from fastapi import Response

from ...database.requests.collections import CreateRequest, RebuildRequest
from ...database.requests.descriptions import CollectionInfo, CollectionList
from ...database.state.schema import VECTORS, with_vector
from ..http.responses import Json
from ..http.routing import RequestGate
from .declarations import COLLECTION, COLLECTIONS, Name, errors, new_router

routes = new_router("collections")


@routes.post(COLLECTIONS, status_code=201, responses=errors(400, 409, 413, 422))
async def create_collection(gate: RequestGate, body: CreateRequest) -> CollectionInfo:
    """Makes an empty collection. A vector's dimension and metric never change."""
    settings = body.index.given() if body.index else {}
    properties: dict[str, Any] = {} if body.vectors is None else {VECTORS: {}}
    for vector, about in (body.vectors or {}).items():
        properties = with_vector(properties, vector, about.stored())
    collection = await gate.create(body.name, body.dim or 0, body.metric, settings, properties)
    return CollectionInfo.of(await collection.describe())


@routes.get(COLLECTIONS)
async def list_collections(gate: RequestGate) -> CollectionList:
    """Every collection, in the order of their names."""
    return CollectionList(collections=[*map(CollectionInfo.of, await gate.listing())])


@routes.get(COLLECTION, responses=errors(404, 422))
async def get_collection(gate: RequestGate, name: Name) -> CollectionInfo:
    """Its size and version, and its index's settings, balance, drift and progress."""
    return CollectionInfo.of(await (await gate.find(name)).describe())


@routes.delete(COLLECTION, responses=errors(400, 404, 409, 422))
async def drop_collection(gate: RequestGate, name: Name) -> CollectionInfo:
    """Deletes the collection and its points for good, and returns it as it was.

    It takes the collection's own name, and refuses an alias.
    """
    collection = await gate.confirm(name)
    before = await collection.describe()
    await collection.drop()
    return CollectionInfo.of(before)


@routes.post(
    COLLECTION + "/rebuild",
    response_model=CollectionInfo,
    response_description="With `wait`: the new index serves.",
    responses={202: {"model": CollectionInfo, "description": "The rebuild has been started."}}
    | errors(400, 404, 413, 422),
)
async def rebuild(gate: RequestGate, name: Name, body: RebuildRequest) -> Response:
    """Builds a new index and swaps it in, while queries and writes go on."""
    collection = await gate.confirm(name)
    await collection.rebuild(body.index.given() if body.index else None, body.wait)
    info = CollectionInfo.of(await collection.describe())
    return Json(info.model_dump_json(exclude_unset=True), 200 if body.wait else 202)
