"""Scores the hits of other searches again, by arithmetic on their scores and their metadata."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ....index.kernels import Reals
from ...errors import ApiError, quoted
from ...filters.geo import location, metres_between
from ...filters.paths import Path, follow, items
from ...filters.times import instant
from ...filters.tree import Filter
from ...json_values import loads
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
    rows: Numbers
    scores: Sequence[Mapping[str, float]]  # by id, for each inner search
    defaults: Defaults

    @cached_property
    def ids(self) -> list[str]:
        return [self.state.rows.log.ids[row] for row in self.rows.tolist()]

    def values(self, place: int, path: Path) -> list[Any]:
        """What a path reaches in a point, with lists opened and nulls left out."""
        checkpoint()
        reached = follow([(0, loads(self.state.rows.log.metadata[int(self.rows[place])]))], path)
        return [v for _, v in reached + items(reached) if v is not None and type(v) is not list]

    def finite(self, values: Reals, places: Numbers, what: str) -> Reals:
        """The same values. Raises ApiError if one is infinite or no number."""
        for place in places[~np.isfinite(values)][:1]:
            point = quoted(self.ids[place])
            raise ApiError("invalid_request", f"{what} is a non-finite number for point {point}")
        return values


class Expression(ABC):
    @abstractmethod
    def values(self, points: Candidates, places: Numbers) -> Reals:
        """For the points at those places, as a new array."""


@dataclass
class Constant(Expression):
    value: float

    def values(self, points: Candidates, places: Numbers) -> Reals:
        return np.full(len(places), self.value, np.float64)


@dataclass
class Score(Expression):
    """What one of the inner searches gave the point."""

    search: int

    def values(self, points: Candidates, places: Numbers) -> Reals:
        """For a point that the search did not find: its default, or else 0."""
        scores = points.scores[self.search] if self.search < len(points.scores) else {}
        default = points.defaults.get(self.search, 0)
        return np.array([scores.get(points.ids[i], default) for i in places], np.float64)


@dataclass
class Passes(Expression):
    """1 for a point that passes a filter, and 0 for any other."""

    filter: Filter

    def values(self, points: Candidates, places: Numbers) -> Reals:
        checkpoint()
        return points.state.passing(self.filter).has(points.rows[places]).astype(np.float64)


@dataclass
class FieldNumber(Expression):
    wanted = "number"

    path: Path
    name: str  # for messages

    def read(self, value: Any) -> float | None:
        """None if the value is of another kind."""
        return float(value) if type(value) in (int, float) and abs(value) < 1e308 else None

    def values(self, points: Candidates, places: Numbers) -> Reals:
        """Raises ApiError for a point that has no such value, or several."""
        numbers = []
        for place in places.tolist():
            found = points.values(place, self.path) or [points.defaults.get(self.path)]
            if len(found) > 1 or (number := self.read(found[0])) is None:
                has = "has no value" if found == [None] else "has something else"
                raise ApiError(
                    "invalid_request",
                    f"the formula expected a {self.wanted} value for {quoted(self.name)}, in the "
                    f"point or in the defaults, but point {quoted(points.ids[place])} {has}",
                )
            numbers.append(number)
        return np.array(numbers, np.float64)


class FieldTime(FieldNumber):
    """A field's date or time, in seconds since 1970."""

    wanted = "datetime"

    def read(self, value: Any) -> float | None:
        return seconds(value) if isinstance(value, str) else None


@dataclass
class FieldDistance(FieldNumber):
    """How far a field's place on the Earth is from another, in metres."""

    wanted = "geo point"

    origin: complex

    def read(self, value: Any) -> float | None:
        at = location(value)
        return None if at is None else float(metres_between(np.array([at]), self.origin)[0])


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


@dataclass
class Call(Expression):
    """One of FUNCTIONS."""

    function: str
    arguments: Sequence[Expression]

    def values(self, points: Candidates, places: Numbers) -> Reals:
        """Raises ApiError for an argument that it has no finite result for."""
        found = FUNCTIONS[self.function](*(each.values(points, places) for each in self.arguments))
        what = f"the formula's {self.function}"
        return points.finite(found + np.zeros(len(places)), places, what)


@dataclass
class Product(Expression):
    """It stops at a factor of 0, so a condition can guard a field that only some points have."""

    factors: Sequence[Expression]

    def values(self, points: Candidates, places: Numbers) -> Reals:
        product = np.ones(len(places))
        for factor in self.factors:
            left = product != 0
            product[left] *= factor.values(points, places[left])
        return product


@dataclass
class Quotient(Expression):
    """0 divided by anything is 0."""

    dividend: Expression
    divisor: Expression
    by_zero: float | None  # the result of dividing anything else by 0

    def values(self, points: Candidates, places: Numbers) -> Reals:
        """Raises ApiError for a division by 0 that has no result."""
        found = self.dividend.values(points, places)
        left = found != 0
        divisors = self.divisor.values(points, places[left])
        otherwise = np.nan if self.by_zero is None else self.by_zero
        found[left] = np.where(divisors == 0, otherwise, found[left] / divisors)
        return points.finite(found, places, "the formula's division")


@dataclass
class Decay(Expression):
    """1 at the target, and `midpoint` at `scale` to either side of it."""

    shape: str  # one of DECAYS
    value: Expression
    target: Expression
    scale: float
    midpoint: float

    def values(self, points: Candidates, places: Numbers) -> Reals:
        off = np.abs(self.value.values(points, places) - self.target.values(points, places))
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


def seconds(text: str) -> float | None:
    """Seconds since 1970. None unless the text is a date or a time."""
    microseconds = instant(text)
    return None if microseconds is None else microseconds / 1e6


@dataclass(slots=True)
class _Evaluate(Plan[Hits, Hits]):
    formula: Formula
    scores: Sequence[Mapping[str, float]]
    options: QueryOptions

    def run(self, state: State) -> Hits:
        ids = list(dict.fromkeys(id for scores in self.scores for id in scores))
        rows = np.array(state.rows.find(ids), np.int64)
        points = Candidates(state, rows, self.scores, self.formula.defaults)
        with np.errstate(all="ignore"):
            found = self.formula.expression.values(points, places := np.arange(len(rows)))
        points.finite(np.where(np.abs(found) <= LARGEST, found, np.nan), places, "the score")
        return best_hits(state, rows, found, self.options)

    def merge(self, parts: Sequence[Hits]) -> Hits:
        return Hits.merged(parts, self.options.k)
