"""One collection that this process holds."""

import threading
import time
from collections.abc import Hashable

from ...storage.records import CollectionRecord
from ..runtime.threads import Threads
from ..state.schema import Schema
from .backend import Backend

WRITERS = 2  # of one collection that may take a thread, so that other collections get theirs


class Held:
    def __init__(self, record: CollectionRecord, backend: Backend, threads: Threads) -> None:
        self.record = record  # the newest seen in SQL
        self.schema = Schema.of(record)
        self.backend = backend
        self.writers = threads.limit(WRITERS)
        self.missed = 0  # what `Siblings.missed` was when it last followed SQL
        self.level: dict[str, Hashable] = {}  # the peers' mark then, by the name or alias asked for
        self.defined: dict[str, Hashable] = {}  # both, when its record was last read for a write
        self.redefined_at: int | None = None  # a version that reads need, to match `schema`
        self.defined_at = time.monotonic()  # when `schema` came
        self._lock = threading.Lock()  # held to take a record

    def update(self, record: CollectionRecord, before: CollectionRecord | None) -> None:
        """Takes a record that was read from SQL when its own was `before`.

        If another thread has updated it since, the later of the two stands. Otherwise even an
        earlier one is taken, since the database has then been put back.
        """
        with self._lock:
            own = self.record
            is_earlier = (record.version, record.rebuilds) < (own.version, own.rebuilds)
            if is_earlier and own is not before:
                return
            if record.properties != own.properties:
                self.redefined_at, self.schema = record.version, Schema.of(record)
                self.defined_at = time.monotonic()
            self.record = record
            self.backend.tend(record)

    def tend(self) -> None:
        with self._lock:
            self.backend.tend(self.record)
