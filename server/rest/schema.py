"""Changing a collection's vector names and text settings while it serves, and aliases."""

from typing import Annotated

from fastapi import Path

from ...database.collections.collection import Collection
from ...database.collections.principal import Right
from ...database.errors import ApiError, quoted
from ...database.filters.mongo import parse_path
from ...database.filters.paths import field_names
from ...database.limits import MAX_VECTOR_NAME_LENGTH
from ...database.requests.collections import AliasesRequest, TextSettings, VectorSettings
from ...database.requests.descriptions import AliasList, CollectionInfo
from ...database.state.vectors.spaces import UNNAMED, Space
from ...database.writes.schema import Redefine, adding_vector, dropping_vector, setting_text
from ..http.routing import RequestGate
from .declarations import COLLECTION, Name, errors, new_router

VECTOR = COLLECTION + "/vectors/{vector:path}"

VectorName = Annotated[str, Path(description="The vector's name.", examples=["cover"])]
FieldName = Annotated[str, Path(description="A path, as in a filter.", examples=["genre"])]

routes = new_router("collections")


@routes.put(VECTOR, responses=errors(400, 404, 409, 413, 422))
async def add_vector(
    gate: RequestGate, name: Name, vector: VectorName, body: VectorSettings
) -> CollectionInfo:
    """Adds a vector name, which no point has yet. Adding the same again changes nothing."""
    about, vector = body.stored(), _checked(vector)
    change = Redefine(lambda schema: adding_vector(schema, vector, about))
    return await _redefined(await gate.confirm(name), change)


@routes.delete(VECTOR, responses=errors(404, 422))
async def drop_vector(gate: RequestGate, name: Name, vector: VectorName) -> CollectionInfo:
    """Deletes that vector of every point for good."""
    collection = await gate.confirm(name)
    return await _without(collection, collection.schema.space(_checked(vector)))


@routes.delete(COLLECTION + "/vector", responses=errors(404, 422))
async def drop_unnamed_vector(gate: RequestGate, name: Name) -> CollectionInfo:
    """Deletes the unnamed vector of every point for good, once a named one has taken its place."""
    collection = await gate.confirm(name)
    return await _without(collection, collection.schema.space(UNNAMED))


@routes.put(COLLECTION + "/text/{field:path}", responses=errors(400, 404, 413, 422))
async def set_text(
    gate: RequestGate, name: Name, field: FieldName, body: TextSettings
) -> CollectionInfo:
    """Sets how a field's text is analysed, for keyword search and for filters."""
    keys, analyser = field_names(parse_path(field, "field")), body.analyser()
    change = Redefine(lambda schema: setting_text(schema, keys, analyser))
    return await _redefined(await gate.confirm(name), change, Right.FIELDS)


@routes.get("/v1/aliases")
async def list_aliases(gate: RequestGate) -> AliasList:
    """Each alias, with its collection."""
    return AliasList.of(await gate.aliases())


@routes.post("/v1/aliases", responses=errors(400, 404, 409, 413, 422))
async def change_aliases(gate: RequestGate, body: AliasesRequest) -> AliasList:
    """Sets and removes aliases, all at once or none. An alias works wherever a name does."""
    return AliasList.of(await gate.change_aliases(body.applied))


def _checked(vector: str) -> str:
    if not 1 <= len(vector) <= MAX_VECTOR_NAME_LENGTH:
        message = f"a vector's name has 1 to {MAX_VECTOR_NAME_LENGTH} characters"
        raise ApiError("invalid_request", message)
    return vector


async def _without(collection: Collection, space: Space) -> CollectionInfo:
    is_unnamed = space.name == UNNAMED
    if is_unnamed and len(collection.schema.spaces) == 1:
        message = f"that is the only vector of {quoted(collection.name)}; add a named one first"
        raise ApiError("invalid_request", message)
    return await _redefined(collection, Redefine(lambda s: dropping_vector(s, space), is_unnamed))


async def _redefined(
    collection: Collection, change: Redefine, right: Right = Right.MANAGE
) -> CollectionInfo:
    await collection.redefine(change, right)
    return CollectionInfo.of(await collection.describe())
