"""A collection's rows: each has an id and metadata, and is live or not.

Rows are only appended. Changing a point adds a row for it and retires the old one. So one log
serves every version until it is compacted, and a version is just how many rows there were and
which were live. Readers take no lock, whatever the one writer is doing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...index.results import Selection
from ...storage.records import METADATA_PART, Batch
from ..arrays.ordering import TextOrder
from ..arrays.row_sets import Mask, RowSet
from ..arrays.saved import Damaged, Saved
from ..arrays.text_list import TextList
from ..arrays.text_table import NO_ROW, TextTable
from ..filters.matching import Matcher
from .summary import Summaries

Numbers = NDArray[np.int64]


class RowLog:
    """Every row since the last compaction, and what has been worked out from them."""

    def __init__(self, ids: TextTable | None = None, metadata: TextList | None = None) -> None:
        self.ids = TextTable() if ids is None else ids
        self.metadata = TextList() if metadata is None else metadata
        self.matcher = Matcher(self.metadata)
        self.texts = self.matcher.texts
        self.summaries = Summaries(self.metadata)
        self.by_id = TextOrder(self.ids.texts)
        self.by_number = TextOrder(self.ids.texts, numerically=True)
        self.remembered: dict[object, Any] = {}  # by plans, about runs of rows

    @classmethod
    def restored(cls, saved: Saved) -> "RowLog":
        """Takes over the arrays that `saved` gave."""
        log = cls(TextTable.restored(saved["ids"]), TextList.restored(saved["metadata"]))
        log.matcher.restore(saved["indexes"])
        log.summaries.restore(saved["summary"])
        log.by_id.restore(saved["by_id"])
        log.by_number.restore(saved["by_number"])
        return log

    def saved(self) -> Saved:
        """No row may be appended meanwhile."""
        return {
            "ids": self.ids.saved(),
            "metadata": self.metadata.saved(len(self.metadata)),
            "indexes": self.matcher.saved(),
            "summary": self.summaries.saved(),
            "by_id": self.by_id.saved(),
            "by_number": self.by_number.saved(),
        }

    @property
    def nbytes(self) -> int:
        return self.ids.nbytes + self.metadata.nbytes + self.matcher.nbytes

    @property
    def coverage(self) -> list[int]:
        return self.matcher.coverage + self.summaries.coverage

    def prepare(self, size: int) -> None:
        """Does now what the next read of metadata would have to, for the first `size`."""
        self.matcher.prepare(size)
        self.summaries.prepare(size)

    def append(self, ids: Sequence[str], metadata: Sequence[bytes]) -> None:
        self.metadata.extend(metadata)
        self.ids.extend(ids)

    def copy_rows(self, source: "RowLog", rows: Numbers) -> None:
        for texts in source.metadata.blocks(rows):
            self.metadata.extend(texts)
        for texts in source.ids.texts.blocks(rows):
            self.ids.extend([*map(bytes.decode, texts)])


class RowChange(NamedTuple):
    ids: Sequence[str]  # of the new rows: the batch's whole points, then those changed in part
    metadata: Sequence[bytes]
    sources: Numbers  # for each new row, the old one whose vectors it keeps, or NO_ROW
    retired: Numbers


@dataclass(frozen=True)
class Rows:
    log: RowLog
    size: int  # live or not
    alive: Selection
    retired_bytes: int  # of the metadata of the rows that are not live

    @classmethod
    def of(cls, log: RowLog, live: Mask) -> "Rows":
        """All the rows of a log, of which those are live."""
        return cls(log, len(live), Selection.of(live), log.metadata.total(np.flatnonzero(~live)))

    @classmethod
    def empty(cls) -> "Rows":
        return cls.of(RowLog(), np.zeros(0, np.bool_))

    @classmethod
    def restored(cls, saved: Saved) -> "Rows":
        """Takes over the arrays that `saved` gave."""
        log = RowLog.restored(saved)
        if len(log.ids) != len(log.metadata):
            raise Damaged("it has more ids than metadata, or fewer")
        return cls.of(log, Selection(saved["alive"], 0).mask(len(log.ids)))

    def saved(self) -> Saved:
        """Only the newest version can be saved, and no write may come meanwhile."""
        assert self.size == len(self.log.ids) == len(self.log.metadata)
        return self.log.saved() | {"alive": self.alive.bits}

    @property
    def count(self) -> int:
        return self.alive.count

    @property
    def metadata_bytes(self) -> int:
        """Of the live rows, and in a narrowed state also of those that it hides."""
        return self.log.metadata.size_before(self.size) - self.retired_bytes

    @property
    def live(self) -> Mask:
        """A new array, with a truth value for each row."""
        return self.alive.mask(self.size)

    def locate(self, ids: Sequence[str]) -> list[int]:
        """The row of each id, or NO_ROW if there is no such point."""
        last = self.log.ids.last_rows(ids, self.size)
        if self.alive.rows is not None:
            rows = np.array(last, np.int64)
            return np.where(self.alive.has(rows), rows, NO_ROW).tolist()  # type: ignore[no-any-return]
        bits = self.alive.bits.view(np.uint8).data
        return [row if row >= 0 and bits[row >> 3] >> (row & 7) & 1 else NO_ROW for row in last]

    def find(self, ids: Sequence[str]) -> list[int]:
        return [row for row in self.locate(ids) if row >= 0]

    def first(self, wanted: RowSet, limit: int, start: str | None, numerically: bool) -> list[int]:
        """The first wanted rows in the order of their ids.

        That is by bytes, and after `start`; or by `numbers_first`, and from `start` itself on.
        """
        order = self.log.by_number if numerically else self.log.by_id
        return order.first(wanted, limit, start or None, inclusive=numerically)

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
        size = self.size + len(change.ids)
        alive = self.alive.changed(self.size, size, change.retired)
        self.log.append(change.ids, change.metadata)
        return Rows(
            self.log, size, alive, self.retired_bytes + self.log.metadata.total(change.retired)
        )
