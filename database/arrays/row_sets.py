"""Sets of rows that are worked out only as far as they are needed.

Each knows at once how many rows it can have. So an intersection lists its narrowest part, and has
the others test only those rows. A pass over all rows is made only if every part is wide.
"""

from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...index.results import Selection
from ..runtime.deadlines import checkpoint
from .effort import touch

# Listing and testing a row takes as long as a pass over about this many.
LISTED_SHARE = 64
ALWAYS_LISTED = 256  # rows, however few there are in all

Mask = NDArray[np.bool_]
Numbers = NDArray[np.int64]

NO_ROWS: Numbers = np.zeros(0, np.int64)


class RowSet:
    """Some of the first `size` rows. `most` bounds their count for planning, and 0 means none."""

    __slots__ = ("most", "size")
    is_costly = False  # it reads text, so it is given only the rows that the other sets leave

    size: int
    most: int

    @property
    def is_narrow(self) -> bool:
        """Whether `rows` is cheaper to get than `mask`."""
        return self.most <= ALWAYS_LISTED or self.most * LISTED_SHARE <= self.size

    def has(self, rows: Numbers) -> Mask:
        """A new array, with a truth value for each of some rows below `size`, in any order."""
        raise NotImplementedError

    def rows(self) -> Numbers:
        """Ascending. It may be shared, so it must not be changed."""
        return Selection.of(self.mask()).ascending()

    def in_any_order(self) -> Numbers:
        """As `rows`, but unsorted where that is cheaper."""
        return self.rows()

    def mask(self) -> Mask:
        """A new array, with a truth value for each row."""
        touch(self.size, 1)
        return self.has(np.arange(self.size))

    def among(self, alive: Selection) -> Selection:
        everyone = alive.count == self.size
        if self.is_narrow and not self.is_costly and alive.rows is None:
            rows = self.rows()
            return Selection.of_rows(rows if everyone else rows[alive.has(rows)], self.size)
        if self.is_costly or alive.rows is not None:
            both = self if everyone else intersection([self, Selected(alive, self.size)], self.size)
            if both.is_narrow:
                return Selection.of_rows(both.rows(), self.size)
            return Selection.of(both.mask())
        found = Selection.of(self.mask(), alive)
        if found.count * LISTED_SHARE <= self.size:
            return Selection.of_rows(found.ascending(), self.size)
        return found


class Selected(RowSet):
    __slots__ = ("selection",)

    def __init__(self, selection: Selection, size: int) -> None:
        self.selection, self.size, self.most = selection, size, selection.count

    def has(self, rows: Numbers) -> Mask:
        if self.selection.count == self.size:
            return np.ones(len(rows), np.bool_)
        touch(len(rows), 4 if self.selection.rows is None else 20)
        return self.selection.has(rows)

    def rows(self) -> Numbers:
        if self.selection.rows is None:
            touch(self.size, 0.1 + self.most / (self.size + 1))
        return self.selection.ascending()

    def mask(self) -> Mask:
        touch(self.size, 0.05)
        return self.selection.mask(self.size)

    def others(self) -> Numbers:
        """The rows that it lacks, where those are few."""
        touch(self.size // 64 + 64 * (self.size - self.most), 0.2)
        bits = self.selection.bits
        rows = Selection(~bits, 64 * len(bits) - self.most).ascending()
        return rows[rows < self.size]


class Nothing(RowSet):
    __slots__ = ()

    def __init__(self, size: int) -> None:
        self.size, self.most = size, 0

    def has(self, rows: Numbers) -> Mask:
        return np.zeros(len(rows), np.bool_)

    def rows(self) -> Numbers:
        return NO_ROWS

    def mask(self) -> Mask:
        touch(self.size, 0.05)
        return np.zeros(self.size, np.bool_)


class Tested(RowSet):
    """The rows that pass a test. Nothing else is known of them."""

    __slots__ = ("_test", "is_costly")

    def __init__(self, test: Callable[[Numbers], Mask], size: int, is_costly: bool = False) -> None:
        self._test, self.size, self.most, self.is_costly = test, size, size, is_costly

    def has(self, rows: Numbers) -> Mask:
        touch(len(rows), 5)
        return self._test(rows)


class Complement(RowSet):
    __slots__ = ("is_costly", "part")

    def __init__(self, part: RowSet) -> None:
        self.part, self.size, self.most, self.is_costly = part, part.size, part.size, part.is_costly

    def has(self, rows: Numbers) -> Mask:
        return ~self.part.has(rows)

    def mask(self) -> Mask:
        return ~self.part.mask()

    def among(self, alive: Selection) -> Selection:
        if self.part.most > ALWAYS_LISTED or alive.count * LISTED_SHARE <= 2 * self.size:
            return super().among(alive)
        return alive.without(self.part.among(alive))


class Intersection(RowSet):
    __slots__ = ("is_costly", "parts")

    def __init__(self, parts: list[RowSet]) -> None:
        parts.sort(key=attrgetter("most"))
        self.parts, self.size, self.most = parts, parts[0].size, parts[0].most
        self.is_costly = any(map(attrgetter("is_costly"), parts))
        if self.is_costly:
            parts.sort(key=lambda part: part.is_costly and not part.is_narrow)

    def has(self, rows: Numbers) -> Mask:
        found = self.parts[0].has(rows)
        for part in self.parts[1:]:
            _decide(found, found, part, rows)
        return found

    def rows(self) -> Numbers:
        first, *others = self.parts
        if not first.is_narrow:
            return super().rows()
        rows = first.rows()
        for part in others:
            if not len(rows):
                break
            checkpoint()
            rows = rows[part.has(rows)]
        return rows

    def mask(self) -> Mask:
        if self.parts[0].is_narrow:
            return mask_of(self.rows(), self.size)
        found = self.parts[0].mask()
        for part in self.parts[1:]:
            checkpoint()
            if part.is_costly:
                rows = Selection.of(found).ascending()
                found[rows] = part.has(rows)
            else:
                found &= part.mask()
        return found


class Union(RowSet):
    __slots__ = ("is_costly", "parts")

    def __init__(self, parts: list[RowSet]) -> None:
        parts.sort(key=lambda part: part.is_costly)
        self.parts, self.size, self.is_costly = parts, parts[0].size, parts[-1].is_costly
        self.most = min(self.size, sum([part.most for part in parts]))

    def has(self, rows: Numbers) -> Mask:
        found = self.parts[0].has(rows)
        for part in self.parts[1:]:
            _decide(found, ~found, part, rows)
        return found

    def rows(self) -> Numbers:
        if not self.is_narrow:
            return super().rows()
        rows = np.concatenate([part.rows() for part in self.parts])
        rows.sort()
        return without_repeats(rows)

    def mask(self) -> Mask:
        found = Nothing(self.size).mask()
        for part in self.parts:
            checkpoint()
            if part.is_narrow:
                found[part.rows()] = True
            else:
                found |= part.mask()
        return found


class InSeveral(RowSet):
    """The rows that are in at least `count` of the parts."""

    __slots__ = ("_count", "_parts", "is_costly")

    def __init__(self, parts: list[RowSet], count: int, size: int) -> None:
        self._parts, self._count, self.size = parts, count, size
        self.most = min(size, sum(part.most for part in parts) // count) if count > 0 else size
        self.is_costly = any(part.is_costly for part in parts)

    def has(self, rows: Numbers) -> Mask:
        return self._enough((part.has(rows) for part in self._parts), len(rows))

    def rows(self) -> Numbers:
        if not (self.is_narrow and self._count > 0):
            return super().rows()
        rows = union(self._parts, self.size).rows()
        return rows[self.has(rows)]

    def mask(self) -> Mask:
        return self._enough((part.mask() for part in self._parts), self.size)

    def _enough(self, masks: Iterable[Mask], length: int) -> Mask:
        passed = np.zeros(length, np.int32)
        for mask in masks:
            checkpoint()
            passed += mask
        return passed >= self._count


def everything(size: int) -> RowSet:
    return Complement(Nothing(size))


def listed(rows: Sequence[int], size: int) -> RowSet:
    """The rows may come in any order."""
    return Selected(Selection.of_rows(sorted({*rows}), size), size)


def intersection(parts: Sequence[RowSet], size: int) -> RowSet:
    if len(parts) <= 1:
        return parts[0] if parts else everything(size)
    flat: list[RowSet] = []
    for part in parts:
        flat += part.parts if isinstance(part, Intersection) else (part,)
    return Intersection(flat)


def union(parts: Sequence[RowSet], size: int) -> RowSet:
    some = [part for part in parts if part.most]
    return Union(some) if len(some) > 1 else some[0] if some else Nothing(size)


def mask_of(rows: NDArray[np.integer], size: int) -> Mask:
    mask = Nothing(size).mask()
    touch(len(rows), 2)
    mask[rows.astype(np.intp, copy=False)] = True
    return mask


def firsts(ascending: NDArray[Any]) -> Mask:
    """Which values differ from the one before."""
    found = np.empty(len(ascending), np.bool_)
    found[:1] = True
    np.not_equal(ascending[1:], ascending[:-1], out=found[1:])
    return found


def without_repeats(ascending: NDArray[Any]) -> NDArray[Any]:
    kept: NDArray[Any] = ascending[firsts(ascending)]
    return kept


def spanned(starts: NDArray[np.integer], stops: NDArray[np.integer]) -> Numbers:
    """The numbers from each start up to its stop, one range after another."""
    lengths = stops - starts
    ends = lengths.cumsum(dtype=np.int64)
    total = int(ends[-1]) if len(ends) else 0
    touch(total, 4)
    found: Numbers = (stops - ends).repeat(lengths) + np.arange(total)
    return found


def _decide(found: Mask, undecided: Mask, part: RowSet, rows: Numbers) -> None:
    checkpoint()
    if len(places := undecided.nonzero()[0]):
        found[places] = part.has(rows.take(places))
