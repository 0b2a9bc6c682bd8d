"""Makes a state from all of a collection, as SQL gives it a batch at a time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...index.lsh.settings import Settings
from ...index.memory import extended
from ...index.vectors.checks import checked
from ...index.view import View
from ...storage.records import Batch, CollectionRecord
from .rows import RowLog, Rows
from .schema import Schema
from .state import Host, State
from .vectors.dense_index import DenseIndex
from .vectors.index import VectorIndex
from .vectors.kinds import empty_index
from .vectors.slots import Slots
from .vectors.spaces import UNNAMED, DenseSpace, Space

NONE_FREED = np.zeros(0, np.int64)


@dataclass
class _Values:
    """One vector name's so far. Dense ones are only kept, as their tables suit all of them."""

    space: Space
    held: Any  # an array with room, or else an index
    count: int = 0
    rows: list[Any] = field(default_factory=lambda: [NONE_FREED])

    def add(self, values: Any, rows: Any) -> None:
        if isinstance(self.space, DenseSpace):
            added = checked(values, self.space.dim, None, self.space.dtype)
            self.held = extended(self.held, self.count, added)
        else:
            self.held = self.held.updated(values, NONE_FREED, 1)
        self.rows.append(np.asarray(rows, np.int32))
        self.count += len(rows)

    def index(self, settings: Settings, threads: int) -> VectorIndex[Any]:
        if not isinstance(self.space, DenseSpace):
            assert isinstance(self.held, VectorIndex)
            return self.held
        return DenseIndex(
            self.space, View.of(self.held, self.count, self.space.metric, settings, threads)
        )


class Loading:
    """Give it every batch, the points before their named vectors, and then call `state`."""

    def __init__(self, record: CollectionRecord) -> None:
        self._record, self._schema, self._log = record, Schema.of(record), RowLog()
        self._values = {name: _Values(s, _nothing(s)) for name, s in self._schema.spaces.items()}

    def add(self, batch: Batch) -> None:
        first = len(self._log.ids)
        self._log.append(batch.ids, batch.metadata)
        for name, values in self._values.items():
            if name == UNNAMED:
                having = [i for i, id in enumerate(batch.ids, first) if id not in batch.lacking]
                values.add(batch.vectors, having)
            elif parts := batch.parts.get(values.space.part):
                rows = self._log.ids.last_rows(list(parts), len(self._log.ids))
                given = {
                    r: v
                    for r, v in zip(rows, parts.values(), strict=True)
                    if r >= 0 and v is not None
                }
                values.add(values.space.loaded(list(given.values())), list(given))

    def state(self, host: Host, threads: int) -> State:
        """Indexed with the collection's settings, or if they fail, with the default ones."""
        try:
            return self._state(host, threads, Settings.of(**self._record.settings), None)
        except Exception as error:
            if not self._record.settings:
                raise
            cause = str(error) or type(error).__name__
        fallback = f"it has the default settings, as those asked for failed: {cause}"
        return self._state(host, threads, Settings(), fallback)

    def _state(self, host: Host, threads: int, settings: Settings, fallback: str | None) -> State:
        size, record = len(self._log.ids), self._record
        rows = Rows.of(self._log, np.ones(size, np.bool_))
        indexes = {name: each.index(settings, threads) for name, each in self._values.items()}
        slots = {
            name: Slots.of(np.concatenate(each.rows), np.ones(each.count, np.bool_), size)
            for name, each in self._values.items()
        }
        return State(
            record, self._schema, host, rows, slots, indexes, settings, record.rebuilds, fallback
        )


def _nothing(space: Space) -> object:
    if isinstance(space, DenseSpace):
        return np.zeros((0, space.dim), space.dtype)
    return empty_index(space, Settings())
