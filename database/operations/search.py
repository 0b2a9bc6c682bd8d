"""Finding neighbours, and measuring how well that goes."""

from dataclasses import asdict

from ..collections.collection import Collection
from ..collections.gate import Gate
from ..errors import ApiError
from ..filters.mongo import parse_path
from ..query.duplicates import Closeness, DuplicateGroups, DuplicatePairs
from ..query.evaluation import Evaluate
from ..query.fit import FitField
from ..query.ranking.nearest import Near
from ..requests.query_plans import batch_of, read_of
from ..requests.search import (
    BatchQueryRequest,
    DuplicatesRequest,
    EvaluateRequest,
    FitRequest,
    NearRequest,
    QueryRequest,
)
from ..runtime.threads import READING
from ..state.points import LOOP_SEARCHES
from ..state.vectors.spaces import DenseSpace, Places
from . import rendering
from .models import prepare
from .rendering import Form

__all__ = ["duplicates", "evaluate", "fit", "near", "query", "query_batch"]


async def query(gate: Gate, form: Form, name: str, body: QueryRequest) -> object:
    """The `k` best points that pass the filter: by a vector, by words, or by several searches."""
    collection = await gate.for_reading(name, body.min_version)
    schema = collection.schema
    cut = (await prepare(collection, [body]))[0] if body.needs_models else ()
    results = await collection.read(read_of(body, schema))
    is_small = results.hits.points.is_small
    return await gate.threads.render(is_small, rendering.hits, form, results, schema, body, cut)


async def query_batch(gate: Gate, form: Form, name: str, body: BatchQueryRequest) -> object:
    """Many queries, all against one version of the collection."""
    versions = [each.min_version for each in (body, *(body.queries or ()))]
    collection = await gate.for_reading(name, max(filter(None, versions), default=None))
    cuts: list[set[str]] = []
    if body.queries and (body.rerank or any(each.needs_models for each in body.queries)):
        cuts = await prepare(collection, body.queries, body)
    schema, is_light = collection.schema, 0 < len(body.vectors or body.ids or ()) <= LOOP_SEARCHES
    read, bodies = await gate.threads.render(is_light, batch_of, body, schema)
    results = await collection.read(read)
    is_small = is_light and body.fields is None and all(r.hits.points.is_small for r in results)
    return await gate.threads.render(is_small, rendering.batch, form, results, schema, bodies, cuts)


async def near(gate: Gate, form: Form, name: str, body: NearRequest) -> object:
    """The (R, c) query: if a point lies within `radius`, probably one within `c` times that."""
    collection = await gate.for_reading(name, body.min_version)
    space = _with_distances(collection, body.using, "near")
    plan = Near(space, space.row(body.vector, "vector"), body.radius, body.c, body.success)
    return rendering.near(form, await collection.read(plan))


async def duplicates(gate: Gate, form: Form, name: str, body: DuplicatesRequest) -> object:
    """Points that lie within `radius` of each other, as pairs or as connected sets."""
    collection = await gate.for_reading(name, body.min_version)
    space = _with_distances(collection, body.using, "duplicates")
    close = Closeness(space, body.radius, body.recall, body.filter)
    if body.groups:
        groups = await collection.read(DuplicateGroups(close, body.limit))
        return await gate.threads.on(READING, form.whole, groups._asdict())
    pairs = await collection.read(DuplicatePairs(close, body.limit))
    return await gate.threads.on(READING, rendering.pairs, form, pairs)


async def evaluate(gate: Gate, form: Form, name: str, body: EvaluateRequest) -> object:
    """Recall and latency on this collection, measured against an exact scan."""
    collection = await gate.for_reading(name, body.min_version)
    space, queries = dense_space(collection, body.using, "evaluate"), None
    if body.vectors:
        places = Places("vectors[", range(len(body.vectors)), "]")
        queries = await gate.threads.on(READING, space.matrix, body.vectors, places)
    measured = await collection.read(Evaluate(space, queries, body.k, body.recall))
    return form.whole(asdict(measured))


async def fit(gate: Gate, form: Form, name: str, body: FitRequest) -> object:
    """The linear function of the vectors that best predicts a number or a boolean."""
    collection = await gate.for_reading(name, body.min_version)
    space, path = dense_space(collection, body.using, "fit"), parse_path(body.field, "field")
    found = await collection.read(FitField(space, path, body.filter, body.sparse))
    return form.whole(found._asdict() | {"vector": found.vector.tolist()})


def dense_space(collection: Collection, using: str | None, route: str) -> DenseSpace:
    space = collection.schema.space_or_default(using)
    if not isinstance(space, DenseSpace):
        message = f"{route} needs a dense vector, and {space.label} is {space.kind}"
        raise ApiError("invalid_request", message)
    return space


def _with_distances(collection: Collection, using: str | None, route: str) -> DenseSpace:
    space = dense_space(collection, using, route)
    if space.metric == "dot":
        message = f"{route} takes a radius, which has no meaning under the metric 'dot'"
        raise ApiError("invalid_request", message)
    return space
