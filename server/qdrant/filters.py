"""Qdrant's filters, as our filter tree."""

import math
import operator
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ...database.errors import ApiError
from ...database.filters import tree
from ...database.filters.paths import Item, Key, Path, Reading
from ...database.filters.times import instant
from ...database.filters.tree import Filter
from ...database.limits import MAX_FILTER_CONDITIONS, MAX_NESTING
from ...database.requests.body import Body, refusal
from ...database.requests.remembering import remembering
from ...database.state.uuids import usual
from .binding import UnboundFilter
from .geo import GeoBoundingBox, GeoPolygon, GeoRadius
from .ids import PointId
from .values import PayloadKey, Steps, invalid, validated_as

COMPARISONS = {"gt": operator.gt, "gte": operator.ge, "lt": operator.lt, "lte": operator.le}
MAX_OBJECTS = 3 * MAX_FILTER_CONDITIONS + 1  # a condition, its test, and a filter around it


def _keyword(value: object) -> object:
    if type(value) not in (str, int):
        raise refusal("invalid_filter", "must be a string or an integer; a range matches others")
    return value


def _scalar(value: object) -> object:
    return value if isinstance(value, bool) else _keyword(value)


def _limit(value: object) -> object:
    is_number = type(value) is int or (type(value) is float and math.isfinite(value))
    if not is_number and not (isinstance(value, str) and instant(value) is not None):
        raise refusal("invalid_filter", "must be a number or an RFC 3339 date")
    return value


Keywords = Annotated[list[Annotated[Any, PlainValidator(_keyword)]], Field(fail_fast=True)]
Limit = Annotated[Any, PlainValidator(_limit)]


class Match(Body):
    """A test of a field's keywords or words. It has exactly one field."""

    value: Annotated[Any, PlainValidator(_scalar)] | None = None
    any: Keywords | None = None
    except_: Keywords | None = Field(None, alias="except")
    text: str | None = None
    text_any: str | None = None
    phrase: str | None = None
    prefix: str | None = None
    substring: str | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(value is not None for value in vars(self).values()) != 1:
            raise refusal("invalid_filter", "must have exactly one field, such as 'value'")
        return self

    def at(self, path: Path) -> Filter:
        if self.value is not None or self.any is not None:
            values = [self.value] if self.any is None else self.any
            # Qdrant's 1 is not 1.0, as ours is; the keywords of a field leave its floats out.
            exact = (*path, Reading.KEYWORDS) if int in map(type, values) else path
            return tree.OneOf.of(exact, values)
        if self.except_ is not None:
            return tree.Except(tree.OneOf.of((*path, Reading.KEYWORDS), self.except_))
        if self.prefix is not None:
            return tree.StartsWith(path, self.prefix)
        if self.substring is not None:
            return tree.Contains(path, frozenset([self.substring]))
        wanted: Any = "any" if self.text_any else "phrase" if self.phrase else "all"
        return tree.Words(path, self.text or self.text_any or self.phrase or "", wanted)


class Range(Body):
    """Limits that one number, or one date, must lie within."""

    gt: Limit | None = None
    gte: Limit | None = None
    lt: Limit | None = None
    lte: Limit | None = None

    @model_validator(mode="after")
    def _one_type(self) -> Self:
        if len({isinstance(limit, str) for limit in self.limits().values()}) > 1:
            raise refusal("invalid_filter", "mixes numbers and dates")
        return self

    def limits(self) -> dict[str, Any]:
        return {name: limit for name, limit in vars(self).items() if limit is not None}

    def at(self, path: Path) -> Filter:
        limits = self.limits() or {"gt": -math.inf}
        if str in map(type, limits.values()):
            path = (*path, Reading.INSTANTS)
            limits = {name: instant(limit) for name, limit in limits.items()}
        bounds = (
            tree.Bound(limit, above=name.startswith("gt"), inclusive=name.endswith("e"))
            for name, limit in limits.items()
        )
        return tree.Compare(path, tuple(bounds))


class ValuesCount(Range):
    gt: int | None = None
    gte: int | None = None
    lt: int | None = None
    lte: int | None = None

    def at(self, path: Path) -> Filter:
        """A missing field has no values."""
        sizes = (*path, Reading.SIZES)
        if all(COMPARISONS[name](0, limit) for name, limit in self.limits().items()):
            return tree.Or((super().at(sizes), tree.Not(tree.Exists(sizes))))
        return super().at(sizes)


class Slice(Body):
    """One of `total` parts into which the points are dealt by their ids."""

    total: int
    index: int

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        if not 1 <= self.total < 2**32 or self.index < 0:
            raise refusal("invalid_filter", "needs a total from 1 to 2³² − 1 and an index from 0")
        if self.index >= self.total:
            raise invalid("must have an index that is less than its total")
        return self


class Keyed(Body):
    key: PayloadKey


class Nested(Keyed):
    """A filter that one object of a list must pass as a whole."""

    filter: "Clauses"

    def translated(self, depth: int) -> Filter:
        key = self.key[:-1] if self.key[-1] == Item(None) else self.key
        inner = self.filter.translated(depth)
        if any(isinstance(leaf, tree.HasId) for leaf in tree.leaves(inner)):
            raise ApiError("invalid_filter", "filter has has_id inside nested")
        return tree.Within((*key_path(key), Reading.OBJECTS), inner)


Conditions = Annotated[
    list["Condition"],
    Field(fail_fast=True),
    BeforeValidator(lambda value: [value] if isinstance(value, dict) else value),
]


class MinShould(Body):
    conditions: Conditions
    min_count: int = Field(ge=1)


class Clauses(Body):
    must: Conditions | None = None
    should: Conditions | None = None
    must_not: Conditions | None = None
    min_should: MinShould | None = None

    def translated(self, depth: int) -> Filter:
        """As our tree. `depth` is how deep in the outermost filter it stands."""
        if depth > MAX_NESTING:
            raise ApiError("invalid_filter", f"filter is nested more than {MAX_NESTING} deep")
        parts = self._parts(depth + 1)
        return parts[0] if len(parts) == 1 else tree.And(tuple(parts))

    def _parts(self, depth: int) -> list[Filter]:
        def each(conditions: list[Condition]) -> tuple[Filter, ...]:
            return tuple(condition.translated(depth) for condition in conditions)

        parts = [*each(self.must or [])]
        if self.should:
            parts.append(tree.Or(each(self.should)))
        if self.must_not:
            parts.append(tree.Not(tree.Or(each(self.must_not))))
        if self.min_should:
            parts.append(tree.AtLeast(each(self.min_should.conditions), self.min_should.min_count))
        return parts


class Condition(Clauses):
    """A test of a field or of the point, or a whole filter."""

    key: PayloadKey | None = None
    match: Match | None = None
    range: Range | None = None
    values_count: ValuesCount | None = None
    is_empty: bool | Keyed | None = None
    is_null: bool | Keyed | None = None
    has_id: Annotated[list[PointId], Field(fail_fast=True)] | None = None
    nested: Nested | None = None
    geo_bounding_box: GeoBoundingBox | None = None
    geo_radius: GeoRadius | None = None
    geo_polygon: GeoPolygon | None = None
    has_vector: str | None = None
    slice: Slice | None = None

    @property
    def _value_tests(self) -> list[Match | Range | GeoBoundingBox | GeoRadius | GeoPolygon]:
        areas = self.geo_bounding_box, self.geo_radius, self.geo_polygon
        return [test for test in (self.match, self.range, *areas) if test]

    @model_validator(mode="after")
    def _tests_have_a_key(self) -> Self:
        has_flag = isinstance(self.is_empty, bool) or isinstance(self.is_null, bool)
        if bool(self._value_tests or self.values_count or has_flag) != (self.key is not None):
            message = "must have 'key' together with a test, such as 'match' or 'range'"
            raise refusal("invalid_filter", message)
        return self

    def _of_field(self, path: Path) -> Filter:
        """As in Qdrant, the first test of the whole field decides, or else any test of a value."""
        if self.values_count:
            return self.values_count.at(path)
        for asked, build in ((self.is_empty, _is_empty), (self.is_null, _is_null)):
            if isinstance(asked, bool):
                return build(path) if asked else tree.Not(build(path))
        tests = tuple(test.at(path) for test in self._value_tests)
        return tests[0] if len(tests) == 1 else tree.Or(tests)

    def _parts(self, depth: int) -> list[Filter]:
        parts = super()._parts(depth)
        if self.key:
            parts.append(self._of_field(key_path(self.key)))
        for asked, build in ((self.is_empty, _is_empty), (self.is_null, _is_null)):
            if isinstance(asked, Keyed):
                parts.append(build(key_path(asked.key)))
        if self.has_id is not None:
            parts.append(tree.HasId(frozenset([*self.has_id, *map(usual, self.has_id)])))
        if self.has_vector is not None:
            parts.append(tree.HasVector(self.has_vector))
        if self.slice:
            parts.append(tree.InSlice(self.slice.index, self.slice.total))
        if self.nested:
            parts.append(self.nested.translated(depth))
        return parts


def key_path(key: Steps) -> Path:
    first, *rest = key
    assert isinstance(first, Key)
    return (first.name, *rest)


def _is_empty(path: Path) -> Filter:
    return tree.Not(ValuesCount(gt=0).at(path))


def _is_null(path: Path) -> Filter:
    return tree.OneOf.of(path, [None])


def _check_size(sent: object) -> None:
    """Refuses a huge filter before a model is made of each of its objects."""
    objects, pending = 0, [sent]
    while pending:
        value = pending.pop()
        if isinstance(value, list):
            pending += value
        elif isinstance(value, dict):
            pending += value.values()
            if (objects := objects + 1) > MAX_OBJECTS:
                raise tree.too_many_conditions()


@remembering
def _translated(sent: object, clauses: ValidatorFunctionWrapHandler) -> UnboundFilter:
    _check_size(sent)
    return UnboundFilter(tree.limited(clauses(sent).translated(1)))


QdrantFilter = Annotated[UnboundFilter, validated_as(Clauses), WrapValidator(_translated)]
