"""The answers of writes, and of the reads that look at stored points."""

from typing import Any, Literal

from pydantic import Field

from .common import Answer

Numbers = list[float] | str


class WriteAnswer(Answer):
    """A write that is on disk and searchable."""

    count: int = Field(description="How many points were written or deleted.", examples=[2])
    version: int = Field(description="The collection's version after the write.", examples=[1])
    truncated: int = Field(0, description="With `embed`: the points whose text was past the limit.")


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


class FieldInfo(Answer):
    """A path in the metadata."""

    path: str = Field(description="As a filter names it.", examples=["genre"])
    types: list[Literal["array", "boolean", "null", "number", "object", "string"]]
    points: int = Field(description="How many points have it.", examples=[2])
    distinct: int = Field(description="Exact below 2,048, and then to about 2%.", examples=[2])


class FieldsAnswer(Answer):
    """What the metadata holds."""

    fields: list[FieldInfo] = Field(description="In the order of their paths.")
    truncated: bool = Field(
        description="Whether there were too many, and the deepest are left out."
    )


class SparseVector(Answer):
    """Its indices ascend."""

    indices: list[int]
    values: Numbers


class Point(Answer):
    """It has what `include` names. `vectors` leaves out the names that the point lacks."""

    id: str = Field(examples=["a"])
    vector: Numbers | None = Field(None, examples=[[0.125, 0.875, 0.25, 0.0]])
    vectors: dict[str, Numbers | SparseVector | list[Numbers]] | None = None
    metadata: dict[str, Any] | None = Field(None, examples=[{"genre": "jazz", "year": 1994}])


class GetAnswer(Answer):
    """The points that were found, in the order asked."""

    points: list[Point]


class ScrollAnswer(GetAnswer):
    """One page of points."""

    next: str | None = Field(description="The `after` of the next page; null on the last.")
