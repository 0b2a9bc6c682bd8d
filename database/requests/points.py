"""The bodies that write points, and read them back."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from ..errors import ApiError, quoted
from ..filters.mongo import parse_path
from ..filters.tree import Filter
from ..json_values import NO_METADATA, loads
from ..limits import MAX_BATCH, MAX_VECTOR_NAMES
from ..state.schema import Schema
from ..state.vectors.spaces import UNNAMED, Value
from ..writes.vectors import Given, SetVectors
from ..writes.whole_points import Insert
from .body import Body, refusal
from .collections import VectorName
from .common import Encoding, FieldPath, Ids, MongoFilter, PointsBody, ReadBody, example
from .editing import assignments_of, with_set, with_unset
from .selecting import selector_of
from .values import After, AnyVector, Id, Metadata, Vector


class PointVectors(Body):
    """Some vectors of a point."""

    id: Id
    vector: Vector | None = None
    vectors: dict[VectorName, AnyVector | None] | None = Field(None, max_length=MAX_VECTOR_NAMES)


class NewPoint(PointVectors):
    """A point to add, or to put in the place of one with the same id."""

    metadata: Metadata = Field(default_factory=lambda: NO_METADATA)


def _given(points: Sequence[PointVectors], unnamed: dict[int, Value | None]) -> dict[str, Given]:
    named: dict[str, dict[int, Value | None]] = defaultdict(dict)
    for i, point in enumerate(points):
        for name, value in point.vectors.items() if point.vectors else ():
            named[name][i] = value
    given = {
        name: Given.of(named[name], ("points[", f"].vectors[{quoted(name)}]")) for name in named
    }
    return {UNNAMED: Given.of(unnamed, ("points[", "].vector"))} | given if unnamed else given


def _require_vector(schema: Schema, lacking: Sequence[int]) -> None:
    """Where no name was declared, a missing vector is more likely a mistake than meant."""
    if lacking and not schema.declares_vectors:
        raise ApiError("invalid_request", f"points[{lacking[0]}].vector is required")


class InsertRequest(Body):
    """Points to write, all or none."""

    model_config = example(
        points=[
            {"id": "a", "vector": [0.1, 0.9, 0.2, 0], "metadata": {"genre": "jazz", "year": 1994}},
            {"id": "b", "vector": [0.8, 0.1, 0, 0.3], "metadata": {"genre": "folk", "year": 1971}},
        ]
    )
    long_list = "points"

    points: list[NewPoint] = Field(max_length=MAX_BATCH, fail_fast=True)

    def write(self, schema: Schema) -> Insert:
        points = self.points
        given = _given(points, {i: p.vector for i, p in enumerate(points) if p.vector is not None})
        insert = Insert.of(schema, [p.id for p in points], given, [p.metadata for p in points])
        if lacking := insert.batch.lacking:
            _require_vector(
                schema, [i for i, p in enumerate(points) if p.id in lacking and not p.vector]
            )
        return insert


class VectorsRequest(Body):
    """Vectors to set on existing points, all or none. Null removes one."""

    model_config = example(points=[{"id": "a", "vector": [0.1, 0.8, 0.3, 0]}])
    long_list = "points"

    points: list[PointVectors] = Field(max_length=MAX_BATCH, fail_fast=True)

    def write(self, schema: Schema) -> SetVectors:
        points = self.points
        given = _given(
            points, {i: p.vector for i, p in enumerate(points) if "vector" in p.model_fields_set}
        )
        write = SetVectors.of(schema, [point.id for point in points], given)
        _require_vector(schema, [i for each in given.values() for i in each.removed])
        return write


class TargetBody(Body):
    """What the writes to existing points share: how they name them."""

    ids: Ids | None = None
    filter: MongoFilter | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        return self.require_one_of("ids", "filter")

    @property
    def target(self) -> list[str] | Filter:
        return self.filter or self.ids or []


class DeleteRequest(TargetBody):
    """Takes exactly one of `ids` and `filter`."""

    model_config = example(ids=["b"])


class EditRequest(TargetBody):
    """Takes exactly one of `ids` and `filter`; and `replace`, or any of `set` and `unset`."""

    model_config = example(ids=["a"], set={"liked": True}, unset=["year"])

    set: Metadata | None = Field(None, description="Paths to add or overwrite.")
    unset: list[str] | None = Field(
        None, max_length=MAX_BATCH, fail_fast=True, description="Paths to remove first."
    )
    replace: Metadata | None = Field(None, description="The whole new metadata; `{}` clears it.")

    @model_validator(mode="after")
    def _one_edit(self) -> Self:
        if (self.replace is None) == (self.set is None and self.unset is None):
            raise refusal("invalid_request", "must have 'replace', or else 'set' or 'unset'")
        return self

    def change(self) -> Callable[[dict[str, Any]], dict[str, Any]]:
        new = loads(self.replace or self.set or NO_METADATA)
        if self.replace is not None:
            return lambda _: dict(new)
        assignments = assignments_of(new)
        unset = selector_of(
            parse_path(path, f"unset[{i}]") for i, path in enumerate(self.unset or ())
        )
        return lambda old: with_set(with_unset(old, unset) if unset else old, assignments)


class CountRequest(ReadBody):
    """With no filter, every point is counted."""

    model_config = example(filter={"genre": "jazz"})

    filter: MongoFilter | None = None


class FacetsRequest(ReadBody):
    """Which field's values to count, among which points."""

    model_config = example(field="genre", limit=10)

    field: FieldPath
    filter: MongoFilter | None = None
    limit: int = Field(10, ge=1, le=MAX_BATCH, description="The most values to return.")


class StoredPointsBody(PointsBody):
    """What `get` and `scroll` share."""

    encoding: Encoding = Field("list", description="The form in which vectors are returned.")


class GetRequest(StoredPointsBody):
    """Points by id."""

    model_config = example(ids=["a", "b"])

    ids: Ids


class OrderBy(Body):
    """Numbers come first, then times, other strings and booleans; or the reverse."""

    field: FieldPath
    descending: bool = False


class ScrollRequest(StoredPointsBody):
    """A page of the points that pass a filter."""

    model_config = example(limit=100, filter={"genre": "jazz"})

    after: After | None = Field(None, description="The `next` of the page before.")
    limit: int = Field(100, ge=1, description="Any number, as long as the answer fits its limit.")
    filter: MongoFilter | None = None
    order_by: OrderBy | None = Field(None, description="Points that lack the field come last.")
