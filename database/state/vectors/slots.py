"""Ties rows to vectors.

An index numbers its vectors in the order in which it got them: those are its slots. When only a
point's metadata changes, its new row takes over the old row's slot, and no vector is touched.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ....index.memory import copy_of, with_room
from ....index.results import Selection
from ...arrays.effort import touch
from ...arrays.row_sets import Mask
from ...arrays.saved import Saved
from ..rows import Numbers, RowChange

NO_SLOT = -1
MOST_MOVED = 1024  # copying a dict of so many takes a few microseconds of each edit

Table = NDArray[np.int32]


@dataclass(frozen=True)
class Slots:
    """Both directions, for one vector name. The tables have room to append to, as an index has."""

    rows: int
    size: int
    _slot_of_row: Table
    _row_of_slot: Table  # for a slot that is not live, any row
    aligned: int  # each row below this has the slot of its own number, or none
    # The slots that later rows have taken over. Older versions share the table, so it cannot say.
    _moved: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, row_of_slot: NDArray[np.integer], live: Mask, rows: int) -> "Slots":
        """Works out the other direction from `row_of_slot`."""
        slots, slot_of_row = np.flatnonzero(live), np.full(rows, NO_SLOT, np.int32)
        slot_of_row[row_of_slot[slots]] = slots
        aligned = len(live) == rows and bool((row_of_slot[slots] == slots).all())
        row_of_slot = np.arange(rows) if aligned else np.where(live, row_of_slot, 0)
        return cls(
            rows,
            len(live),
            copy_of(slot_of_row),
            copy_of(row_of_slot.astype(np.int32)),
            rows * aligned,
        )

    @classmethod
    def restored(cls, saved: Saved) -> "Slots":
        """Takes over the arrays that `saved` gave."""
        of_row, of_slot = saved["slot_of_row"], saved["row_of_slot"]
        return cls(len(of_row), len(of_slot), of_row, of_slot, saved["aligned"])

    def saved(self) -> Saved:
        """Arrays that share its memory, unless a slot has moved."""
        return {name: getattr(self, name) for name in ("slot_of_row", "row_of_slot", "aligned")}

    @classmethod
    def none(cls, rows: int) -> "Slots":
        return cls.of(np.zeros(0, np.int32), np.zeros(0, np.bool_), rows)

    @property
    def is_aligned(self) -> bool:
        """Whether every row has the slot of its own number."""
        return self.aligned == self.rows == self.size

    @property
    def slot_of_row(self) -> Table:
        """NO_SLOT for a live row that lacks the vector."""
        return self._slot_of_row[: self.rows]

    @property
    def row_of_slot(self) -> Table:
        """Valid only for the live slots. It may be a copy, so for a few use `rows_at`."""
        table = self._row_of_slot[: self.size]
        if moved := self._moved:
            table = copy_of(table)
            table[[*moved]] = [*moved.values()]
        return table

    def row_at(self, slot: int) -> int:
        return self._moved.get(slot) or self._row_of_slot.item(slot)

    def rows_at(self, slots: Numbers) -> Numbers:
        """Of live slots, in any shape."""
        rows = self._row_of_slot.take(slots).astype(np.int64)
        if self._moved:
            rows.flat[:] = [*map(self._moved.get, slots.ravel().tolist(), rows.ravel().tolist())]
        return rows

    def of_rows(self, rows: Selection, alive: Selection) -> Selection:
        """The slots of some live rows, which are among those that are `alive`."""
        if self.is_aligned:
            return rows & alive
        if rows.rows is not None:
            touch(rows.count, 10)
            slots = self._slot_of_row.take(rows.rows)
            slots.sort()
            return Selection.of_rows(slots[slots.searchsorted(np.int32(0)) :], self.size)
        touch(min(rows.count, self.rows - self.aligned), 3)
        wanted, first = rows.mask(self.rows), self.aligned
        found = np.zeros(self.size + 1, np.bool_)  # the spare place is NO_SLOT's
        found[:first] = wanted[:first]
        found[self.slot_of_row[first:].compress(wanted[first:]).astype(np.intp)] = True
        return Selection.of(found[:-1], alive)

    def changed(
        self, change: RowChange, written: Numbers, cleared: Numbers
    ) -> tuple["Slots", Numbers]:
        """The next version's, and the slots that are no longer live. Changes nothing.

        `written` are the positions among the new rows of those that get the next slots, and
        `cleared` of those that lose their vector.
        """
        rows, size = self.rows + len(change.ids), self.size + len(written)
        slots = np.full(len(change.ids), NO_SLOT, np.int32)
        keeping = change.sources >= 0
        keeping[written] = keeping[cleared] = False
        slots[keeping] = self._slot_of_row[change.sources[keeping]]
        kept = np.flatnonzero(slots >= 0)
        freed = self._slot_of_row[change.retired]
        freed = freed[freed >= 0]
        if len(kept):
            freed = freed[np.isin(freed, slots[kept], invert=True, kind="sort")]
        slots[written] = np.arange(self.size, size)

        slot_of_row = with_room(self._slot_of_row, self.rows, rows)
        slot_of_row[self.rows : rows] = slots
        table, moved = self._row_of_slot, self._moved
        if len(moved) + len(kept) > MOST_MOVED:
            table, moved = self.row_of_slot if moved else copy_of(self.row_of_slot), {}
            table[slots[kept]] = self.rows + kept
        elif len(kept):
            moved = moved | {slots.item(place): self.rows + place for place in kept.tolist()}
        row_of_slot = with_room(table, self.size, size)
        row_of_slot[self.size : size] = self.rows + written
        in_step = self.is_aligned and np.array_equal(written, np.arange(len(change.ids)))
        aligned = rows if in_step else self.aligned
        return Slots(rows, size, slot_of_row, row_of_slot, aligned, moved), freed.astype(np.int64)
