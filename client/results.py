"""What the client returns. A field that a newer server adds is passed over."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .wire import Vectors, unpack

Json = dict[str, Any]
Result = TypeVar("Result")

_SETTINGS = (
    "tables",
    "hashes",
    "polytope_dim",
    "family",
    "rotation",
    "projection",
    "width",
    "seed",
)


@dataclass(frozen=True, kw_only=True)
class IndexInfo:
    """A collection's index: its settings, its sizes, and whether it is being built."""

    settings: Json  # in force, in the form that `rebuild` takes
    asked: Json  # those of them that were given and not chosen
    state: str  # loading, ready or rebuilding
    progress: float | None
    reason: str | None
    error: str | None
    segments: int
    tail: int
    deleted: int
    memory_bytes: int
    drift: float
    bucket_sizes: list[int]
    largest_bucket: int
    shards: int


@dataclass(frozen=True, kw_only=True)
class Collection:
    """What the server says of a collection at one moment. It holds none of the points."""

    name: str
    dim: int
    metric: str
    count: int
    version: int
    index: IndexInfo


@dataclass(frozen=True, kw_only=True)
class Written:
    """The outcome of an insert, a delete or an edit of metadata."""

    count: int  # points written or deleted
    version: int  # for a query's `min_version`


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
    """One stored point. Its id is a string, even if it was inserted as an integer."""

    id: str
    vector: Vectors
    metadata: Json


@dataclass(frozen=True, kw_only=True, eq=False)
class Points:
    """Points as columns, which is how `insert` takes them. Iterating gives each `Point`."""

    ids: list[str]
    vectors: Vectors
    metadata: list[Json]

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, place: int) -> Point:
        return Point(id=self.ids[place], vector=self.vectors[place], metadata=self.metadata[place])

    def __iter__(self) -> Iterator[Point]:
        return map(self.__getitem__, range(len(self)))


@dataclass(frozen=True, kw_only=True, eq=False)
class Page(Points):
    """One page of `scroll`. Its `next` is None if it is the last."""

    next: str | None  # the `after` of the next page


@dataclass(frozen=True, kw_only=True)
class Hit:
    """A point that a query found, with its exact distance from the query. Smaller is nearer."""

    id: str
    distance: float
    metadata: Json | None  # None where `include` leaves it out, as for `vector`
    vector: Vectors | None


@dataclass(frozen=True, kw_only=True)
class Stats:
    """How a query was answered, and what share of the true neighbours it should have found."""

    plan: str  # lsh, scan or exact
    probes: int
    candidates: int
    expected_recall: float


@dataclass(frozen=True, kw_only=True)
class Neighbours:
    """One query's answer, nearest first. Iterating gives each `Hit`."""

    hits: list[Hit]
    stats: Stats

    @property
    def ids(self) -> list[str]:
        """The id of each hit, nearest first."""
        return [hit.id for hit in self.hits]

    @property
    def distances(self) -> NDArray[np.float64]:
        """The distance of each hit from the query, in the order of `ids`."""
        return np.array([hit.distance for hit in self.hits], np.float64)

    def __len__(self) -> int:
        return len(self.hits)

    def __getitem__(self, place: int) -> Hit:
        return self.hits[place]

    def __iter__(self) -> Iterator[Hit]:
        return iter(self.hits)


@dataclass(frozen=True, kw_only=True)
class Pair:
    """The ids of two stored points that lie close together. `b` is the later of the two."""

    a: str
    b: str
    distance: float


@dataclass(frozen=True, kw_only=True)
class Duplicates:
    """Close pairs, nearest first. `truncated` says that there were more than the limit."""

    pairs: list[Pair]
    truncated: bool


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """The recall and the latency that the server measured when it was asked for `target`."""

    queries: int
    k: int
    target: float
    recall: float
    expected_recall: float
    median_ms: float
    p99_ms: float
    exact_ms: float
    candidates: float
    plans: dict[str, int]


def from_answer(kind: type[Result], answer: Json, **parsed: Any) -> Result:
    """A result from the answer's fields of the same names. Those in `parsed` take their place."""
    return kind(**{name: answer.get(name) for name in kind.__annotations__} | parsed)


def parse_collection(answer: Json) -> Collection:
    """Reads the server's description of a collection."""
    index = answer["index"]
    details = from_answer(IndexInfo, index, settings=_given(index), asked=_given(index["asked"]))
    return from_answer(Collection, answer, index=details)


def _given(index: Json) -> Json:
    return {name: index[name] for name in _SETTINGS if index.get(name) is not None}


def parse_columns(points: list[Json]) -> Json:
    """The fields of `Points`, from points whose vectors are base64."""
    return {
        "ids": [point["id"] for point in points],
        "vectors": unpack([point["vector"] for point in points]),
        "metadata": [point["metadata"] for point in points],
    }


def parse_neighbours(hits: list[Json], stats: Json) -> Neighbours:
    """Reads one query's answer, in which any vectors are lists of numbers."""

    def hit(item: Json) -> Hit:
        vector = np.array(item["vector"], np.float32) if "vector" in item else None
        return Hit(
            id=item["id"], distance=item["distance"], metadata=item.get("metadata"), vector=vector
        )

    return Neighbours(hits=list(map(hit, hits)), stats=from_answer(Stats, stats))
