"""Makes one part of a state afresh while writes go on: an index, or the rows.

The new part is built from one state. `catch_up` then adds what later states have appended, and
`swapped` puts it in the newest. Neither touches the other parts, so compacting the rows after a
large edit moves no vector, and rebuilding an index reads no metadata.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from ...index.lsh.settings import Settings
from .rows import RowLog, Rows
from .state import State
from .vectors.slots import Slots

FEW_RETIRED = 256  # rows that are not worth a compaction
FEW_RETIRED_BYTES = 4 << 20
COPIED_NUMBERS = 1 << 22  # at a time, from the old index to the new: 16 MB


class Compaction(Protocol):
    """The states that it is given are later ones of the same line as the first."""

    def catch_up(self, newer: State) -> None: ...

    def swapped(self, newest: State) -> State:
        """That state with the new part. No write may come meanwhile."""


class IndexRebuild:
    """Builds one vector name's index anew, from its live slots."""

    def __init__(
        self,
        base: State,
        name: str,
        settings: Settings,
        threads: int,
        progress: Callable[[float], None],
    ) -> None:
        self._name = name
        self._threads = threads
        self._kept = np.flatnonzero(base.indexes[name].live)  # each new slot's old number
        self._seen = base.slots[name].size
        self._index = base.indexes[name].compacted(settings, threads, progress)

    def catch_up(self, newer: State) -> None:
        """Adds the vectors that came since, and frees those that went."""
        if self._is_dropped(newer):
            return
        old = newer.indexes[self._name]
        added = np.arange(self._seen, newer.slots[self._name].size)
        self._kept, self._seen = np.concatenate([self._kept, added]), self._seen + len(added)
        for slots in old.runs(added, COPIED_NUMBERS):
            self._index = self._index.updated(old.values(slots), added[:0], self._threads)
        if len(freed := np.flatnonzero(~old.live[self._kept] & self._index.live)):
            self._index = self._index.updated(old.values(added[:0]), freed, self._threads)

    def swapped(self, newest: State) -> State:
        if self._is_dropped(newest):
            return newest
        self.catch_up(newest)
        row_of_slot = newest.slots[self._name].row_of_slot[self._kept]
        slots = Slots.of(row_of_slot, self._index.live, newest.rows.size)
        return replace(
            newest,
            slots={**newest.slots, self._name: slots},
            indexes={**newest.indexes, self._name: self._index},
        )

    def _is_dropped(self, state: State) -> bool:
        return state.schema.spaces.get(self._name) != self._index.space


class RowCompaction:
    """Makes a new log of the live rows, which frees the ids and metadata of the others."""

    def __init__(self, base: State) -> None:
        self._log = RowLog()
        self._kept = np.zeros(0, np.int64)  # each new row's old number
        self._seen = 0
        self.catch_up(base)

    def catch_up(self, newer: State) -> None:
        added = self._seen + np.flatnonzero(newer.rows.live[self._seen :])
        self._log.copy_rows(newer.rows.log, added)
        self._kept, self._seen = np.concatenate([self._kept, added]), newer.rows.size
        self._log.matcher.inherit(newer.rows.log.matcher, self._kept)
        self._log.summaries.inherit(newer.rows.log.summaries, self._kept)
        self._log.by_id.inherit(newer.rows.log.by_id)
        self._log.by_number.inherit(newer.rows.log.by_number)

    def swapped(self, newest: State) -> State:
        """That state with the new rows, and its slots tied to them."""
        self.catch_up(newest)
        size, renumbered = len(self._kept), np.zeros(newest.rows.size + 1, np.int32)
        renumbered[self._kept] = np.arange(size)
        slots = {
            name: Slots.of(renumbered[slots.row_of_slot], newest.indexes[name].live, size)
            for name, slots in newest.slots.items()
        }
        rows = Rows.of(self._log, newest.rows.live[self._kept])
        return replace(newest, rows=rows, slots=slots)


def has_many_retired_rows(state: State) -> bool:
    """Whether a RowCompaction would pay."""
    rows = state.rows
    kept_bytes = rows.log.metadata.nbytes - rows.retired_bytes
    many_bytes = rows.retired_bytes > max(kept_bytes // 2, FEW_RETIRED_BYTES)
    return many_bytes or rows.size - rows.count > max(rows.count // 2, FEW_RETIRED)
