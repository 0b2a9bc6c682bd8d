"""The answers of searches, and of the reads that measure distances."""

from typing import Literal

from pydantic import Field

from .common import Answer
from .points import Point


class Hit(Point):
    """A point that a query found. One dense search gives `distance`, and any other `score`."""

    distance: float | None = Field(None, description="Exact. Smaller is nearer.", examples=[0.0142])
    score: float | None = Field(None, description="Higher is better.")
    group: str | bool | int | float | None = Field(None, description="Its value of `group_by`.")
    highlights: dict[str, list[tuple[int, int]]] | None = Field(
        None, description="For each field, where the words found start and end, in code points."
    )


class Stats(Answer):
    """The work behind a query's hits."""

    plan: Literal["walk", "lsh", "scan", "exact"] = Field(
        description="What supplied the candidates: links, tables, all sketches or all vectors."
    )
    probes: int = Field(description="Buckets looked in.", examples=[750])
    candidates: int = Field(description="Points considered.", examples=[2400])
    expected_recall: float = Field(examples=[0.96])


class QueryAnswer(Answer):
    """One query's hits."""

    hits: list[Hit] = Field(description="Best first; ties in the order of their ids.")
    stats: Stats
    truncated: int = Field(0, description="The texts of `q` and `rerank` past a model's limit.")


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
    """The closest pairs, or if `groups` was asked for, the largest connected sets."""

    pairs: list[Pair] | None = Field(None, description="Nearest first.")
    groups: list[list[str]] | None = Field(None, description="Largest first.")
    truncated: bool = Field(description="Whether there were more than `limit`.")


class EvaluateAnswer(Answer):
    """Recall and latency, as measured on this collection."""

    queries: int = Field(examples=[200])
    k: int = Field(examples=[10])
    target: float = Field(description="The recall asked for.", examples=[0.95])
    recall: float = Field(description="Measured against an exact scan.", examples=[0.962])
    ask: float = Field(description="The lowest `recall` that met the target.", examples=[0.3])
    expected_recall: float = Field(description="What the index predicted.", examples=[0.958])
    median_ms: float = Field(examples=[0.08])
    p99_ms: float = Field(examples=[0.21])
    exact_ms: float = Field(description="The time of an exact scan.", examples=[7.5])
    candidates: float = Field(description="Points considered for a query.", examples=[2400])
    plans: dict[str, int] = Field(description="Queries by plan.", examples=[{"walk": 200}])


class FitAnswer(Answer):
    """A point's field is predicted by the product of its vector with `vector`, plus `intercept`."""

    vector: list[float] = Field(description="For `direction`.", examples=[[3.1, -0.4, 0, 12.5]])
    intercept: float = Field(examples=[1984.2])
    r2: float = Field(
        description="The share of the variance that is explained in held-out points.",
        examples=[0.62],
    )
    noise: float = Field(
        description="The standard deviation of what no linear function explains.", examples=[9.1]
    )
    penalty: float = Field(description="Of ridge or LASSO; 0 for least squares.", examples=[0])
    points: int = Field(description="How many it learnt from.", examples=[500])
