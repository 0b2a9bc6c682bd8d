"""Reading points in the order of a field's values, a page at a time.

A point stands once, at the first of its values. Equal values go by id.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..filters.column import ValueType
from ..filters.matching import Mask
from ..filters.paths import Path, Reading
from ..filters.tree import Bound, Compare, Filter, OneOf, Or
from ..limits import MAX_HITS
from ..runtime.answer_room import admit_answer
from ..runtime.deadlines import checkpoint
from ..state.points import Include, Points
from ..state.state import State
from .lookup import Get
from .plan import Plan, Read, Version


class Section(NamedTuple):
    """The values of one type that a path reaches. The path must leave out nulls."""

    path: Path
    type: ValueType

    def before(self, value: Any, descending: bool) -> Filter:
        """The points that have a value which comes before that one."""
        if self.type == "constants":
            return OneOf.of(self.path, [descending] if value != descending else [])
        return Compare(self.path, (Bound(value, above=descending, inclusive=False),))

    @property
    def every(self) -> Filter:
        """The points that have such a value."""
        if self.type == "constants":
            return OneOf.of(self.path, [False, True])
        least = "" if self.type == "strings" else -math.inf
        return Compare(self.path, (Bound(least, above=True, inclusive=True),))


class Order(NamedTuple):
    """Sections, one after another. Then, `with_missing`, come the points that are in none."""

    sections: Sequence[Section]
    descending: bool
    with_missing: bool

    @classmethod
    def by(cls, path: Path, descending: bool) -> "Order":
        """Numbers, times, other strings and booleans; or the reverse."""
        sections = [
            Section((*path, Reading.SCALARS), "numbers"),
            Section((*path, Reading.TIMES), "strings"),
            Section((*path, Reading.OTHER_STRINGS), "strings"),
            Section((*path, Reading.SCALARS), "constants"),
        ]
        return cls(sections[::-1] if descending else sections, descending, True)


class Place(NamedTuple):
    """Where a point stands in an order. The id "" stands before all that have the value."""

    section: int
    value: Any  # None past the last section
    id: str


class OrderedPage(NamedTuple):
    """Some points, the place of each, and whether more follow."""

    points: Points
    places: list[Place]
    has_more: bool


@dataclass(slots=True)
class OrderedScroll(Read[OrderedPage]):
    """The first `limit` points after a place."""

    order: Order
    after: Place | None
    limit: int
    filter: Filter | None
    include: Include

    async def answer(self, version: Version) -> OrderedPage:
        """Finds the places first, so that no share sends points that the page has no room for."""
        limit = min(self.limit, MAX_HITS + 1)
        found = await version.run(_FirstPlaces(self.order, self.after, limit + 1, self.filter))
        places = found[:limit]
        admit_answer(0, len(places))
        points = await Get([place.id for place in places], self.include).answer(version)
        return OrderedPage(points, places, len(found) > limit)


@dataclass(slots=True)
class _FirstPlaces(Plan[list[Place], list[Place]]):
    order: Order
    after: Place | None
    limit: int
    filter: Filter | None

    def run(self, state: State) -> list[Place]:
        sections, left = self.order.sections, state.matching(self.filter)
        found: list[Place] = []
        if after := self.after:
            passed = [section.every for section in sections[: after.section]]
            tied = left
            for section in sections[after.section :][:1]:
                passed.append(section.before(after.value, self.order.descending))
                tied = state.matching(OneOf.of(section.path, [after.value]))
            left &= ~state.matching(Or(tuple(passed)))
            found = _by_id(state, left & tied, after, self.limit)
            left &= ~tied
        for number in range(after.section if after else 0, len(sections)):
            while len(found) < self.limit and (more := self._next(state, number, left, len(found))):
                found += more
        if self.order.with_missing and len(found) < self.limit:
            found += _by_id(state, left, Place(len(sections), None, ""), self.limit - len(found))
        return found

    def merge(self, parts: Sequence[list[Place]]) -> list[Place]:
        places = sorted((place for part in parts for place in part), key=lambda place: place.id)
        places.sort(key=self._by_value, reverse=self.order.descending)  # which keeps ties in order
        return places[: self.limit]

    def _by_value(self, place: Place) -> tuple[int, Any]:
        return -place.section if self.order.descending else place.section, place.value

    def _next(self, state: State, number: int, left: Mask, done: int) -> list[Place]:
        """The first points of a section among those that are `left`, which then lacks them."""
        checkpoint()
        (path, type), descending = self.order.sections[number], self.order.descending
        count, ids = self.limit - done, state.rows.log.ids
        column = state.rows.log.matcher.column(path, len(left))
        sources = [each.leading(left, count, descending) for each in column.of_type(type)]
        values = sorted({v for each in sources for v in each.distinct}, reverse=descending)[:count]
        rank_of = {value: rank for rank, value in enumerate(values)}
        ranks = np.full(len(left), len(values))
        for rows, codes, distinct in sources:
            own = np.array([rank_of.get(value, len(values)) for value in distinct], np.int64)
            np.minimum.at(ranks, rows, own[codes])
        chosen = np.flatnonzero(ranks < len(values))
        if not len(chosen):
            return []
        left[chosen] = False
        # Any number of points may share the last value that is reached, so those are not sorted.
        last = int(np.sort(ranks[chosen])[:count][-1])
        ahead = chosen[ranks[chosen] < last].tolist()
        listed = sorted(zip(ranks[ahead].tolist(), map(ids.__getitem__, ahead), strict=True))
        found = [Place(number, values[rank], id) for rank, id in listed]
        return found + _by_id(
            state, ranks == last, Place(number, values[last], ""), count - len(found)
        )


def _by_id(state: State, tied: Mask, after: Place, limit: int) -> list[Place]:
    ids = state.rows.log.ids
    return [after._replace(id=ids[row]) for row in state.rows.first(tied, limit, after.id, False)]
