"""Keeps a list that only grows in order, without ever sorting the whole of it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

RUN = 4096  # sorting this many strings holds the interpreter lock for about a millisecond

Positions = NDArray[np.int32]


def numbers_first(id: str) -> tuple[float, str]:
    """A key that sorts whole numbers by value, ahead of all other strings."""
    is_number = id.isascii() and id.isdigit() and (id[0] != "0" or id == "0")
    return len(id) if is_number else math.inf, id


class SortedRuns:
    """The order within each run of RUN values, worked out when first needed.

    It takes no lock: threads that race sort the same run twice.
    """

    def __init__(self, values: list[Any], key: Callable[[Any], Any] | None = None) -> None:
        self.key_at: Callable[[int], Any] = (
            values.__getitem__ if key is None else lambda position: key(values[position])
        )
        self._runs: dict[int, Positions] = {}

    def runs(self, count: int) -> Iterator[Positions]:
        """For each run of the first `count` values, its positions in order of value."""
        for start in range(0, count, RUN):
            positions = range(start, min(start + RUN, count))
            run = self._runs.get(start)
            if run is None or len(run) != len(positions):
                run = np.array(sorted(positions, key=self.key_at), np.int32)
                self._runs[start] = run
            yield run

    def beyond(self, count: int, bound: Any, above: bool, inclusive: bool) -> Iterator[Positions]:
        """As `runs`, but only the positions whose keys lie on one side of `bound`."""
        bisect = bisect_left if above == inclusive else bisect_right
        for run in self.runs(count):
            cut = bisect(run.data, bound, key=self.key_at)
            yield run[cut:] if above else run[:cut]
