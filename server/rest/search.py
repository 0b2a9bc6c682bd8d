"""Finding neighbours, and measuring how well that goes."""

from dataclasses import asdict

import orjson
from fastapi import Response

from ...database.collections.collection import Collection
from ...database.errors import ApiError
from ...database.filters.mongo import parse_path
from ...database.query.duplicates import Closeness, DuplicateGroups, DuplicatePairs
from ...database.query.evaluation import Evaluate
from ...database.query.fit import FitField
from ...database.query.ranking.nearest import Near
from ...database.requests.query_plans import batch_of, read_of
from ...database.requests.search import (
    BatchQueryRequest,
    DuplicatesRequest,
    EvaluateRequest,
    FitRequest,
    NearRequest,
    QueryRequest,
)
from ...database.runtime.deadlines import bulk
from ...database.runtime.threads import READING, on
from ...database.state.vectors.spaces import DenseSpace, Places
from ..access import reads
from ..http.responses import Json
from ..http.routing import RequestGate
from . import rendering
from .answers.search import (
    BatchQueryAnswer,
    DuplicatesAnswer,
    EvaluateAnswer,
    FitAnswer,
    NearAnswer,
    QueryAnswer,
)
from .declarations import COLLECTION, Name, new_router

routes = new_router("search", 400, 404, 409, 413, 422)


@routes.post(COLLECTION + "/query", response_model=QueryAnswer)
@reads
async def query(gate: RequestGate, name: Name, body: QueryRequest) -> Response:
    """The `k` best points that pass the filter: by a vector, by words, or by several searches."""
    collection = await gate.find(name, body.min_version)
    schema = collection.schema
    results = await collection.read(read_of(body, schema))
    if results.hits.is_small:
        return Json(rendering.hits(results, schema, body))
    return Json(await on(READING, rendering.hits, results, schema, body))


@routes.post(COLLECTION + "/query/batch", response_model=BatchQueryAnswer)
@reads
@bulk
async def query_batch(gate: RequestGate, name: Name, body: BatchQueryRequest) -> Response:
    """Many queries, all against one version of the collection."""
    versions = [each.min_version for each in (body, *(body.queries or ()))]
    collection = await gate.find(name, max(filter(None, versions), default=None))
    read, bodies = await on(READING, batch_of, body, collection.schema)
    results = await collection.read(read)
    return Json(await on(READING, rendering.batch, results, collection.schema, bodies))


@routes.post(COLLECTION + "/near", response_model=NearAnswer)
@reads
async def near(gate: RequestGate, name: Name, body: NearRequest) -> Response:
    """The (R, c) query: if a point lies within `radius`, probably one within `c` times that."""
    collection = await gate.find(name, body.min_version)
    space = _with_distances(collection, body.using, "near")
    plan = Near(space, space.row(body.vector, "vector"), body.radius, body.c, body.success)
    return Json(rendering.near(await collection.read(plan)))


@routes.post(COLLECTION + "/duplicates", response_model=DuplicatesAnswer)
@reads
@bulk
async def duplicates(gate: RequestGate, name: Name, body: DuplicatesRequest) -> Response:
    """Points that lie within `radius` of each other, as pairs or as connected sets."""
    collection = await gate.find(name, body.min_version)
    space = _with_distances(collection, body.using, "duplicates")
    close = Closeness(space, body.radius, body.recall, body.filter)
    if body.groups:
        groups = await collection.read(DuplicateGroups(close, body.limit))
        return Json(await on(READING, orjson.dumps, groups._asdict()))
    pairs = await collection.read(DuplicatePairs(close, body.limit))
    return Json(await on(READING, rendering.pairs, pairs))


@routes.post(COLLECTION + "/evaluate")
@reads
@bulk
async def evaluate(gate: RequestGate, name: Name, body: EvaluateRequest) -> EvaluateAnswer:
    """Recall and latency on this collection, measured against an exact scan."""
    collection = await gate.find(name, body.min_version)
    space, queries = _dense(collection, body.using, "evaluate"), None
    if body.vectors:
        places = Places("vectors[", range(len(body.vectors)), "]")
        queries = await on(READING, space.matrix, body.vectors, places)
    measured = await collection.read(Evaluate(space, queries, body.k, body.recall))
    return EvaluateAnswer(**asdict(measured))


@routes.post(COLLECTION + "/fit")
@reads
@bulk
async def fit(gate: RequestGate, name: Name, body: FitRequest) -> FitAnswer:
    """The linear function of the vectors that best predicts a number or a boolean."""
    collection = await gate.find(name, body.min_version)
    space, path = _dense(collection, body.using, "fit"), parse_path(body.field, "field")
    found = await collection.read(FitField(space, path, body.filter, body.sparse))
    return FitAnswer(**found._asdict() | {"vector": found.vector.tolist()})


def _dense(collection: Collection, using: str | None, route: str) -> DenseSpace:
    space = collection.schema.space_or_default(using)
    if not isinstance(space, DenseSpace):
        message = f"{route} needs a dense vector, and {space.label} is {space.kind}"
        raise ApiError("invalid_request", message)
    return space


def _with_distances(collection: Collection, using: str | None, route: str) -> DenseSpace:
    space = _dense(collection, using, route)
    if space.metric == "dot":
        message = f"{route} takes a radius, which has no meaning under the metric 'dot'"
        raise ApiError("invalid_request", message)
    return space
