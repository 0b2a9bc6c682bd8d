"""A field's values of one type. Each is an entry: a row, and a number that stands for the value.

Entries are in the order of their rows. So a row's values are found by its number, and a value's
rows by `SortedKeys`. A condition is a set of entries, and `Owners` makes that a set of rows.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...index.memory import extended
from ..arrays.effort import touch
from ..arrays.row_sets import (
    ALWAYS_LISTED,
    Mask,
    Numbers,
    RowSet,
    mask_of,
    spanned,
    without_repeats,
)
from ..arrays.saved import Saved

SPARSE_SHARE = 8  # with fewer entries than one in so many rows, a row's are found by bisection

RowNumbers = NDArray[np.int32]


class Owned(NamedTuple):
    """The row of each entry, for the first `size` rows."""

    rows: RowNumbers
    size: int
    is_single: bool  # no row has two entries
    starts: RowNumbers | None  # each row's first entry, up to the row after the last that has one

    @property
    def is_dense(self) -> bool:
        """Whether each row has just the entry of its own number."""
        return self.is_single and len(self.rows) == self.size

    def rows_of(self, entries: Numbers) -> Numbers:
        return entries if self.is_dense else self.rows.take(entries).astype(np.int64)

    def entries_of(self, rows: Numbers) -> tuple[Numbers, Numbers | None]:
        """Their entries, and for each the place of its row. None: each row has one."""
        if self.is_dense:
            return rows, None
        if self.starts is not None:
            touch(len(rows), 20)
            starts, stops = (self.starts.take(each, mode="clip") for each in (rows, rows + 1))
            return spanned(starts, stops), np.arange(len(rows)).repeat(stops - starts)
        touch(len(rows), 100)
        narrow = rows.astype(np.int32)  # or NumPy would widen all of `self.rows`
        firsts, ends = self.rows.searchsorted(narrow), self.rows.searchsorted(narrow, "right")
        return spanned(firsts, ends), np.arange(len(rows)).repeat(ends - firsts)

    def entries_in(self, wanted: RowSet) -> Numbers:
        if self.is_dense or wanted.is_narrow:
            return self.entries_of(wanted.rows())[0]
        touch(len(self.rows), 2)
        return wanted.mask().take(self.rows).nonzero()[0]

    def having(self, entries: RowSet) -> RowSet:
        return entries if self.is_dense else Owners(self, entries)


class Owners(RowSet):
    __slots__ = ("_entries", "_owned", "is_costly")

    def __init__(self, owned: Owned, entries: RowSet) -> None:
        self._owned, self._entries, self.is_costly = owned, entries, entries.is_costly
        self.size, self.most = owned.size, min(entries.most, owned.size)

    def has(self, rows: Numbers) -> Mask:
        are_many = len(rows) > ALWAYS_LISTED and 4 * len(rows) > self.most + self.size // 64
        if are_many and not self.is_costly:
            return self.mask().take(rows)  # sooner than finding so many rows' entries
        entries, places = self._owned.entries_of(rows)
        assert places is not None
        found = np.zeros(len(rows), np.bool_)
        found[places[self._entries.has(entries)]] = True
        return found

    def rows(self) -> Numbers:
        rows = self._owned.rows_of(self._entries.rows())
        return rows if self._owned.is_single else without_repeats(rows)

    def mask(self) -> Mask:
        return mask_of(self._owned.rows.take(self._entries.in_any_order()), self.size)


class EntryRows:
    """One thread at a time appends, and any number read without a lock."""

    def __init__(self) -> None:
        self._room: RowNumbers = np.zeros(0, np.int32)
        self._starts = self._starts_room = self._room
        self._all = Owned(self._room, 0, True, None)  # up to the last row that has an entry

    def __len__(self) -> int:
        return len(self._all.rows)

    @property
    def nbytes(self) -> int:
        return 4 * (len(self) + len(self._starts))

    def saved(self) -> Saved:
        return {"rows": self._all.rows, "is_single": self._all.is_single, "starts": self._starts}

    def restore(self, saved: Saved) -> None:
        self._room, self._starts = saved["rows"], saved["starts"]
        self._starts_room = self._starts
        self._hold(self._room, saved["is_single"])

    def extend(self, rows: Numbers, are_single: bool) -> None:
        """The rows must ascend, and come after those that it has."""
        count, size = len(self) + len(rows), int(rows[-1]) + 1
        self._room = extended(self._room, len(self), rows)
        filled, is_single = self._room[:count], self._all.is_single and are_single
        if not (is_single and count == size) and count * SPARSE_SHARE >= size:
            more = filled.searchsorted(np.arange(len(self._starts), size + 1, dtype=np.int32))
            self._starts_room = extended(self._starts_room, len(self._starts), more)
            self._starts = self._starts_room[: size + 1]
        self._hold(filled, is_single)

    def below(self, size: int) -> Owned:
        rows, known, is_single, starts = every = self._all
        if size == known:
            return every
        return Owned(rows[: bisect_left(rows.data, size)], size, is_single, starts)

    def _hold(self, rows: RowNumbers, is_single: bool) -> None:
        size = int(rows[-1]) + 1 if len(rows) else 0
        self._all = Owned(rows, size, is_single, self._starts if len(self._starts) > size else None)
