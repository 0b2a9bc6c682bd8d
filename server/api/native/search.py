"""Finding neighbours, and measuring how well that goes."""

from dataclasses import asdict

from fastapi import Response

from ...collections.collection import Collection
from ...data.schema import UNNAMED, VectorSpace
from ...errors import ApiError
from ...http.access import reads
from ...http.responses import Json
from ...http.routing import RequestGate
from ...query.duplicates import Duplicates
from ...query.evaluation import Evaluate
from ...query.nearest import Near
from ...query.search import Search, SearchBatch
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

routes = new_router("search", 400, 404, 409, 413, 422)


@routes.post(COLLECTION + "/query", response_model=QueryAnswer)
@reads
async def query(gate: RequestGate, name: Name, body: QueryRequest) -> Response:
    """The `k` nearest points that pass the filter, or all of them if there are fewer."""
    collection = await gate.find(name, body.min_version)
    space = collection.schema.spaces[UNNAMED]
    target = body.id or space.matrix([body.vector or b""], "vector")
    hits = await collection.read(Search(space, target, body.options()))
    return Json(rendering.hits(hits) if hits.is_small else await on(READING, rendering.hits, hits))


@routes.post(COLLECTION + "/query/batch", response_model=BatchQueryAnswer)
@reads
@bulk
async def query_batch(gate: RequestGate, name: Name, body: BatchQueryRequest) -> Response:
    """Many queries with the same options, all against one version of the collection."""
    collection = await gate.find(name, body.min_version)
    space = collection.schema.spaces[UNNAMED]
    queries = await on(READING, space.matrix, body.vectors, "vectors[{}]")
    results = await collection.read(SearchBatch(space, queries, body.options()))
    return Json(await on(READING, rendering.batch, results))


@routes.post(COLLECTION + "/near", response_model=NearAnswer)
@reads
async def near(gate: RequestGate, name: Name, body: NearRequest) -> Response:
    """The (R, c) query: if a point lies within `radius`, probably one within `c` times that."""
    collection = await gate.find(name, body.min_version)
    space = _with_distances(collection, "near")
    plan = Near(space, space.matrix([body.vector], "vector"), body.radius, body.c, body.success)
    return Json(rendering.near(await collection.read(plan)))


@routes.post(COLLECTION + "/duplicates", response_model=DuplicatesAnswer)
@reads
@bulk
async def duplicates(gate: RequestGate, name: Name, body: DuplicatesRequest) -> Response:
    """Pairs of points that lie within `radius` of each other."""
    collection = await gate.find(name, body.min_version)
    space = _with_distances(collection, "duplicates")
    pairs = await collection.read(Duplicates(space, body.radius, body.recall, body.limit))
    return Json(await on(READING, rendering.duplicates, pairs))


@routes.post(COLLECTION + "/evaluate")
@reads
@bulk
async def evaluate(gate: RequestGate, name: Name, body: EvaluateRequest) -> EvaluateAnswer:
    """Recall and latency on this collection, measured against an exact scan."""
    collection = await gate.find(name, body.min_version)
    space = collection.schema.spaces[UNNAMED]
    queries = await on(READING, space.matrix, body.vectors, "vectors[{}]") if body.vectors else None
    measured = await collection.read(Evaluate(space, queries, body.k, body.recall))
    return EvaluateAnswer(**asdict(measured))


def _with_distances(collection: Collection, route: str) -> VectorSpace:
    space = collection.schema.spaces[UNNAMED]
    if space.metric == "dot":
        message = f"{route} takes a radius, which has no meaning under the metric 'dot'"
        raise ApiError("invalid_request", message)
    return space
