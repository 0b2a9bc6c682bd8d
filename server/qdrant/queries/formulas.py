"""Qdrant's formulas, as our expressions."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from ....database.filters.paths import Path
from ....database.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_TERMS
from ....database.query.ranking import formula
from ....database.query.ranking.formula import Expression
from ....database.requests.body import Body, refusal
from ....database.state.schema import Schema
from ..binding import UnboundFilter
from ..filters import Condition, QdrantFilter, key_path
from ..values import steps

SCORE = re.compile(r"\$score(?:\[([0-9]{1,19})\])?")
DECAYS = {"lin_decay": "linear", "exp_decay": "exponential", "gauss_decay": "gaussian"}
CONDITION_FIELDS = frozenset(Condition.model_fields)
FILTER: TypeAdapter[UnboundFilter] = TypeAdapter(QdrantFilter)
NUMBER: TypeAdapter[float] = TypeAdapter(Annotated[float, Field(strict=True, allow_inf_nan=False)])


def _variable(name: str) -> Path | int:
    """A payload's field, or the number of a prefetch."""
    if not name.startswith("$score"):
        return key_path(steps(name))
    if score := SCORE.fullmatch(name):
        return int(score[1] or 0)
    raise refusal("invalid_request", "names a score, but not as $score or $score[1] do")


def _operand(value: object, operation: ValidatorFunctionWrapHandler) -> object:
    if isinstance(value, str):
        name = _variable(value)
        if isinstance(name, int):
            return partial(formula.score, name)
        return partial(formula.field, "number", formula.as_number, name, value)
    if not isinstance(value, dict):
        return partial(formula.constant, NUMBER.validate_python(value))
    if value.keys() <= CONDITION_FIELDS:
        return FILTER.validate_python({"must": value})
    return operation(value)


def _key(value: object) -> tuple[Path, str]:
    return key_path(steps(value)), str(value)


def _seconds(value: object) -> float:
    if (seconds := formula.as_seconds(value)) is None:
        raise refusal("invalid_request", "must be an RFC 3339 date")
    return seconds


# Once it is validated, it may also be an Expression (a number or a variable) or an UnboundFilter.
Operand = Annotated["Operation", WrapValidator(_operand)]
Operands = Annotated[list[Operand], Field(fail_fast=True)]
NamedKey = Annotated[tuple[Path, str], PlainValidator(_key)]


class Division(Body):
    left: Operand
    right: Operand
    by_zero_default: float | None = None


class Power(Body):
    base: Operand
    exponent: Operand


class Origin(Body):
    """A place on the Earth, in degrees."""

    lon: float = Field(ge=-180, le=180)
    lat: float = Field(ge=-90, le=90)


class GeoDistance(Body):
    """The metres from a place to the one in a field."""

    origin: Origin
    to: NamedKey


class LinearDecay(Body):
    """1 where `x` is the target, and `midpoint` where it is `scale` away."""

    x: Operand
    target: Operand | None = None
    scale: float | None = Field(None, gt=0)
    midpoint: float | None = Field(None, ge=0, le=1)


class CurvedDecay(LinearDecay):
    """A decay that falls at once, and never reaches 0."""

    midpoint: float | None = Field(None, gt=0, lt=1)


class Operation(Body):
    sum: Operands | None = None
    mult: Operands | None = None
    max: Annotated[Operands, Field(min_length=1)] | None = None
    min: Annotated[Operands, Field(min_length=1)] | None = None
    div: Division | None = None
    pow: Power | None = None
    neg: Operand | None = None
    abs: Operand | None = None
    sqrt: Operand | None = None
    exp: Operand | None = None
    log10: Operand | None = None
    ln: Operand | None = None
    acosh: Operand | None = None
    geo_distance: GeoDistance | None = None
    datetime: Annotated[float, PlainValidator(_seconds)] | None = None
    datetime_key: NamedKey | None = None
    lin_decay: LinearDecay | None = None
    exp_decay: CurvedDecay | None = None
    gauss_decay: CurvedDecay | None = None

    @model_validator(mode="after")
    def _one_operation(self) -> Self:
        if sum(value is not None for value in vars(self).values()) != 1:
            raise refusal("invalid_request", "must have exactly one field, such as 'sum'")
        return self


def expression(schema: Schema, operand: Operation | Expression | UnboundFilter) -> Expression:
    if isinstance(operand, UnboundFilter):
        return partial(formula.passes, operand.bound(schema))
    if not isinstance(operand, Operation):
        return operand
    inner = partial(expression, schema)
    [(name, given)] = [field for field in vars(operand).items() if field[1] is not None]
    match given:
        case Division(left=left, right=right):
            return partial(formula.quotient, inner(left), inner(right), given.by_zero_default)
        case Power(base=base, exponent=exponent):
            return partial(formula.call, name, [inner(base), inner(exponent)])
        case GeoDistance(origin=origin, to=(path, key)):
            metres = partial(formula.as_metres_from, complex(origin.lon, origin.lat))
            return partial(formula.field, "geo point", metres, path, key)
        case LinearDecay(x=x, target=target, scale=scale, midpoint=midpoint):
            ends = inner(x), inner(target or partial(formula.constant, 0))
            midpoint = 0.5 if midpoint is None else midpoint
            return formula.Decay(DECAYS[name], *ends, scale or 1.0, midpoint)
    if name == "datetime":
        return partial(formula.constant, given)
    if name == "datetime_key":
        return partial(formula.field, "datetime", formula.as_seconds, *given)
    operands = [*map(inner, given if isinstance(given, list) else [given])]
    if name == "mult":
        return partial(formula.product, operands)
    return partial(formula.call, name, operands)


def _within_limits(sent: object) -> object:
    """Counts before a model is made of each term. A condition is one; it has a filter's limits."""
    level, terms = [sent], 0
    for _ in range(MAX_FORMULA_DEPTH):
        if (terms := terms + len(level)) > MAX_FORMULA_TERMS:
            raise refusal("limit_exceeded", f"has over {MAX_FORMULA_TERMS:,} terms")
        objects = [v for v in level if isinstance(v, dict) and not v.keys() <= CONDITION_FIELDS]
        members = [member for each in objects for member in each.values()]
        level = [term for m in members for term in (m if isinstance(m, list) else [m])]
        if not level:
            return sent
    raise refusal("limit_exceeded", f"is nested over {MAX_FORMULA_DEPTH} deep")


def _by_variable(defaults: Mapping[str, Any]) -> formula.Defaults:
    found = {}
    for name, value in defaults.items():
        variable = _variable(name)
        if isinstance(variable, int):
            value = NUMBER.validate_python(value)
        found[variable] = value[0] if isinstance(value, list) and len(value) == 1 else value
    return found


Term = Annotated[Operation, WrapValidator(_operand), BeforeValidator(_within_limits)]
Defaults = Annotated[
    dict[Any, Any], Field(max_length=MAX_FORMULA_TERMS), AfterValidator(_by_variable)
]
