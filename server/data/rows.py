"""What each row of an index is: its id and its metadata.

Rows are only appended, and removals are stamped with their version. So one ledger serves every
state of an index until a rebuild renumbers the rows, and a reader that says which state it holds
gets that state's answers without a lock, whatever the one writer is doing.
"""

import heapq
from collections.abc import Iterable, Sequence
from itertools import count, islice, repeat

import numpy as np
from numpy.typing import NDArray

from .filters.matching import Matcher
from .id_table import IdTable
from .ordering import Positions, SortedRuns, numbers_first

CHUNK = 512  # rows handled in one call, so that other threads get the interpreter lock between


class Ledger:
    def __init__(self) -> None:
        self.ids: list[str] = []
        self.metadata: list[bytes] = []
        self.restored: IdTable | None = None  # finds the first rows, if a snapshot gave them
        self.matcher = Matcher(self.metadata)
        self._order = SortedRuns(self.ids)
        self._numeric_order = SortedRuns(self.ids, numbers_first)
        self._newest: dict[str, int] = {}  # an id's last row after those, removed or not
        self._earlier: dict[int, int] = {}  # for a row, the one that had its id before
        self._removed: dict[int, int] = {}  # for a row, the version that removed it

    def append(self, ids: Sequence[str], metadata: Sequence[bytes]) -> None:
        """Adds rows, whose ids differ from each other."""
        newest = self._newest
        for start in range(0, len(ids), CHUNK):
            chunk = ids[start : start + CHUNK]
            if not newest.keys().isdisjoint(chunk):
                rows = enumerate(chunk, len(self.ids))
                self._earlier.update({row: newest[id] for row, id in rows if id in newest})
            self.fill(chunk, metadata[start : start + CHUNK])

    def fill(self, ids: Sequence[str], metadata: Sequence[bytes]) -> None:
        """Adds a few rows, with no thought for readers that hold an earlier state."""
        rows = zip(ids, count(len(self.ids)), strict=False)
        self.ids += ids
        self.metadata += metadata
        self._newest.update(rows)

    def remove(self, rows: Iterable[int], version: int) -> None:
        for row in rows:
            self._removed[row] = version

    def keeping(self, rows: NDArray[np.intp]) -> "Ledger":
        """A new ledger of just these rows, numbered from 0."""
        fresh = Ledger()
        for start in range(0, len(rows), CHUNK):
            chunk = rows[start : start + CHUNK].tolist()
            fresh.fill([self.ids[row] for row in chunk], [self.metadata[row] for row in chunk])
        fresh.matcher.inherit(self.matcher, len(rows))
        return fresh

    def find(self, ids: Sequence[str], rows: int, version: int) -> list[int]:
        """The live rows of these ids at `version`, when there were `rows` rows."""
        found = []
        oldest = self.restored.find(ids) if self.restored else repeat(None)
        for row, first in zip(map(self._newest.get, ids), oldest, strict=False):
            while row is not None and row >= rows:
                row = self._earlier.get(row)
            if row is None:
                row = first
            if row is not None and self._removed.get(row, version + 1) > version:
                found.append(row)
        return found

    def following(self, after: str, wanted: NDArray[np.bool_], limit: int) -> list[int]:
        """The first `limit` wanted rows whose ids come after `after`, in the order of their ids."""
        runs = self._order.beyond(len(wanted), after, above=True, inclusive=False)
        return _first(self._order, runs, wanted, limit)

    def numerically_from(self, start: str, wanted: NDArray[np.bool_], limit: int) -> list[int]:
        """As `following`, but in the order of `numbers_first`, and `start` itself may be one."""
        order = self._numeric_order
        runs = order.beyond(len(wanted), numbers_first(start), above=True, inclusive=True)
        return _first(order, runs, wanted, limit)


def _first(
    order: SortedRuns, runs: Iterable[Positions], wanted: NDArray[np.bool_], limit: int
) -> list[int]:
    heads = [run.compress(wanted.take(run))[:limit].data for run in runs]
    return list(islice(heapq.merge(*heads, key=order.key_at), limit))
