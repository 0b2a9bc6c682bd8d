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
    name: str
    dim: int
    metric: str
    count: int
    version: int
    index: IndexInfo


@dataclass(frozen=True, kw_only=True)
class Written:
    count: int  # points written or deleted
    version: int  # for a query's `min_version`


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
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
    next: str | None  # the `after` of the next page


@dataclass(frozen=True, kw_only=True)
class Hit:
    id: str
    distance: float
    metadata: Json | None  # None where `include` leaves it out, as for `vector`
    vector: Vectors | None


@dataclass(frozen=True, kw_only=True)
class Stats:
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
        return [hit.id for hit in self.hits]

    @property
    def distances(self) -> NDArray[np.float64]:
        return np.array([hit.distance for hit in self.hits], np.float64)

    def __len__(self) -> int:
        return len(self.hits)

    def __getitem__(self, place: int) -> Hit:
        return self.hits[place]

    def __iter__(self) -> Iterator[Hit]:
        return iter(self.hits)


@dataclass(frozen=True, kw_only=True)
class Pair:
    a: str
    b: str
    distance: float


@dataclass(frozen=True, kw_only=True)
class Duplicates:
    pairs: list[Pair]
    truncated: bool


@dataclass(frozen=True, kw_only=True)
class Evaluation:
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


def built(kind: type[Result], answer: Json, **parsed: Any) -> Result:
    return kind(**{name: answer.get(name) for name in kind.__annotations__} | parsed)


def collection(answer: Json) -> Collection:
    index = answer["index"]
    details = built(IndexInfo, index, settings=_given(index), asked=_given(index["asked"]))
    return built(Collection, answer, index=details)


def _given(index: Json) -> Json:
    return {name: index[name] for name in _SETTINGS if index.get(name) is not None}


def columns(points: list[Json]) -> Json:
    """The fields of `Points`, from points whose vectors are base64."""
    return {
        "ids": [point["id"] for point in points],
        "vectors": unpack([point["vector"] for point in points]),
        "metadata": [point["metadata"] for point in points],
    }


def neighbours(hits: list[Json], stats: Json) -> Neighbours:
    def hit(item: Json) -> Hit:
        vector = np.array(item["vector"], np.float32) if "vector" in item else None
        return Hit(
            id=item["id"], distance=item["distance"], metadata=item.get("metadata"), vector=vector
        )

    return Neighbours(hits=list(map(hit, hits)), stats=built(Stats, stats))
