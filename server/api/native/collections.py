"""Making, describing, rebuilding and dropping collections."""

from fastapi import APIRouter, Response

from ...collections.catalog import Catalog
from ...http.routing import Json
from .answers import CollectionInfo, CollectionList
from .declarations import COLLECTION, COLLECTIONS, Name, errors, new_router
from .requests import CreateRequest, RebuildRequest


def router(catalog: Catalog) -> APIRouter:
    routes = new_router("collections")

    @routes.post(COLLECTIONS, status_code=201, responses=errors(400, 409, 413, 422))
    async def create_collection(body: CreateRequest) -> CollectionInfo:
        """Makes an empty collection. Its dimension and metric never change."""
        settings = body.index.given() if body.index else {}
        return await (await catalog.create(body.name, body.dim, body.metric, settings)).describe()

    @routes.get(COLLECTIONS)
    async def list_collections() -> CollectionList:
        """Every collection, in the order of their names."""
        return CollectionList(collections=await catalog.listing())

    @routes.get(COLLECTION, responses=errors(404, 422))
    async def get_collection(name: Name) -> CollectionInfo:
        """Its size and version, and its index's settings, balance, drift and progress."""
        return await (await catalog.find(name)).describe()

    @routes.delete(COLLECTION, responses=errors(404, 422))
    async def drop_collection(name: Name) -> CollectionInfo:
        """Deletes the collection and its points for good, and returns it as it was."""
        collection = await catalog.confirm(name)
        before = await collection.describe()
        await catalog.drop(collection)
        return before

    @routes.post(
        COLLECTION + "/rebuild",
        response_model=CollectionInfo,
        response_description="With `wait`: the new index serves.",
        responses={202: {"model": CollectionInfo, "description": "The rebuild has been started."}}
        | errors(400, 404, 413, 422),
    )
    async def rebuild(name: Name, body: RebuildRequest) -> Response:
        """Builds a new index and swaps it in, while queries and writes go on."""
        collection = await catalog.confirm(name)
        asked = await collection.ask_rebuild(body.index.given() if body.index else None)
        await catalog.confirm(name)  # which sees the request, and starts on it
        if body.wait:
            await collection.rebuilt(asked)
        return Json.of(await collection.describe(), 200 if body.wait else 202)

    return routes
