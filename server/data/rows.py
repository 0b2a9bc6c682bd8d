"""A collection's rows: each has an id and metadata, and is live or not.

Rows are only appended. Changing a point adds a row for it and retires the old one. So one log
serves every version until it is compacted, and a version is just how many rows there were and
which were live. Readers take no lock, whatever the one writer is doing.
"""

import heapq
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, islice, repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...index.results import Selection
from ...storage.records import METADATA_PART, Batch
from .filters.matching import Mask, Matcher
from .id_table import IdTable
from .ordering import SortedRuns, numbers_first
from .text.index import TextIndexes

CHUNK = 512  # rows handled in one call, so that other threads get the interpreter lock between
NO_ROW = -1

Numbers = NDArray[np.int64]


class RowLog:
    """Every row since the last compaction, and what has been worked out from them."""

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.metadata: list[bytes] = []
        self.matcher = Matcher(self.metadata)
        self.texts = TextIndexes(self.metadata)
        self.by_id = SortedRuns(self.ids)
        self.by_number = SortedRuns(self.ids, numbers_first)
        self.remembered: dict[object, Any] = {}  # by plans, about runs of rows
        self._restored: IdTable | None = None  # finds the first rows, if a snapshot gave them
        self._newest: dict[str, int] = {}  # an id's last row after those
        self._earlier = array("i")  # for each row, the one after those that had its id before

    def restore(self, table: IdTable) -> None:
        """Takes a snapshot's table for the rows that were put straight into `ids`."""
        self._restored = table
        self._earlier = array("i", [NO_ROW]) * len(self.ids)

    def prepare(self, size: int) -> None:
        """Does now what the next filter or keyword search would have to, for the first `size`."""
        self.texts.catch_up(size)
        self.matcher.prepare(size)

    def append(self, ids: Sequence[str], metadata: Sequence[bytes]) -> None:
        """Adds rows."""
        for start in range(0, len(ids), CHUNK):
            chunk, first = ids[start : start + CHUNK], len(self.ids)
            self.ids += chunk
            self.metadata += metadata[start : start + CHUNK]
            self._earlier.extend(map(self._newest.get, chunk, repeat(NO_ROW)))
            self._newest.update(zip(chunk, count(first), strict=False))

    def copy_rows(self, source: "RowLog", rows: Numbers) -> None:
        """Adds those rows of another log. No two of them have the same id."""
        for start in range(0, len(rows), CHUNK):
            chunk = rows[start : start + CHUNK].tolist()
            self.append([source.ids[row] for row in chunk], [source.metadata[row] for row in chunk])

    def last_rows(self, ids: Sequence[str], size: int) -> list[int]:
        """Each id's last row among the first `size`, or NO_ROW."""
        found = []
        oldest = self._restored.find(ids) if self._restored else repeat(None)
        for row, first in zip(map(self._newest.get, ids, repeat(NO_ROW)), oldest, strict=False):
            while row >= size:
                row = self._earlier[row]
            found.append(first if row < 0 and first is not None else row)
        return found


class RowChange(NamedTuple):
    """What a batch does to the rows."""

    ids: Sequence[str]  # of the new rows: the batch's whole points, then those changed in part
    metadata: Sequence[bytes]
    sources: Numbers  # for each new row, the old one whose vectors it keeps, or NO_ROW
    retired: Numbers


@dataclass(frozen=True)
class Rows:
    """The rows of one version."""

    log: RowLog
    size: int  # live or not
    alive: Selection

    @classmethod
    def empty(cls) -> "Rows":
        """With a new log."""
        return cls(RowLog(), 0, Selection.of(np.zeros(0, np.bool_)))

    @property
    def count(self) -> int:
        """How many points there are."""
        return self.alive.count

    @property
    def live(self) -> Mask:
        """A new array, with a truth value for each row."""
        return self.alive.mask(self.size)

    def locate(self, ids: Sequence[str]) -> list[int]:
        """The row of each id, or NO_ROW if there is no such point."""
        bits = self.alive.bits.view(np.uint8).data
        last = self.log.last_rows(ids, self.size)
        return [row if row >= 0 and bits[row >> 3] >> (row & 7) & 1 else NO_ROW for row in last]

    def find(self, ids: Sequence[str]) -> list[int]:
        """The rows of those ids that exist."""
        return [row for row in self.locate(ids) if row >= 0]

    def first(self, wanted: Mask, limit: int, start: str, numerically: bool) -> list[int]:
        """The first wanted rows in the order of their ids.

        That is by bytes, and after `start`; or by `numbers_first`, and from `start` itself on.
        """
        order = self.log.by_number if numerically else self.log.by_id
        bound = numbers_first(start) if numerically else start
        runs = order.beyond(self.size, bound, above=True, inclusive=numerically)
        heads = [run.compress(wanted.take(run))[:limit].data for run in runs]
        return list(islice(heapq.merge(*heads, key=order.key_at), limit))

    def change_for(self, batch: Batch) -> RowChange:
        """Works out what applying the batch would do, and changes nothing."""
        retired = self.find([*batch.ids, *batch.deleted])
        sources = np.full(len(batch.ids), NO_ROW)
        if not batch.parts:
            return RowChange(batch.ids, batch.metadata, sources, np.array(retired, np.int64))
        whole, edits = set(batch.ids), batch.parts.get(METADATA_PART, {})
        touched = dict.fromkeys(id for values in batch.parts.values() for id in values)
        partial = [id for id in touched if id not in whole]
        old = dict(zip(partial, self.locate(partial), strict=True))
        old = {id: row for id, row in old.items() if row >= 0}
        metadata = [edits.get(id) or self.log.metadata[row] for id, row in old.items()]
        kept = np.fromiter(old.values(), np.int64, len(old))
        return RowChange(
            [*batch.ids, *old],
            [*batch.metadata, *metadata],
            np.concatenate([sources, kept]),
            np.concatenate([np.array(retired, np.int64), kept]),
        )

    def changed(self, change: RowChange) -> "Rows":
        """The next version's. Only the newest version may be asked for it."""
        live = np.append(self.live, np.ones(len(change.ids), np.bool_))
        live[change.retired] = False
        alive = Selection.of(live)
        self.log.append(change.ids, change.metadata)
        return Rows(self.log, len(live), alive)
