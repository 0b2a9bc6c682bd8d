"""Making, describing, rebuilding and dropping collections."""

from typing import Any

from ...storage.properties import VECTORS
from ..collections.collection import Collection
from ..collections.description import CollectionDescription
from ..collections.gate import Gate
from ..requests.collections import CreateRequest, RebuildRequest, stated
from ..requests.descriptions import CollectionInfo
from ..state.schema import with_embed, with_vector
from ..state.vectors.spaces import UNNAMED
from .models import with_model
from .rendering import Form

__all__ = ["create_collection", "drop_collection", "get_collection", "list_collections", "rebuild"]


async def create_collection(gate: Gate, form: Form, body: CreateRequest) -> object:
    """Makes an empty collection. A vector's dimension and metric never change."""
    settings = body.index.given() if body.index else {}
    gate.require_managing()
    body, embed = await with_model(gate.models, body)
    declared: dict[str, Any] = {VECTORS: {}} if embed or body.vectors is not None else {}
    properties = with_embed(declared | stated(body.dtype), UNNAMED, embed)
    for vector, about in (body.vectors or {}).items():
        about, embed = await with_model(gate.models, about)
        properties = with_embed(with_vector(properties, vector, about.stored()), vector, embed)
    collection = await gate.create(body.name, body.dim or 0, body.metric, settings, properties)
    return await described(form, collection)


async def list_collections(gate: Gate, form: Form) -> object:
    """Every collection, in the order of their names."""
    return form.whole({"collections": [*map(_info, await gate.listing())]})


async def get_collection(gate: Gate, form: Form, name: str) -> object:
    """Its size and version, and its index's settings, balance, drift and progress."""
    return await described(form, await gate.for_reading(name))


async def drop_collection(gate: Gate, form: Form, name: str) -> object:
    """Deletes the collection and its points for good, and returns it as it was.

    It takes the collection's own name, and refuses an alias.
    """
    collection = await gate.for_writing(name)
    before = await collection.describe()
    await collection.drop()
    return form.whole(_info(before))


async def rebuild(gate: Gate, form: Form, name: str, body: RebuildRequest) -> object:
    """Builds a new index and swaps it in, while queries and writes go on."""
    collection = await gate.for_writing(name)
    await collection.rebuild(body.index.given() if body.index else None, body.wait)
    return await described(form, collection)


async def described(form: Form, collection: Collection) -> object:
    return form.whole(_info(await collection.describe()))


def _info(found: CollectionDescription) -> dict[str, Any]:
    return CollectionInfo.of(found).model_dump(exclude_unset=True)
