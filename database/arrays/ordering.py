"""Keeps a list that only grows in order, without ever sorting the whole of it."""

import math
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...index.memory import extended
from ..runtime.deadlines import checkpoint
from .text_table import TextTable

RUN = 4096  # sorting this many strings holds the interpreter lock for about a millisecond

Positions = NDArray[np.int32]


def numbers_first(id: str) -> tuple[float, str]:
    """A key that sorts whole numbers by value, ahead of all other strings."""
    is_number = id.isascii() and id.isdigit() and (id[0] != "0" or id == "0")
    return len(id) if is_number else math.inf, id


class SortedRuns:
    """The order within each run of RUN values, worked out when first needed."""

    def __init__(self, table: TextTable, key: Callable[[str], Any] | None = None) -> None:
        self.key_at: Callable[[int], Any] = (
            table.__getitem__ if key is None else lambda position: key(table[position])
        )
        self._table, self._key = table, key
        self._room: Positions = np.zeros(0, np.int32)
        self.whole = self._room  # the runs that are full, one after another
        self._last = 0, self._room  # the start of a shorter run, and its order
        self._lock = threading.Lock()

    def restore(self, whole: Positions) -> None:
        """Takes over what `whole` was."""
        self.whole = self._room = whole

    def runs(self, count: int) -> Iterator[Positions]:
        """For each run of the first `count` values, its positions in order of value."""
        for start in range(0, count - RUN + 1, RUN):
            if len(self.whole) <= start:
                checkpoint()
                with self._lock:
                    if len(self.whole) == start:
                        self._room = extended(self._room, start, self._sorted(start, start + RUN))
                        self.whole = self._room[: start + RUN]
            yield self.whole[start : start + RUN]
        if size := count % RUN:
            start, run = self._last
            if (start, len(run)) != (count - size, size):
                self._last = _, run = count - size, self._sorted(count - size, count)
            yield run

    def _sorted(self, start: int, stop: int) -> Positions:
        values = self._table.run(start, stop)
        keys = values if self._key is None else [*map(self._key, values)]
        return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int32) + start

    def beyond(self, count: int, bound: Any, above: bool, inclusive: bool) -> Iterator[Positions]:
        """As `runs`, but only the positions whose keys lie on one side of `bound`."""
        bisect = bisect_left if above == inclusive else bisect_right
        for run in self.runs(count):
            cut = bisect(run.data, bound, key=self.key_at)
            yield run[cut:] if above else run[:cut]
