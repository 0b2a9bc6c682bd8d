"""Finding neighbours, and measuring how well that goes."""

from dataclasses import asdict

from fastapi import APIRouter, Response

from ...collections.catalog import Catalog
from ...collections.collection import is_small
from ...http.access import reads
from ...http.routing import Json
from ...runtime.deadlines import bulk
from ...runtime.threads import READING, on
from . import rendering
from .answers import BatchQueryAnswer, DuplicatesAnswer, EvaluateAnswer, NearAnswer, QueryAnswer
from .declarations import COLLECTION, Name, new_router
from .requests import (
    BatchQueryRequest,
    DuplicatesRequest,
    EvaluateRequest,
    NearRequest,
    QueryRequest,
)


def router(catalog: Catalog) -> APIRouter:
    routes = new_router("search", 400, 404, 409, 413, 422)

    @routes.post(COLLECTION + "/query", response_model=QueryAnswer)
    @reads
    async def query(name: Name, body: QueryRequest) -> Response:
        """The `k` nearest points that pass the filter, or all of them if there are fewer."""
        collection = await catalog.find(name, body.min_version)
        hits = await collection.query(body.id or body.vector or b"", body)
        if is_small(hits):
            return Json(rendering.hits(hits))
        return Json(await on(READING, rendering.hits, hits))

    @routes.post(COLLECTION + "/query/batch", response_model=BatchQueryAnswer)
    @reads
    @bulk
    async def query_batch(name: Name, body: BatchQueryRequest) -> Response:
        """Many queries with the same options, all against one version of the collection."""
        collection = await catalog.find(name, body.min_version)
        results = await collection.query_batch(body.vectors, body)
        return Json(await on(READING, rendering.batch, results))

    @routes.post(COLLECTION + "/near", response_model=NearAnswer)
    @reads
    async def near(name: Name, body: NearRequest) -> Response:
        """The (R, c) query: if a point lies within `radius`, probably one within `c` times that."""
        collection = await catalog.find(name, body.min_version)
        hit = await collection.near(body.vector, body.radius, body.c, body.success)
        return Json(rendering.near(hit))

    @routes.post(COLLECTION + "/duplicates", response_model=DuplicatesAnswer)
    @reads
    @bulk
    async def duplicates(name: Name, body: DuplicatesRequest) -> Response:
        """Pairs of points that lie within `radius` of each other."""
        collection = await catalog.find(name, body.min_version)
        pairs = await collection.duplicates(body.radius, body.recall, body.limit)
        return Json(await on(READING, rendering.duplicates, pairs))

    @routes.post(COLLECTION + "/evaluate")
    @reads
    @bulk
    async def evaluate(name: Name, body: EvaluateRequest) -> EvaluateAnswer:
        """Recall and latency on this collection, measured against an exact scan."""
        collection = await catalog.find(name, body.min_version)
        measured = await collection.evaluate(body.vectors, body.k, body.recall)
        return EvaluateAnswer(**asdict(measured))

    return routes
