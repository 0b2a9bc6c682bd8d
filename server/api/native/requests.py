"""The bodies of requests. An unknown field or a value of the wrong type is an error."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import core_schema

from ....index.lsh.settings import RANGES
from ...data.filters.mongo import parse_filter
from ...data.filters.tree import Filter
from ...data.points import Include
from ...data.schema import UNNAMED
from ...http.models import Body, refusal
from ...json_values import NO_METADATA, loads
from ...limits import (
    MAX_BATCH,
    MAX_DIM,
    MAX_K,
    MAX_NAME_LENGTH,
    MAX_PAIRS,
    MAX_VERSION,
    NAME_PATTERN,
)
from ...query.nearest import QueryOptions
from ..values import Id, Metadata, Vector

Metric = Literal["cosine", "l2", "dot", "l1"]
PointPart = Literal["metadata", "vector"]
Encoding = Literal["list", "base64"]

K = Annotated[int, Field(ge=1, le=MAX_K, description="How many neighbours to find.")]
Recall = Annotated[
    float,
    Field(gt=0, le=1, description="The share of the true answers to find, on average. 1 is exact."),
]
Radius = Annotated[float, Field(ge=0, description="A distance, in the collection's metric.")]
Ids = Annotated[list[Id], Field(max_length=MAX_BATCH, fail_fast=True)]
Vectors = Annotated[list[Vector], Field(max_length=MAX_BATCH, fail_fast=True)]
PointParts = Annotated[
    frozenset[PointPart],
    Field(strict=False, fail_fast=True, description="What to return of each point."),
]
MongoFilter = Annotated[
    Filter,
    # PlainValidator would also work out how to write a Filter, in each model, and slow the start.
    GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(parse_filter)),
    WithJsonSchema(
        {
            "type": "object",
            "description": "Conditions on metadata, in MongoDB's dialect: `$eq $ne $gt $gte $lt "
            "$lte $in $nin $exists $and $or $not` and dotted paths.",
            "examples": [{"genre": "jazz", "year": {"$gte": 1990}}],
        }
    ),
]


@cache
def included(parts: frozenset[PointPart]) -> Include:
    """A request's `include`, as a plan takes it."""
    return Include("metadata" in parts, (UNNAMED,) if "vector" in parts else ())


def _example(**body: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [body]})


def _setting(name: str, meaning: str) -> Any:
    """An optional whole number, whose range the engine checks."""
    least, most = RANGES[name]
    return Field(None, description=f"{meaning}. From {least} to {most:,}.")


def _addressable(name: str) -> str:
    if name in (".", ".."):
        raise refusal("invalid_request", "cannot be '.' or '..', which a URL cannot hold")
    return name


class Projection(Body):
    """The Johnson-Lindenstrauss map that is applied before hashing."""

    kind: Literal["srht", "gaussian", "sparse", "none"] | None = None
    dim: int | None = _setting("projection.dim", "How many coordinates it keeps")


class IndexSettings(Body):
    """What is left out is chosen from the size and dimension of the data."""

    tables: int | None = _setting("tables", "L, the number of hash tables")
    hashes: int | None = _setting("hashes", "k, the hashes that each table concatenates")
    polytope_dim: int | None = _setting("polytope_dim", "Coordinates in one cross-polytope hash")
    family: Literal["cross-polytope", "hyperplane", "p-stable"] | None = None
    rotation: Literal["hadamard", "gaussian", "discrete"] | None = None
    projection: Projection | None = None
    width: float | None = Field(None, description="The width of a p-stable bucket.")
    seed: int | None = _setting("seed", "Fixes the random hash functions")

    def given(self) -> dict[str, Any]:
        """Those that were not left out, as they are stored."""
        return self.model_dump(exclude_none=True)


class CreateRequest(Body):
    """A new collection."""

    model_config = _example(name="songs", dim=4, metric="cosine")

    name: Annotated[
        str,
        Field(min_length=1, max_length=MAX_NAME_LENGTH, pattern=NAME_PATTERN),
        AfterValidator(_addressable),
    ]
    dim: int = Field(ge=1, le=MAX_DIM, description="How many values each vector has.")
    metric: Metric = "cosine"
    index: IndexSettings | None = None


class RebuildRequest(Body):
    """How to build the index anew."""

    model_config = _example(index={"tables": 32}, wait=True)

    index: IndexSettings | None = Field(
        None, description="Replaces the settings asked for. Left out, they are kept."
    )
    wait: bool = Field(False, description="Answer only once the new index serves.")


class NewPoint(Body):
    """A point to add, or to put in the place of one with the same id."""

    id: Id
    vector: Vector
    metadata: Metadata = Field(default_factory=lambda: NO_METADATA)


class InsertRequest(Body):
    """Points to write, all or none."""

    model_config = _example(
        points=[
            {"id": "a", "vector": [0.1, 0.9, 0.2, 0], "metadata": {"genre": "jazz", "year": 1994}},
            {"id": "b", "vector": [0.8, 0.1, 0, 0.3], "metadata": {"genre": "folk", "year": 1971}},
        ]
    )
    long_list = "points"

    points: list[NewPoint] = Field(max_length=MAX_BATCH, fail_fast=True)


class TargetBody(Body):
    """What the writes to existing points share: how they name them."""

    ids: Ids | None = None
    filter: MongoFilter | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        return self.require_one_of("ids", "filter")

    @property
    def target(self) -> list[str] | Filter:
        """The ids, or the filter."""
        return self.filter or self.ids or []


class DeleteRequest(TargetBody):
    """Takes exactly one of `ids` and `filter`."""

    model_config = _example(ids=["b"])


class EditRequest(TargetBody):
    """Takes exactly one of `ids` and `filter`; and `replace`, or any of `set` and `unset`."""

    model_config = _example(ids=["a"], set={"liked": True}, unset=["year"])

    set: Metadata | None = Field(None, description="Top-level keys to add or overwrite.")
    unset: list[str] | None = Field(
        None, max_length=MAX_BATCH, fail_fast=True, description="Top-level keys to remove first."
    )
    replace: Metadata | None = Field(None, description="The whole new metadata; `{}` clears it.")

    @model_validator(mode="after")
    def _one_edit(self) -> Self:
        if (self.replace is None) == (self.set is None and self.unset is None):
            raise refusal("invalid_request", "must have 'replace', or else 'set' or 'unset'")
        return self

    def change(self) -> Callable[[dict[str, Any]], dict[str, Any]]:
        """The function from a point's metadata to its new metadata."""
        new = loads(self.replace or self.set or NO_METADATA)
        if self.replace is not None:
            return lambda _: dict(new)
        unset = frozenset(self.unset or ())
        return lambda old: {key: value for key, value in old.items() if key not in unset} | new


class ReadBody(Body):
    """What every read takes."""

    min_version: int | None = Field(
        None, ge=0, le=MAX_VERSION, description="See at least the write that returned this version."
    )


class CountRequest(ReadBody):
    """With no filter, every point is counted."""

    model_config = _example(filter={"genre": "jazz"})

    filter: MongoFilter | None = None


class FacetsRequest(ReadBody):
    """Which field's values to count, among which points."""

    model_config = _example(field="genre", limit=10)

    field: str = Field(description="A path, as in a filter.")
    filter: MongoFilter | None = None
    limit: int = Field(10, ge=1, le=MAX_BATCH, description="The most values to return.")


class PointsBody(ReadBody):
    """What the reads of whole points share."""

    include: PointParts = frozenset({"metadata", "vector"})
    encoding: Encoding = Field("list", description="The form in which vectors are returned.")


class GetRequest(PointsBody):
    """Points by id."""

    model_config = _example(ids=["a", "b"])

    ids: Ids


class ScrollRequest(PointsBody):
    """A page of the points that pass a filter."""

    model_config = _example(limit=100, filter={"genre": "jazz"})

    after: Id | None = Field(None, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, description="Any number, as long as the answer fits its limit.")
    filter: MongoFilter | None = None


class QueryBody(ReadBody):
    """The options of a query, alone or in a batch."""

    k: K = 10
    recall: Recall = 0.95
    exact: bool = Field(False, description="Measure the distance to every point.")
    filter: MongoFilter | None = None
    max_distance: float | None = Field(None, description="Leave out hits farther than this.")
    include: PointParts = frozenset({"metadata"})

    def options(self) -> QueryOptions:
        """As a plan takes them."""
        recall = 1.0 if self.exact else self.recall
        return QueryOptions(self.k, recall, self.filter, self.max_distance, included(self.include))


class QueryRequest(QueryBody):
    """Takes exactly one of `vector` and `id`."""

    model_config = _example(vector=[0.2, 0.8, 0.1, 0], k=5, filter={"year": {"$gte": 1990}})

    vector: Vector | None = None
    id: Id | None = Field(None, description="A stored point, which is left out of its own answer.")

    @model_validator(mode="after")
    def _one_query(self) -> Self:
        return self.require_one_of("vector", "id")


class BatchQueryRequest(QueryBody):
    """Many queries with the same options."""

    model_config = _example(vectors=[[0.2, 0.8, 0.1, 0], [0.9, 0, 0, 0.2]], k=1)
    long_list = "vectors"

    vectors: Vectors


class NearRequest(ReadBody):
    """The (R, c) query."""

    model_config = _example(vector=[0.2, 0.8, 0.1, 0], radius=0.05, c=2, success=0.99)

    vector: Vector
    radius: Radius
    c: float = Field(2, ge=1, description="A hit is never farther than `c` times `radius`.")
    success: float = Field(
        0.99, gt=0, le=1, description="The chance of a hit when a point lies within `radius`."
    )


class DuplicatesRequest(ReadBody):
    """Which pairs count as duplicates, and how many to return."""

    model_config = _example(radius=0.02, limit=100)

    radius: Radius
    recall: Recall = 0.95
    limit: int = Field(10_000, ge=1, le=MAX_PAIRS, description="The most pairs to return.")


class EvaluateRequest(ReadBody):
    """The queries and the target to measure with."""

    model_config = _example(k=10, recall=0.95)
    long_list = "vectors"

    vectors: Vectors | None = Field(
        None, min_length=1, description="Queries. Left out, stored points are sampled."
    )
    k: K = 10
    recall: Recall = 0.95
