"""Scores the hits of other searches again, by arithmetic on their scores and their metadata."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ....index.kernels import Reals
from ...errors import ApiError, quoted
from ...filters.geo import location, metres_between
from ...filters.paths import Path, items
from ...filters.times import instant
from ...filters.tree import Filter
from ...filters.values import stored_at
from ...runtime.deadlines import checkpoint
from ...state.rows import Numbers
from ...state.state import State
from ..plan import Plan, Version
from .hits import Hits
from .ranker import QueryOptions, Ranker
from .scan import best_hits

LARGEST = float(np.finfo(np.float32).max)  # of a score, which clients may read as float32

Defaults = Mapping[Path | int, Any]  # for a field that a point lacks, or a search that missed it


@dataclass
class Candidates:
    """The points that one share is to score. An expression gets some of their places."""

    state: State
    rows: Numbers  # ascending
    scores: Sequence[Mapping[str, float]]  # by id, for each inner search
    defaults: Defaults

    @cached_property
    def ids(self) -> list[str]:
        return self.state.rows.log.ids.take(self.rows.tolist())

    def values(self, places: Numbers, path: Path) -> list[list[Any]]:
        """What a path reaches in each point, with lists opened and nulls left out."""
        found: list[list[Any]] = [[] for _ in range(len(places))]
        reached = stored_at(self.state.rows.log.metadata, self.rows[places], path)
        for place, value in reached + items(reached):
            if value is not None and type(value) is not list:
                found[place].append(value)
        return found

    def finite(self, values: Reals, places: Numbers, what: str) -> Reals:
        """The same values. Raises ApiError if one is infinite or no number."""
        for place in places[~np.isfinite(values)][:1]:
            point = quoted(self.ids[place])
            raise ApiError("invalid_request", f"{what} is a non-finite number for point {point}")
        return values


# Gives a new array, with a value for the points at those places. It must pickle, as a partial of
# one of the functions below does.
Expression = Callable[[Candidates, Numbers], Reals]
Reader = Callable[[Any], float | None]  # None for a value of another kind


def constant(value: float, points: Candidates, places: Numbers) -> Reals:
    return np.full(len(places), value, np.float64)


def score(search: int, points: Candidates, places: Numbers) -> Reals:
    """What one of the inner searches gave a point; failing that, its default, or else 0."""
    scores = points.scores[search] if search < len(points.scores) else {}
    default = points.defaults.get(search, 0)
    return np.array([scores.get(points.ids[i], default) for i in places.tolist()], np.float64)


def passes(filter: Filter, points: Candidates, places: Numbers) -> Reals:
    """1 for a point that passes the filter, and 0 for any other."""
    checkpoint()
    return points.state.passing(filter).has(points.rows[places]).astype(np.float64)


def field(
    kind: str, read: Reader, path: Path, name: str, points: Candidates, places: Numbers
) -> Reals:
    """Raises ApiError, which shows `kind` and `name`, unless each point has one such value."""
    numbers = []
    for place, values in zip(places.tolist(), points.values(places, path), strict=True):
        checkpoint()
        found = values or [points.defaults.get(path)]
        if len(found) > 1 or (number := read(found[0])) is None:
            has = "has no value" if found == [None] else "has something else"
            raise ApiError(
                "invalid_request",
                f"the formula expected a {kind} value for {quoted(name)}, in the "
                f"point or in the defaults, but point {quoted(points.ids[place])} {has}",
            )
        numbers.append(number)
    return np.array(numbers, np.float64)


def as_number(value: Any) -> float | None:
    return float(value) if type(value) in (int, float) and abs(value) < 1e308 else None


def as_seconds(value: Any) -> float | None:
    """Since 1970, of a date or a time."""
    microseconds = instant(value) if isinstance(value, str) else None
    return None if microseconds is None else microseconds / 1e6


def as_metres_from(origin: complex, value: Any) -> float | None:
    at = location(value)
    return None if at is None else float(metres_between(np.array([at]), origin)[0])


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sum": lambda *terms: sum(terms, 0.0),
    "max": lambda *values: np.fmax.reduce(values),
    "min": lambda *values: np.fmin.reduce(values),
    "neg": np.negative,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "pow": np.power,
    "exp": np.exp,
    "log10": np.log10,
    "ln": np.log,
    "acosh": np.arccosh,
}
# From how many scales a value is off its target, and from what one scale off is to score.
DECAYS: dict[str, Callable[[Reals, float], Any]] = {
    "linear": lambda off, midpoint: np.maximum(0, 1 - (1 - midpoint) * off),
    "exponential": lambda off, midpoint: midpoint**off,
    "gaussian": lambda off, midpoint: midpoint ** (off * off),
}


def call(name: str, arguments: Sequence[Expression], points: Candidates, places: Numbers) -> Reals:
    """One of FUNCTIONS. Raises ApiError for an argument that it has no finite result for."""
    found = FUNCTIONS[name](*(argument(points, places) for argument in arguments))
    return points.finite(found + np.zeros(len(places)), places, f"the formula's {name}")


def product(factors: Sequence[Expression], points: Candidates, places: Numbers) -> Reals:
    """It stops at a factor of 0, so a condition can guard a field that only some points have."""
    found = np.ones(len(places))
    for factor in factors:
        left = found != 0
        found[left] *= factor(points, places[left])
    return found


def quotient(
    top: Expression, bottom: Expression, by_zero: float | None, points: Candidates, places: Numbers
) -> Reals:
    """0 divided by anything is 0. Anything else divided by 0 is `by_zero`, or raises ApiError."""
    found = top(points, places)
    left = found != 0
    divisors = bottom(points, places[left])
    otherwise = np.nan if by_zero is None else by_zero
    found[left] = np.where(divisors == 0, otherwise, found[left] / divisors)
    return points.finite(found, places, "the formula's division")


@dataclass
class Decay:
    """An expression that is 1 at the target, and `midpoint` at `scale` to either side of it."""

    shape: str  # one of DECAYS
    value: Expression
    target: Expression
    scale: float
    midpoint: float

    def __call__(self, points: Candidates, places: Numbers) -> Reals:
        off = np.abs(self.value(points, places) - self.target(points, places))
        found: Reals = DECAYS[self.shape](off / self.scale, self.midpoint)
        return found


class Formula(NamedTuple):
    """An expression, and what stands in for the values that a point lacks."""

    expression: Expression
    defaults: Defaults


@dataclass(slots=True)
class ByFormula(Ranker):
    """The points that any inner search found, by the formula's value."""

    combines = True

    formula: Formula
    scales: Sequence[Callable[[list[float]], list[float]]]  # each search's distances as its scores

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        """Each share scores its own points, so no metadata travels."""
        scores = [
            dict(zip(hits.points.ids, scale(hits.distances), strict=True))
            for hits, scale in zip(inputs, self.scales, strict=True)
        ]
        return await version.run(_Evaluate(self.formula, scores, options._replace(filter=None)))


@dataclass(slots=True)
class _Evaluate(Plan[Hits, Hits]):
    formula: Formula
    scores: Sequence[Mapping[str, float]]
    options: QueryOptions

    def run(self, state: State) -> Hits:
        ids = list(dict.fromkeys(id for scores in self.scores for id in scores))
        rows = np.array(sorted(state.rows.find(ids)), np.int64)
        points = Candidates(state, rows, self.scores, self.formula.defaults)
        with np.errstate(all="ignore"):
            found = self.formula.expression(points, places := np.arange(len(rows)))
        points.finite(np.where(np.abs(found) <= LARGEST, found, np.nan), places, "the score")
        return best_hits(state, rows, found, self.options)

    def merge(self, parts: Sequence[Hits]) -> Hits:
        return Hits.merged(parts, self.options.k)
