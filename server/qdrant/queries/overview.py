"""Routes that look at a collection as a whole: facets, and the distance matrix."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from orjson import Fragment
from pydantic import Field

from ....database.collections.gate import Gate
from ....database.filters.paths import Reading, field_names
from ....database.query.facets import Facets
from ....database.query.search.matrix import DistanceMatrix
from ....database.requests.body import Body
from ....database.runtime.answer_room import admit_answer
from ....database.runtime.deadlines import bulk
from ....database.runtime.threads import READING
from ...access import reads
from ...http.routing import RequestGate
from ..binding import bound, uuid_fields
from ..filters import QdrantFilter, key_path
from ..ids import shown
from ..routing import COLLECTION, POINTS, new_router
from ..spaces import space_named
from ..values import NoEffect, PayloadKey, Unsupported
from .requests import DEFAULT_LIMIT
from .results import as_json, exact_value
from .scores import scale_of

DEFAULT_SAMPLE, DEFAULT_NEIGHBOURS = 10, 3  # Qdrant's


class Row(NamedTuple):
    id: str
    neighbours: list[str]
    scores: list[float]


class FacetRequest(Body):
    """The commonest strings, integers and booleans of a field. The counts are always exact."""

    key: PayloadKey
    limit: int | None = Field(None, ge=1)
    filter: QdrantFilter | None = None
    exact: NoEffect = None
    shard_key: Unsupported = None


class MatrixRequest(Body):
    """The `limit` nearest to each of `sample` random points, among those points."""

    using: str | None = None
    filter: QdrantFilter | None = None
    sample: int | None = Field(None, ge=2)
    limit: int | None = Field(None, ge=1)
    shard_key: Unsupported = None

    @property
    def most_hits(self) -> int:
        return (self.sample or DEFAULT_SAMPLE) * (self.limit or DEFAULT_NEIGHBOURS)


routes = new_router()


@routes.post(COLLECTION + "/facet")
@reads
async def facet(gate: RequestGate, name: str, body: FacetRequest) -> object:
    """Equal counts come in the order of their values."""
    path, limit = (*key_path(body.key), Reading.DISCRETE), body.limit or DEFAULT_LIMIT
    collection = await gate.for_reading(name)
    of_uuids = field_names(path) in uuid_fields(collection.schema)
    filter = bound(body.filter, collection.schema)
    found = await collection.read(Facets(path, filter, limit, of_uuids))
    admit_answer(0, len(found.values))
    hits = ({"value": exact_value(value), "count": count} for value, count in found.values)
    return Fragment(await gate.threads.render(found.is_small, lambda: as_json({"hits": [*hits]})))


@routes.post(POINTS + "/search/matrix/pairs")
@reads
@bulk
async def matrix_pairs(gate: RequestGate, name: str, body: MatrixRequest) -> object:
    return Fragment(await gate.threads.on(READING, _as_pairs, await _neighbours(gate, name, body)))


@routes.post(POINTS + "/search/matrix/offsets")
@reads
@bulk
async def matrix_offsets(gate: RequestGate, name: str, body: MatrixRequest) -> object:
    return Fragment(
        await gate.threads.on(READING, _as_offsets, await _neighbours(gate, name, body))
    )


async def _neighbours(gate: Gate, name: str, body: MatrixRequest) -> Iterator[Row]:
    collection = await gate.for_reading(name)
    space = space_named(collection, body.using)
    sample, limit = body.sample or DEFAULT_SAMPLE, body.limit or DEFAULT_NEIGHBOURS
    filter = bound(body.filter, collection.schema)
    found = await collection.read(DistanceMatrix(space, filter, sample, limit))
    scale = scale_of(space)
    return (Row(id, hits.points.ids, scale.scores(hits.distances)) for id, hits in found.items())


def _as_pairs(rows: Iterable[Row]) -> bytes:
    pairs = [
        {"a": shown(row.id), "b": shown(other), "score": score}
        for row in rows
        for other, score in zip(row.neighbours, row.scores, strict=True)
    ]
    return as_json({"pairs": pairs})


def _as_offsets(found: Iterable[Row]) -> bytes:
    rows = list(found)
    offsets = {row.id: offset for offset, row in enumerate(rows)}
    return as_json(
        {
            "offsets_row": [offsets[row.id] for row in rows for _ in row.neighbours],
            "offsets_col": [offsets[other] for row in rows for other in row.neighbours],
            "scores": [score for row in rows for score in row.scores],
            "ids": [*map(shown, offsets)],
        }
    )
