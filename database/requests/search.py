"""The bodies of searches, and of the reads that measure distances."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..limits import (
    MAX_BATCH,
    MAX_EXAMPLES,
    MAX_HITS,
    MAX_K,
    MAX_PAIRS,
    MAX_SEARCHES,
    MAX_TEXT_FIELDS,
    MAX_TEXT_LENGTH,
)
from ..query.ranking.ranker import Ranker
from .body import Body, refusal
from .common import (
    FieldPath,
    Ids,
    ModelName,
    MongoFilter,
    PointParts,
    PointsBody,
    ReadBody,
    example,
)
from .values import AnyVector, Example, Id, Vector

K = Annotated[int, Field(ge=1, le=MAX_K, description="How many neighbours to find.")]
Recall = Annotated[
    float,
    Field(gt=0, le=1, description="The share of the true answers to find, on average. 1 is exact."),
]
Radius = Annotated[float, Field(ge=0, description="A distance, in the collection's metric.")]
Using = Annotated[str, Field(description="A vector's name. Not needed where there is only one.")]
Examples = Annotated[list[Example], Field(max_length=MAX_EXAMPLES, fail_fast=True)]
Words = Annotated[str, Field(max_length=MAX_TEXT_LENGTH)]
MOST_WEIGHT = 1e6  # keeps a sum of credits finite


class Sought(Body):
    """What a search looks for. It may have `text`, and one of the other kinds."""

    vector: AnyVector | None = None
    q: Words | None = Field(
        None, description="A text to embed. Outside `searches`, also its words."
    )
    id: Id | None = Field(None, description="A stored point, which is left out of the answer.")
    like: Examples | None = Field(None, min_length=1, description="Search near the mean of these.")
    unlike: Examples | None = Field(None, description="And away from these.")
    direction: Vector | None = Field(None, description="Find the highest products with this.")
    text: dict[FieldPath, Words] | None = Field(
        None, min_length=1, max_length=MAX_TEXT_FIELDS, description="Words for each field, by BM25."
    )

    @property
    def has_vector(self) -> bool:
        return (self.vector, self.q, self.id, self.like, self.direction).count(None) < 5

    def _check_sought(self, otherwise: object, wanted: str) -> None:
        given = 5 - (self.vector, self.q, self.id, self.like, self.direction).count(None)
        if self.unlike and not self.like:
            raise refusal("invalid_request", "has 'unlike', which needs 'like'")
        if given > 1 or not (given or self.text or otherwise):
            reason = f"must have exactly one of 'vector' and 'id', or else {wanted}"
            raise refusal("invalid_request", reason)


class InnerSearch(Sought):
    """One of the searches that are fused."""

    using: Using | None = None
    k: K | None = Field(None, description="How many hits it gives. Left out: at least 100.")
    filter: MongoFilter | None = None
    weight: float = Field(1, ge=0, le=MOST_WEIGHT, description="Multiplies its share of a score.")

    @model_validator(mode="after")
    def _one_search(self) -> Self:
        self._check_sought(None, "'q', 'like', 'direction' or 'text'")
        if self.text and (self.has_vector or self.using is not None):
            raise refusal(
                "invalid_request", "has both 'text' and a vector; give each its own search"
            )
        return self


class Rescore(Body):
    """Orders the best candidates by another vector, exactly."""

    vector: AnyVector
    using: Using | None = None
    k: K | None = Field(None, description="The candidates. Left out: 5 a hit, at least 100.")


class Rerank(Body):
    """Orders the best candidates by a cross-encoder, against `q` or the words of `text`."""

    model: ModelName
    field: FieldPath | None = Field(None, description="What it reads. Left out: what is searched.")
    k: K | None = Field(None, description="The candidates. Left out: at least 100.")

    _ranker: Ranker

    def by(self, ranker: Ranker) -> Self:
        prepared = self.model_copy()
        prepared._ranker = ranker
        return prepared

    @property
    def ranker(self) -> Ranker:
        return self._ranker


class QueryBody(PointsBody):
    """The options of a query, alone or in a batch."""

    k: K = 10
    recall: Recall = 0.95
    exact: bool = Field(False, description="Measure the distance to every point.")
    filter: MongoFilter | None = None
    max_distance: float | None = Field(None, description="Leave out dense hits farther than this.")
    include: PointParts = frozenset({"metadata"})
    using: Using | None = None
    group_by: FieldPath | None = Field(None, description="`k` then counts groups.")
    group_size: K = Field(1, description="The most hits in a group.")
    diversity: float | None = Field(None, ge=0, le=1, description="Maximal marginal relevance.")
    offset: int = Field(0, ge=0, le=MAX_HITS, description="How many hits, or groups, to skip.")
    rerank: Rerank | None = None
    fuzzy: bool = Field(False, description="A word that no point has finds those a slip away.")
    highlight: bool = Field(False, description="Say where in each hit the words were found.")


class QueryRequest(QueryBody, Sought):
    """If it has more than one of a vector, `text` and `searches`, their hits are fused."""

    model_config = example(vector=[0.2, 0.8, 0.1, 0], k=5, filter={"year": {"$gte": 1990}})

    searches: list[InnerSearch] | None = Field(
        None, min_length=1, max_length=MAX_SEARCHES, fail_fast=True
    )
    fusion: Literal["rrf", "dbsf"] | None = Field(
        None, description="Left out: `rrf`, but for `q` its own."
    )
    rescore: Rescore | None = None

    @property
    def needs_models(self) -> bool:
        inner = self.searches and any(each.q is not None for each in self.searches)
        return bool(self.q is not None or self.rerank or inner)

    @model_validator(mode="after")
    def _one_query(self) -> Self:
        self._check_sought(self.searches, "'q', 'like', 'direction', 'text' or 'searches'")
        return self


class BatchQueryRequest(QueryBody):
    """Takes exactly one of `vectors`, `ids` and `queries`.

    Its options apply to each. One of `queries` may have its own, and must pass both filters.
    """

    model_config = example(vectors=[[0.2, 0.8, 0.1, 0], [0.9, 0, 0, 0.2]], k=1)
    long_list = "vectors"

    vectors: list[AnyVector] | None = Field(None, max_length=MAX_BATCH, fail_fast=True)
    ids: Ids | None = None
    queries: list[QueryRequest] | None = Field(None, max_length=MAX_BATCH, fail_fast=True)

    @model_validator(mode="after")
    def _one_list(self) -> Self:
        if [self.vectors, self.ids, self.queries].count(None) != 2:
            raise refusal(
                "invalid_request", "must have exactly one of 'vectors', 'ids' and 'queries'"
            )
        if self.rerank and self.queries is None:
            raise refusal("invalid_request", "has 'rerank', which needs the words of 'queries'")
        return self


class NearRequest(ReadBody):
    """The (R, c) query."""

    model_config = example(vector=[0.2, 0.8, 0.1, 0], radius=0.05, c=2, success=0.99)

    vector: Vector
    using: Using | None = None
    radius: Radius
    c: float = Field(2, ge=1, description="A hit is never farther than `c` times `radius`.")
    success: float = Field(
        0.99, gt=0, le=1, description="The chance of a hit when a point lies within `radius`."
    )


class DuplicatesRequest(ReadBody):
    """Which pairs count as duplicates, and how many to return."""

    model_config = example(radius=0.02, limit=100)

    radius: Radius
    recall: Recall = 0.95
    limit: int = Field(
        10_000, ge=1, le=MAX_PAIRS, description="The most pairs or groups to return."
    )
    filter: MongoFilter | None = None
    using: Using | None = None
    groups: bool = Field(False, description="Return connected sets, and not pairs.")


class EvaluateRequest(ReadBody):
    """The queries and the target to measure with."""

    model_config = example(k=10, recall=0.95)
    long_list = "vectors"

    vectors: list[Vector] | None = Field(
        None,
        min_length=1,
        max_length=MAX_BATCH,
        fail_fast=True,
        description="Queries. Left out, `evaluate` samples stored points, and `tune` live ones.",
    )
    using: Using | None = None
    k: K = 10
    recall: Recall = 0.95


class TuneRequest(EvaluateRequest):
    """The queries to fit to, and the searches that the tuning is for."""

    model_config = example(vectors=[[0.1, 0.2, 0.3, 0.4], [0.4, 0.1, 0.0, 0.2]], k=10, recall=0.95)

    recall: float = Field(0.95, gt=0, lt=1, description="The share of the true answers to find.")


class FitRequest(ReadBody):
    """What to predict, and which points to learn from."""

    model_config = example(field="year")

    field: FieldPath
    filter: MongoFilter | None = None
    using: Using | None = None
    sparse: bool = Field(False, description="Use few of the dimensions: LASSO.")
