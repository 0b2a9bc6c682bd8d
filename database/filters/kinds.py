"""The types of value that a field can have, each with its own way to make keys of them."""

import math
import sys
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...index.memory import extended
from ...index.results import Selection
from ..arrays.effort import touch
from ..arrays.row_sets import (
    ALWAYS_LISTED,
    NO_ROWS,
    Nothing,
    Numbers,
    RowSet,
    Selected,
    Tested,
    firsts,
    intersection,
)
from ..arrays.saved import Saved
from ..arrays.sorted_keys import InRange, InRanges, Keys, KeysView, SortedKeys, tally
from .entries import EntryRows, Owned
from .geo import Area, Locations, cell_ranges, cells
from .times import key_of_tick, ticks_around
from .tree import Bound

EXACT_INTEGERS = 2**53  # float64 holds every integer up to this
KEPT_COUNTS = 1 << 14  # distinct values; the counts of more are not worth their private memory


class Leading(NamedTuple):
    """The first entries of an order, in no order."""

    values: list[Any]  # of the rows, and then that of any that tie
    rows: list[int]
    tied: Numbers  # ascending: the rows of the last value, if they are more than were asked for


class Kind:
    """One thread at a time extends it, and any number read it without a lock."""

    dtype: DTypeLike

    def __init__(self) -> None:
        self.rows = EntryRows()
        self.keys = SortedKeys(self.dtype)
        self._counted: tuple[Selection, tuple[Keys, Numbers]] | None = None  # the last wide one

    @property
    def nbytes(self) -> int:
        return self.rows.nbytes + self.keys.nbytes

    def saved(self) -> Saved:
        """It may not be extended meanwhile."""
        return self.rows.saved() | self.keys.saved()

    def restore(self, saved: Saved) -> None:
        self.rows.restore(saved)
        self.keys.restore(saved)

    def extend(self, rows: Numbers, values: Any) -> None:
        """The rows come after those that it has, in any order."""
        keys = self._keys_of(values)
        if not (are_single := len(rows) == 1 or bool((rows[1:] > rows[:-1]).all())):
            narrow = keys.dtype.itemsize <= 4
            order = (rows << 32 | keys).argsort() if narrow else np.lexsort((keys, rows))
            rows, keys = rows.take(order), keys.take(order)
            kept = firsts(rows) | firsts(keys)  # a list may repeat a value
            rows, keys = rows[kept], keys[kept]
            are_single = bool(firsts(rows).all())
        self.keys.extend(keys)
        self.rows.extend(rows, are_single)

    def prepare(self) -> None:
        """Does now what a later filter would have to."""
        self.keys.sort(tail=0)

    def view(self, size: int) -> tuple[Owned, KeysView]:
        owned = self.rows.below(size)
        return owned, self.keys.view(len(owned.rows))

    def values_of(self, keys: Keys) -> list[Any]:
        return keys.tolist()  # type: ignore[no-any-return]

    def equal(self, view: KeysView, values: Collection[Any]) -> RowSet:
        return with_keys(view, self._known_keys(values))

    def inside(self, view: KeysView, bounds: Iterable[Bound]) -> RowSet:
        low, high = self._key_range(bounds)
        return InRange(view, low, high) if low <= high else Nothing(len(view.keys))

    def counts(self, wanted: Selected) -> tuple[Keys, Numbers]:
        """The keys in the wanted rows, ascending, and how many of those have each."""
        if (counted := self._counted) and counted[0] is wanted.selection:
            return counted[1]
        owned, view = self.view(wanted.size)
        if (wanted.size - wanted.most) * 32 <= wanted.size and not wanted.is_narrow:
            counts = view.counts(without=owned.entries_of(wanted.others())[0])
            if len(counts[0]) <= KEPT_COUNTS:
                self._counted = wanted.selection, counts
            return counts
        return self._tallied(owned, view, wanted)

    def _tallied(self, owned: Owned, view: KeysView, wanted: Selected) -> tuple[Keys, Numbers]:
        return tally(view.keys.take(owned.entries_in(wanted)))

    def least(self, keys: Keys, count: int) -> Keys:
        """Of some ascending keys, those of the `count` least values."""
        return keys[:count]

    def leading(
        self, wanted: RowSet, count: int, descending: bool, bounds: Sequence[Bound]
    ) -> Leading | None:
        """The first `count` entries of the wanted rows, and those that tie with the last.

        It walks the values in order, unless it is sooner to look up the wanted rows' own.
        """
        owned, view = self.view(wanted.size)
        depth = count * wanted.size // max(1, wanted.most)
        depth += 0 if wanted.most == wanted.size else depth + 8
        while wanted.most > ALWAYS_LISTED and depth < wanted.most:
            front, is_all = self._front(view, bounds, depth, descending)
            entries = front.in_any_order()
            entries = entries[wanted.has(owned.rows_of(entries))]
            if is_all or len(entries) >= count:
                break
            depth *= 8
        else:
            entries = owned.entries_in(wanted)
            if bounds:
                entries = entries[self.inside(view, bounds).has(entries)]
        if not len(entries):
            return None
        touch(len(entries), 10)
        keys, rows = view.keys.take(entries), owned.rows_of(entries)
        ranks = self._ranks(keys)
        ranks = -ranks if descending else ranks
        first = (ranks.argpartition(count - 1) if len(ranks) > count else ranks.argsort())[:count]
        touch(len(first), 500)
        last = ranks[first[-1]]
        if np.count_nonzero(ranks <= last) == len(first):
            return Leading(self.values_of(keys.take(first)), rows.take(first).tolist(), NO_ROWS)
        ahead, tied = first[ranks.take(first) < last], rows[ranks == last]
        tied.sort()
        values = self.values_of(keys.take([*ahead.tolist(), first[-1]]))
        return Leading(values, rows.take(ahead).tolist(), tied)

    def _front(
        self, view: KeysView, bounds: Sequence[Bound], depth: int, descending: bool
    ) -> tuple[RowSet, bool]:
        """At least the first `depth` entries within the bounds, and whether there are no others."""
        low, high = self._key_range(bounds)
        if low > high:
            return Nothing(len(view.keys)), True
        end = view.reach(low, high, depth, descending)
        if descending:
            return InRange(view, end, high), end == low
        return InRange(view, low, end), end == high

    def _ranks(self, keys: Keys) -> Keys:
        """Numbers that sort as their values do."""
        return keys

    def _keys_of(self, values: Any) -> Keys:
        return np.array(values, self.dtype)

    def _known_keys(self, values: Collection[Any]) -> list[Any]:
        around = map(self._around, values)
        return [below for below, above in around if below == above]

    def _key_range(self, bounds: Iterable[Bound]) -> tuple[Any, Any]:
        low, high = -math.inf, math.inf
        for bound in bounds:
            below, above = self._around(bound.value)
            if below == above and not bound.inclusive:
                below, above = self._neighbours(below)
            low, high = (max(low, above), high) if bound.above else (low, min(high, below))
        return low, high

    def _around(self, value: Any) -> tuple[Any, Any]:
        """The nearest keys below and above a value: its own twice, if it has one."""
        return int(value), int(value)

    def _neighbours(self, key: Any) -> tuple[Any, Any]:
        return key - 1, key + 1


class Booleans(Kind):
    dtype = np.int8

    def values_of(self, keys: Keys) -> list[Any]:
        return [*map(bool, keys.tolist())]


class Marks(Kind):
    """Only that a row has such a value: a null, or a list or an object."""

    dtype = np.int8

    def _keys_of(self, values: Any) -> Keys:
        return np.zeros(len(values), self.dtype)


class Floats(Kind):
    """Numbers that float64 holds exactly. An operand need not be one."""

    dtype = np.float64

    def values_of(self, keys: Keys) -> list[Any]:
        """Whole numbers come as integers, however they were written."""
        return [int(n) if n.is_integer() and abs(n) <= EXACT_INTEGERS else n for n in keys.tolist()]

    def _around(self, value: Any) -> tuple[Any, Any]:
        nearest = float(max(-sys.float_info.max, min(value, sys.float_info.max)))
        if nearest == value:
            return nearest, nearest
        below, above = self._neighbours(nearest)
        return (below, nearest) if nearest > value else (nearest, above)

    def _neighbours(self, key: Any) -> tuple[Any, Any]:
        return math.nextafter(key, -math.inf), math.nextafter(key, math.inf)


class Times(Kind):
    """Those that have a tick. They are entered as ticks, and else spoken of by `time_key`."""

    dtype = np.int64

    def values_of(self, keys: Keys) -> list[Any]:
        return [*map(key_of_tick, keys.tolist())]

    def _around(self, value: Any) -> tuple[Any, Any]:
        return ticks_around(value)


class Places(Kind):
    dtype = np.int32

    def __init__(self) -> None:
        super().__init__()
        self._locations: Locations = np.zeros(0, np.complex128)

    @property
    def nbytes(self) -> int:
        return super().nbytes + 16 * len(self.rows)

    def saved(self) -> Saved:
        return super().saved() | {"locations": self._locations[: len(self.rows)]}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        self._locations = saved["locations"]

    def extend(self, rows: Numbers, values: Any) -> None:
        order = rows.argsort(kind="stable")
        rows, locations = rows.take(order), np.array(values, np.complex128).take(order)
        self._locations = extended(self._locations, len(self.rows), locations)
        self.keys.extend(cells(locations))
        self.rows.extend(rows, bool(firsts(rows).all()))

    def in_area(self, view: KeysView, area: Area) -> RowSet:
        def holds(entries: Numbers) -> Any:
            touch(len(entries), area.nanoseconds)
            return area.holds(self._locations.take(entries))

        size, (lows, highs) = len(view.keys), cell_ranges(area)
        if not len(lows):
            return Nothing(size)
        return intersection([InRanges(view, lows, highs), Tested(holds, size, True)], size)


def with_keys(view: KeysView, keys: list[Any]) -> RowSet:
    if len(keys) <= 1:
        return InRange(view, keys[0], keys[0]) if keys else Nothing(len(view.keys))
    ascending = np.array(sorted(set(keys)), view.keys.dtype)
    return InRanges(view, ascending, ascending)
