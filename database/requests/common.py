"""The fields that many requests share."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, WithJsonSchema

from ..filters.mongo import parse_filter, parse_path
from ..filters.tree import Filter
from ..limits import MAX_BATCH, MAX_FILTER_FIELDS, MAX_NAME_LENGTH, MAX_VERSION, NAME_PATTERN
from ..state.points import Include
from ..state.schema import Schema
from .body import Body, refusal
from .remembering import remembering
from .selecting import Selector, selector_of
from .values import Id, plainly

Metric = Literal["cosine", "l2", "dot", "l1"]
PointPart = Literal["metadata", "vector", "vectors"]
Encoding = Literal["list", "base64"]

Ids = Annotated[list[Id], Field(max_length=MAX_BATCH, fail_fast=True)]
PointParts = Annotated[
    frozenset[PointPart],
    Field(
        strict=False,
        fail_fast=True,
        description="What to return of each point. `vector` and `vectors` both mean all of them.",
    ),
]
FieldPath = Annotated[str, Field(description="A path in the metadata, as in a filter.")]
ModelName = Annotated[str, Field(description="A name that `GET /v1/models` lists.")]
MongoFilter = Annotated[
    Filter,
    plainly(remembering(parse_filter)),
    WithJsonSchema(
        {
            "type": "object",
            "description": "Conditions on metadata, in MongoDB's dialect: `$eq $ne $gt $gte $lt "
            "$lte $in $nin $exists $and $or $not` and dotted paths.",
            "examples": [{"genre": "jazz", "year": {"$gte": 1990}}],
        }
    ),
]


def example(**body: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [body]})


def _addressable(name: str) -> str:
    if name in (".", ".."):
        raise refusal("invalid_request", "cannot be '.' or '..', which a URL cannot hold")
    return name


NewName = Annotated[
    str,
    Field(min_length=1, max_length=MAX_NAME_LENGTH, pattern=NAME_PATTERN),
    AfterValidator(_addressable),
]


class ReadBody(Body):
    """What every read takes."""

    min_version: int | None = Field(
        None, ge=0, le=MAX_VERSION, description="See at least the write that returned this version."
    )


class PointsBody(ReadBody):
    """What the reads that return points share."""

    include: PointParts = frozenset({"metadata", "vector"})
    fields: list[FieldPath] | None = Field(
        None, max_length=MAX_FILTER_FIELDS, fail_fast=True, description="The metadata to return."
    )

    def included(self, schema: Schema) -> Include:
        parts = self.include
        vectors = tuple(schema.spaces) if "vector" in parts or "vectors" in parts else ()
        return Include("metadata" in parts or self.fields is not None, vectors)

    @property
    def selector(self) -> Selector | None:
        if self.fields is None:
            return None
        return selector_of(parse_path(path, f"fields[{i}]") for i, path in enumerate(self.fields))
