"""One version of a collection, in memory. Every read is answered from a single state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...index.lsh.settings import Settings
from ...index.results import Selection
from ...storage.records import Batch, Changes, CollectionRecord
from ..runtime.threads import CORES
from .dense_index import DenseIndex
from .filters.tree import Filter, operands
from .points import BYTES_A_NUMBER, Include, Points
from .rows import RowChange, Rows
from .schema import Schema
from .slots import Slots

KEPT_SELECTIONS = 32
KEPT_OPERANDS = 1000  # a larger filter is not worth its memory as a cache key
NONE = np.zeros(0, np.int64)


class Host(NamedTuple):
    """Where a state is held."""

    shards: int = 1  # how many shares of the collection there are; it is one of them
    threads: int = CORES  # that one read may use


class Step(NamedTuple):
    """A batch that has been indexed, and is not yet part of any state."""

    change: RowChange
    slots: Mapping[str, Slots]
    indexes: Mapping[str, DenseIndex]


@dataclass(frozen=True)
class State:
    """The rows, and for each vector name an index and the slots that tie it to them."""

    record: CollectionRecord  # as of this state's version
    host: Host
    rows: Rows
    slots: Mapping[str, Slots]
    indexes: Mapping[str, DenseIndex]
    settings: Settings  # that its indexes were asked to have
    rebuilds: int  # how many of the rebuilds that were asked for they reflect
    fallback: str | None = None  # why those are the default settings, and not the record's
    _selections: dict[tuple[str, Filter], Selection] = field(default_factory=dict, init=False)

    @classmethod
    def empty(cls, record: CollectionRecord, host: Host) -> "State":
        """Before any point has been read."""
        return cls.loaded(Changes(record, Batch.deleting((), record.dim), complete=True), host, 1)

    @classmethod
    def loaded(cls, whole: Changes, host: Host, threads: int) -> "State":
        """From all of a collection: with its settings, or if they fail, with the default ones."""
        record, spaces = whole.record, Schema.of(whole.record).spaces

        def built(settings: Settings, fallback: str | None) -> State:
            for space in spaces.values():
                settings.check(space.dim, space.metric, len(whole.batch.ids))
            slots = {name: Slots.none(0) for name in spaces}
            indexes = {name: DenseIndex.empty(space, settings) for name, space in spaces.items()}
            rows = Rows.empty()
            empty = cls(record, host, rows, slots, indexes, settings, record.rebuilds, fallback)
            return empty.stepped(record, empty.indexed(whole.batch, threads))

        try:
            return built(Settings.of(**record.settings), None)
        except Exception as error:
            if not record.settings:
                raise
            cause = str(error) or type(error).__name__
        return built(Settings(), f"it has the default settings, as those asked for failed: {cause}")

    def indexed(self, batch: Batch, threads: int) -> Step:
        """The long half of a write. It changes nothing, so the step may be thrown away."""
        change, slots, indexes = self.rows.change_for(batch), {}, {}
        for name, index in self.indexes.items():
            slots[name], freed = self.slots[name].changed(change, np.arange(len(batch.ids)), NONE)
            indexes[name] = index.updated(batch.vectors, freed, threads)
        return Step(change, slots, indexes)

    def stepped(self, record: CollectionRecord, step: Step) -> "State":
        """The short half. Only the newest state may be asked for the next."""
        rows = self.rows.changed(step.change)
        return replace(self, record=record, rows=rows, slots=step.slots, indexes=step.indexes)

    def selection(self, name: str, filter: Filter, only_if_known: bool) -> Selection | None:
        """The slots of that vector name whose points pass the filter. It remembers the last few."""
        if (found := self._selections.get((name, filter))) is None and not only_if_known:
            mask = self.slots[name].mask(self.rows.matching(filter))
            found = self.indexes[name].view.select(mask)
            if operands(filter) <= KEPT_OPERANDS:
                if len(self._selections) >= KEPT_SELECTIONS:
                    self._selections.clear()  # one step, so threads need no lock
                self._selections[name, filter] = found
        return found

    def points(self, rows: Sequence[int], include: Include) -> Points:
        """The points of some live rows."""
        ids, metadata = self.rows.log.ids, self.rows.log.metadata
        return Points(
            [ids[row] for row in rows],
            [metadata[row] for row in rows] if include.metadata else None,
            {
                name: self.indexes[name].packed(self.slots[name].slot_of_row.take(rows).tolist())
                for name in include.vectors
            },
        )

    def json_bytes(self, rows: Sequence[int], include: Include) -> int:
        """What `Points.json_bytes` would be, without copying any vector."""
        metadata = self.rows.log.metadata
        size = sum(len(metadata[row]) for row in rows) if include.metadata else 0
        for name in include.vectors:
            slots = self.slots[name].slot_of_row.take(rows).astype(np.int64)
            size += BYTES_A_NUMBER * self.indexes[name].numbers(slots[slots >= 0])
        return size
