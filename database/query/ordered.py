"""Reading points in the order of a field's values, a page at a time.

A point stands once, at the first of its values. Equal values go by id.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

from ...index.results import Selection
from ..arrays.effort import touch
from ..arrays.row_sets import RowSet, Selected
from ..filters.field_index import ValueType
from ..filters.kinds import Kind
from ..filters.paths import Path, Reading
from ..filters.tree import Bound, Compare, Filter, Not, OneOf, Or, all_of
from ..limits import MAX_HITS
from ..runtime.deadlines import checkpoint
from ..state.points import Include, Points
from ..state.state import State
from .lookup import at_hand, completed
from .plan import OftenQuick, Read, Version

KEPT_ORDERS = 64  # making one again costs a tenth of a page


class Section(NamedTuple):
    """The values of one type that a path reaches. The path must leave out nulls."""

    path: Path
    type: ValueType

    def at(self, value: Any) -> Filter:
        return OneOf.of(self.path, [value])

    def before(self, value: Any, descending: bool) -> Filter:
        """The points that have a value which comes before that one."""
        if self.type == "constants":
            return OneOf.of(self.path, [descending] if value != descending else [])
        return Compare(self.path, (Bound(value, above=descending, inclusive=False),))

    @property
    def every(self) -> Filter:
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
    @lru_cache(KEPT_ORDERS)
    def by(cls, path: Path, descending: bool) -> "Order":
        """Numbers, times, other strings and booleans; or the reverse."""
        sections = (
            Section((*path, Reading.SCALARS), "numbers"),
            Section((*path, Reading.TIMES), "strings"),
            Section((*path, Reading.OTHER_STRINGS), "strings"),
            Section((*path, Reading.SCALARS), "constants"),
        )
        return cls(sections[::-1] if descending else sections, descending, True)


class Place(NamedTuple):
    """Where a point stands in an order. The id "" stands before all that have the value."""

    section: int
    value: Any  # None past the last section
    id: str


Placed = tuple[list[Place], Points]  # with the points of all but the last that was asked for


class OrderedPage(NamedTuple):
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
        """Shards send places first, so that none sends points that the page has no room for."""
        limit = min(self.limit, MAX_HITS + 1)
        plan = _FirstPlaces(self.order, self.after, limit + 1, self.filter, self.include)
        found, points = await version.run(plan)
        points = await completed(version, points, self.include)
        return OrderedPage(points, found[:limit], len(found) > limit)


@dataclass(slots=True)
class _FirstPlaces(OftenQuick[Placed, Placed]):
    order: Order
    after: Place | None
    limit: int
    filter: Filter | None
    include: Include

    def run(self, state: State) -> Placed:
        found = self._first(state)
        return [*found.values()], at_hand(state, [*found][: self.limit - 1], self.include)

    def merge(self, parts: Sequence[Placed]) -> Placed:
        if len(parts) == 1:
            return parts[0]
        places = sorted((place for part, _ in parts for place in part), key=lambda place: place.id)
        places.sort(key=self._by_value, reverse=self.order.descending)  # which keeps ties in order
        ids = [place.id for place in places[: self.limit - 1]]
        return places[: self.limit], Points(ids, None, {})

    def _first(self, state: State) -> dict[int, Place]:
        """By row, in order."""
        sections, size = self.order.sections, state.rows.size
        paths, matcher = [section.path for section in sections], state.rows.log.matcher
        found: dict[int, Place] = {}
        passed: list[Filter] = []  # the points of the sections so far
        for number, section in enumerate(sections):
            if kinds := matcher.field(section.path, size, paths).of_type(section.type):
                if number >= (self.after.section if self.after else 0):
                    self._add_section(state, number, kinds, passed, found)
                    if len(found) >= self.limit:
                        return found
                passed.append(section.every)
        if self.order.with_missing:
            is_there = self.after and self.after.section == len(sections)
            after = self.after if self.after and is_there else Place(len(sections), None, "")
            found |= _by_id(state, self._left(state, passed), after, self.limit - len(found))
        return found

    def _by_value(self, place: Place) -> tuple[int, Any]:
        return -place.section if self.order.descending else place.section, place.value

    def _left(self, state: State, passed: list[Filter], also: Filter | None = None) -> RowSet:
        if not (passed or also):
            return state.passing(self.filter)
        return state.passing(all_of(self.filter, also, Not(Or((*passed,)))))

    def _add_section(
        self,
        state: State,
        number: int,
        kinds: list[Kind],
        passed: list[Filter],
        found: dict[int, Place],
    ) -> None:
        """A point may have several of a step's first values, and then another step is needed."""
        section, descending = self.order.sections[number], self.order.descending
        after = self.after if self.after and self.after.section == number else None
        while len(found) < self.limit:
            checkpoint()
            before, bounds = [], []
            if after:
                before, tied = [section.before(after.value, descending)], section.at(after.value)
                left = self._left(state, passed + before, tied)
                found |= _by_id(state, left, after, self.limit - len(found))
                before.append(tied)
                bounds.append(Bound(after.value, above=not descending, inclusive=False))
            if not (count := self.limit - len(found)):
                return
            left = self._left(state, passed + before)
            entries = first_entries(state, kinds, left, count, descending, bounds, False)
            entries.sort(key=itemgetter(1))
            entries.sort(key=itemgetter(0), reverse=descending)
            for value, id, row in entries[:count]:
                after = Place(number, value, id)
                found.setdefault(row, after)
            if len(entries) < count:
                return


def first_entries(
    state: State,
    kinds: list[Kind],
    wanted: RowSet,
    count: int,
    descending: bool,
    bounds: list[Bound],
    numerically: bool,
) -> list[tuple[Any, str, int]]:
    """Each kind's first `count` values with their ids and rows, in no order. Ties go by id."""
    found: list[tuple[Any, str, int]] = []
    size, ids = state.rows.size, state.rows.log.ids
    for kind in kinds:
        if leading := kind.leading(wanted, count, descending, bounds):
            values, rows, tied = leading
            if len(tied):
                ties = Selected(Selection.of_rows(tied, size), size)
                rows += state.rows.first(ties, count - len(rows), None, numerically)
            touch(len(rows), 1000)
            found += zip_longest(values, ids.take(rows), rows, fillvalue=values[-1])
    return found


def _by_id(state: State, tied: RowSet, after: Place, limit: int) -> dict[int, Place]:
    rows = state.rows.first(tied, limit, after.id, False)
    touch(len(rows), 1000)
    ids = state.rows.log.ids.take(rows)
    return {row: Place(after.section, after.value, id) for row, id in zip(rows, ids, strict=True)}
