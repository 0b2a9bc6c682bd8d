"""One version of a collection, in memory. Every read is answered from a single state."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...index.analysis.tuner import holds_for
from ...index.lsh.settings import Settings
from ...index.pages import Pages
from ...index.results import Selection
from ...index.tuning import Efforts, Tuning
from ...index.view import View
from ...storage.records import Batch, CollectionRecord
from ..arrays.effort import Patience, touch
from ..arrays.row_sets import RowSet, Selected, Tested, intersection
from ..errors import ApiError
from ..filters.slices import id_hashes
from ..filters.text import analysed
from ..filters.tree import Filter, HasId, InSlice, OfPoint, operands
from ..runtime.threads import CORES
from .points import BYTES_A_NUMBER, Include, Points
from .recent_searches import RecentSearches
from .rows import RowChange, Rows
from .schema import Schema
from .tunings import tunings_of
from .uuids import in_any_spelling
from .vectors.batches import vector_change
from .vectors.dense_index import DenseIndex
from .vectors.index import VectorIndex
from .vectors.kinds import empty_index
from .vectors.slots import Slots
from .vectors.spaces import DenseSpace, Values, VectorSpace

QUICK_SECONDS = 0.0005  # that a filter may take on the event loop, beside its search
KEPT_SELECTIONS = 32
KEPT_OPERANDS = 1000  # a larger filter is not worth its memory as a cache key
NARROWED_ROWS = (
    1 << 26
)  # over all the narrowed states that one keeps: 16 MiB of bits for one vector
KEPT_NARROWED = 1024  # however few rows it has


class Host(NamedTuple):
    shards: int = 1  # how many shares of the collection there are; it is one of them
    threads: int = CORES  # that one read may use


class Step(NamedTuple):
    """A batch that has been indexed, and is not yet part of any state."""

    schema: Schema
    change: RowChange
    slots: Mapping[str, Slots]
    indexes: Mapping[str, VectorIndex[Any]]


@dataclass(frozen=True)
class State:
    """The rows, and for each vector name an index and the slots that tie it to them."""

    record: CollectionRecord  # as of this state's version
    schema: Schema
    host: Host
    rows: Rows
    slots: Mapping[str, Slots]
    indexes: Mapping[str, VectorIndex[Any]]
    settings: Settings  # that its dense indexes were asked to have
    rebuilds: int  # how many of the rebuilds that were asked for they reflect
    fallback: str | None = None  # why those are the default settings, and not the record's
    recent: RecentSearches = field(default_factory=RecentSearches)  # of this version
    narrowing: Filter | None = None  # see `narrowed`
    _selections: dict[tuple[str | None, Filter], Selection] = field(
        default_factory=dict, init=False
    )
    _narrowed: dict[Filter, "State"] = field(default_factory=dict, init=False)

    @property
    def nbytes(self) -> int:
        """Of the rows and the indexes, whether in memory or in files."""
        slots = sum(4 * (each.rows + each.size) for each in self.slots.values())
        return self.rows.log.nbytes + slots + sum(each.nbytes for each in self.indexes.values())

    def is_cached(self) -> bool:
        """Whether nearly all that queries read of its files is in memory now."""
        stores = [view.store for view in self.views.values()]
        found = map(Pages.under, [array for each in stores for array in (each.vectors, each.codes)])
        return all(pages.is_cached() for pages in found if pages)

    def indexed(self, batch: Batch, properties: Mapping[str, Any], threads: int) -> Step:
        """The long half of a write. It changes nothing, so the step may be thrown away.

        `properties` are the record's once the batch is written, and may add or drop vector names.
        """
        schema = self.schema
        if properties != schema.properties:
            schema = Schema.of(replace(self.record, properties=properties))
        change, slots, indexes = self.rows.change_for(batch), {}, {}
        places = {id: place for place, id in enumerate(change.ids)} if batch.parts else {}
        for name, space in schema.spaces.items():
            if name in self.indexes and self.indexes[name].space == space:
                index, old_slots = self.indexes[name], self.slots[name]
            else:
                index, old_slots = self._new_index(name, schema), Slots.none(self.rows.size)
            written, values, cleared = vector_change(space, batch, places)
            slots[name], freed = old_slots.changed(change, written, cleared)
            touched = len(written) or len(freed)
            indexes[name] = index.updated(values, freed, threads) if touched else index
        return Step(schema, change, slots, indexes)

    def stepped(self, record: CollectionRecord, step: Step) -> "State":
        """The quick second half of a write. Only the newest state may be asked for the next."""
        schema, change, slots, indexes = step
        rows = self.rows.changed(change)
        if schema is not self.schema:
            rows.log.texts.retain(schema.reads)
        parts = (self.settings, self.rebuilds, self.fallback)
        return State(record, schema, self.host, rows, slots, indexes, *parts)

    def index(self, space: VectorSpace[Values]) -> VectorIndex[Values]:
        """Raises ApiError if that vector name has been dropped since the request looked it up."""
        index = self.indexes.get(space.name)
        if index is None or index.space.part != space.part:
            raise ApiError("unknown_vector", f"{space.label} has just been dropped")
        return index

    def view(self, space: DenseSpace) -> View:
        index = self.index(space)
        assert isinstance(index, DenseIndex)
        return index.view

    @property
    def views(self) -> dict[str, View]:
        indexes = self.indexes.items()
        return {name: index.view for name, index in indexes if isinstance(index, DenseIndex)}

    @cached_property
    def tunings(self) -> dict[str, Tuning]:
        """By a vector's name, those that are in force for its index as it is now."""
        return {
            name: tuning
            for name, tuning in (tunings_of(self.schema) if self.narrowing is None else {}).items()
            if name in self.views and holds_for(tuning, self.views[name], self.host.shards)
        }

    def efforts(self, name: str, k: int, recall: float) -> Efforts:
        """For a search of that vector that has no filter and no limit."""
        tuning = self.tunings.get(name)
        return tuning.efforts if tuning and tuning.serves(k, recall) else ()

    def passing(self, filter: Filter | None) -> RowSet:
        """The live rows that pass the filter, for a read that may need only some of them."""
        alive = Selected(self.rows.alive, self.rows.size)
        if filter is None:
            return alive
        found = self._passing(filter)
        return found if alive.most == alive.size else intersection([found, alive], alive.size)

    def selected(self, filter: Filter | None) -> Selection:
        return self.rows.alive if filter is None else self._passing(filter).among(self.rows.alive)

    def selection(
        self, name: str | None, filter: Filter | None, only_if_quick: bool = False
    ) -> Selection | None:
        """The live slots of a vector name whose points pass the filter; for None, their rows.

        It remembers the last few. With `only_if_quick` it gives None if they are not soon found.
        """
        if filter is None:
            return self.rows.alive if name is None else self.indexes[name].alive
        if (found := self._selections.get((name, filter))) is None:
            with Patience(QUICK_SECONDS) if only_if_quick else nullcontext():
                rows = self.selected(filter)
                found = rows if name is None else self._slots_of(name, rows)
                if operands(filter) <= KEPT_OPERANDS:
                    if len(self._selections) >= KEPT_SELECTIONS:
                        self._selections.clear()  # one step, so threads need no lock
                    self._selections[name, filter] = found
        return found

    def narrowed(self, filter: Filter) -> "State":
        """For reading: as if the points that fail the filter had been deleted.

        It shares all but its selections with this one, which remembers the last few.
        """
        if (found := self._narrowed.get(filter)) is None:
            rows = self.selected(filter)
            indexes = {
                name: index.among(self._slots_of(name, rows))
                for name, index in self.indexes.items()
            }
            alive = replace(self.rows, alive=rows)
            found = replace(self, rows=alive, indexes=indexes, narrowing=filter)
            if operands(filter) <= KEPT_OPERANDS:
                if len(self._narrowed) >= min(KEPT_NARROWED, NARROWED_ROWS // (self.rows.size + 1)):
                    self._narrowed.clear()
                self._narrowed[filter] = found
        return found

    def points(self, rows: Sequence[int], include: Include) -> Points:
        ids, metadata = self.rows.log.ids.texts, self.rows.log.metadata
        return Points(
            ids.decoded(rows),
            metadata.take(rows) if include.metadata else None,
            {name: self._packed(name, rows) for name in include.vectors} if include.vectors else {},
        )

    def json_bytes(self, rows: Sequence[int], include: Include) -> int:
        """What `Points.json_bytes` would be, without copying any vector."""
        size = self.rows.log.metadata.size_of(rows) if include.metadata else 0
        for name in self.indexes.keys() & include.vectors:
            slots = self.slots[name].slot_of_row.take(rows).astype(np.int64)
            size += BYTES_A_NUMBER * int(self.indexes[name].numbers(slots[slots >= 0]).sum())
        return size

    def _packed(self, name: str, rows: Sequence[int]) -> list[bytes | None]:
        if name not in self.indexes:  # it has just been dropped
            return [None] * len(rows)
        slots = self.slots[name].slot_of_row.take(rows).tolist()
        values = iter(self.indexes[name].packed([slot for slot in slots if slot >= 0]))
        return [next(values) if slot >= 0 else None for slot in slots]

    def _slots_of(self, name: str, rows: Selection) -> Selection:
        slots, alive = self.slots[name], self.indexes[name].alive
        is_same = slots.is_aligned and alive.count == self.rows.count
        return rows if is_same else slots.of_rows(rows, alive)

    def _passing(self, filter: Filter) -> RowSet:
        return self.rows.log.matcher.rows(filter, self.rows.size, self._having, self._bound)

    def _bound(self, condition: Filter) -> Filter:
        size, matcher = self.rows.size, self.rows.log.matcher
        condition = analysed(condition, self.schema.analyser)
        return in_any_spelling(condition, lambda path: matcher.field(path, size))

    def _having(self, condition: OfPoint) -> Sequence[int] | RowSet:
        size, log = self.rows.size, self.rows.log
        if isinstance(condition, HasId):
            touch(len(condition.ids), 1500)
            return self.rows.find([*condition.ids])
        if isinstance(condition, InSlice):
            index, total = condition.index, condition.total
            touch(size - len(log.remembered.get(id_hashes, ())), 2000)
            hashes = id_hashes(log.ids, size, log.remembered)
            return Tested(lambda rows: np.equal(hashes.take(rows) % total, index), size)
        slots = self.slots.get(condition.name)
        return Tested(lambda rows: slots.slot_of_row.take(rows) >= 0, size) if slots else []

    def _new_index(self, name: str, schema: Schema) -> VectorIndex[Any]:
        try:
            return empty_index(schema.spaces[name], self.settings)
        except ValueError:  # a rebuild with settings that suit it is owed, or has failed
            return empty_index(schema.spaces[name], Settings())
