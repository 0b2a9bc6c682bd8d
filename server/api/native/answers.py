"""The bodies of answers.

Those that carry points are written by `rendering`, which splices stored JSON in unparsed. For
them these classes are the schema, and the tests hold the two together.
"""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from ...collections.description import CollectionDescription
from .requests import IndexSettings, Metric

IndexState = Literal["loading", "ready", "rebuilding"]


class Answer(BaseModel):
    """What every answer's schema builds on: it has no fields but those listed."""

    model_config = ConfigDict(extra="forbid")


class Problem(Answer):
    """Why a request was refused."""

    code: str = Field(description="Stable, for programs.", examples=["dimension_mismatch"])
    message: str = Field(examples=["points[3].vector has 383 values; 'docs' takes 384"])


class ErrorAnswer(Answer):
    """The body of every 4xx and 5xx."""

    error: Problem


class Health(Answer):
    """A probe's success."""

    status: Literal["ok"]


class IndexInfo(IndexSettings):
    """The settings in force, the index's sizes, and what it is doing."""

    asked: IndexSettings = Field(description="The settings that were given rather than chosen.")
    state: IndexState
    progress: float | None = Field(description="From 0 to 1 while rebuilding.")
    reason: str | None = Field(
        description="Why it is rebuilding: requested, growth, drift, deletions or segments."
    )
    error: str | None = Field(description="Why the last load or rebuild failed, if it did.")
    segments: int
    tail: int = Field(description="Recent points that are scanned, not yet hashed.")
    deleted: int = Field(description="Deleted or replaced points that still take memory.")
    memory_bytes: int
    drift: float = Field(
        description="The Rényi divergence of recent points from those at the last build."
    )
    bucket_sizes: list[int] = Field(description="How many buckets hold 0, 1, 2-3, 4-7, ... points.")
    largest_bucket: int
    shards: int = Field(description="How many parts the index is in: 1 without `--dask`.")


class CollectionInfo(Answer):
    """A collection, and the state of its index."""

    name: str = Field(examples=["songs"])
    dim: int = Field(examples=[4])
    metric: Metric
    count: int = Field(description="How many points it holds.", examples=[2])
    version: int = Field(description="Rises by one with each write.", examples=[1])
    index: IndexInfo

    @classmethod
    def of(cls, found: CollectionDescription) -> Self:
        """Flattens what is known of its index into one object."""
        index = vars(found.index) | vars(found.activity) | {**found.index.settings}
        index |= {"asked": found.asked, "shards": found.shards}
        return cls.model_validate(vars(found) | {"index": index}, extra="ignore")


class CollectionList(Answer):
    """Every collection, in the order of their names."""

    collections: list[CollectionInfo]


class WriteAnswer(Answer):
    """A write that is on disk and searchable."""

    count: int = Field(description="How many points were written or deleted.", examples=[2])
    version: int = Field(description="The collection's version after the write.", examples=[1])


class CountAnswer(Answer):
    """An exact count."""

    count: int = Field(description="How many points match.", examples=[2])


class Facet(Answer):
    """A value, and how many points have it."""

    value: str | bool | int | float = Field(examples=["jazz"])
    count: int = Field(examples=[2])


class FacetsAnswer(Answer):
    """The commonest values of a field."""

    values: list[Facet] = Field(description="Commonest first; equal counts by value.")
    distinct: int = Field(description="How many different values there are in all.", examples=[2])


class Point(Answer):
    """`vector` and `metadata` are present where `include` names them."""

    id: str = Field(examples=["a"])
    vector: list[float] | str | None = Field(None, examples=[[0.125, 0.875, 0.25, 0.0]])
    metadata: dict[str, Any] | None = Field(None, examples=[{"genre": "jazz", "year": 1994}])


class GetAnswer(Answer):
    """The points that were found, in the order asked."""

    points: list[Point]


class ScrollAnswer(GetAnswer):
    """One page of points."""

    next: str | None = Field(description="The `after` of the next page; null on the last.")


class Hit(Point):
    """A point that a query found."""

    distance: float = Field(description="Exact. Smaller is nearer.", examples=[0.0142])


class Stats(Answer):
    """The work behind a query's hits."""

    plan: Literal["lsh", "scan", "exact"] = Field(
        description="What supplied the candidates: the hash tables, every sketch, or every vector."
    )
    probes: int = Field(description="Buckets looked in.", examples=[750])
    candidates: int = Field(description="Points considered.", examples=[2400])
    expected_recall: float = Field(examples=[0.96])


class QueryAnswer(Answer):
    """One query's hits."""

    hits: list[Hit] = Field(description="Nearest first; equal distances in the order of their ids.")
    stats: Stats


class BatchQueryAnswer(Answer):
    """An answer for each query, in the order asked."""

    results: list[QueryAnswer]


class NearHit(Answer):
    """A point within `c` times the radius."""

    id: str = Field(examples=["a"])
    distance: float = Field(examples=[0.0142])


class NearAnswer(Answer):
    """`hit` is null if no point was found near enough."""

    hit: NearHit | None
    stats: Stats


class Pair(Answer):
    """Two points within the radius of each other."""

    a: str = Field(examples=["a"])
    b: str = Field(description="The later of the two ids.", examples=["b"])
    distance: float = Field(examples=[0.0142])


class DuplicatesAnswer(Answer):
    """The closest pairs."""

    pairs: list[Pair] = Field(description="Nearest first.")
    truncated: bool = Field(description="Whether there were more pairs than `limit`.")


class EvaluateAnswer(Answer):
    """Recall and latency, as measured on this collection."""

    queries: int = Field(examples=[200])
    k: int = Field(examples=[10])
    target: float = Field(description="The recall asked for.", examples=[0.95])
    recall: float = Field(description="Measured against an exact scan.", examples=[0.962])
    expected_recall: float = Field(description="What the index predicted.", examples=[0.958])
    median_ms: float = Field(examples=[0.08])
    p99_ms: float = Field(examples=[0.21])
    exact_ms: float = Field(description="The time of an exact scan.", examples=[7.5])
    candidates: float = Field(description="Points considered for a query.", examples=[2400])
    plans: dict[str, int] = Field(description="Queries by plan.", examples=[{"lsh": 200}])
