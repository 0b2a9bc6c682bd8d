"""This process's copy of one collection, kept in step with SQL.

Readers take `state` and no lock. Whatever replaces it holds `_lock`: a write, following other
processes' writes, or the swap that ends a rebuild. A write is committed before it is applied, so
memory is never ahead of SQL, and applied before it is acknowledged, so it is searchable at once.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack

import numpy as np

from ...index.lsh.settings import Settings
from ...storage.records import WHOLE, Batch, Changes, CollectionRecord, Share
from ...storage.store import Store
from ..data.state import State, Step
from ..query.results import Written
from ..runtime.threads import INDEXING, SPARE_CORES

CATCH_UP_ROUNDS = 4  # of replaying writes before a rebuild makes writers wait for the rest


class Replica:
    def __init__(self, store: Store, record: CollectionRecord, share: Share = WHOLE) -> None:
        """One that holds only a share can follow, but not write."""
        self.state = State.empty(record)
        self.loaded = record.version == 0
        self._unsettled = False  # see `resume`
        self.changed_at = time.monotonic()
        self.level_at = time.monotonic()  # when it was last known to hold all that SQL did
        self._store = store
        self._share = share
        self._lock = threading.Lock()
        # The position to follow from. None: read everything, as at first or after a failure.
        self._since = record.position if self.loaded else None
        self._journal: list[Changes] | None = None  # what was applied since a rebuild began

    @property
    def sound(self) -> bool:
        """Whether its state may be saved, or rebuilt from."""
        return self.loaded and not self._unsettled

    def is_behind(self, record: CollectionRecord) -> bool:
        """Whether it differs from a record that was just read."""
        if self._since != record.position or not self.loaded:
            return True
        self.level_at = time.monotonic()
        return False

    def follow(self, version: float = math.inf) -> None:
        """Catches up with everything that has been committed, unless it has `version` by now."""
        with self._lock:
            if self.state.record.version < version:
                self._catch_up()

    def resume(self, state: State, settled: Callable[[State], State]) -> None:
        """Loads from an earlier state, and not from nothing.

        Reads are answered once it has caught up. Writes wait until it is `settled` too, and if
        that fails, everything is read from SQL first.
        """
        with self._lock:
            if self.loaded:  # by a write that came first
                return
            self.state, self._since, self._unsettled = state, state.record.position, True
            try:
                self._catch_up()
                self.state, self._unsettled = settled(self.state), False
            except BaseException:
                self._since = None
                raise

    def write(self, decide: Callable[[State], Batch]) -> Written:
        """Commits the batch that `decide` makes from the latest state, with no write between."""
        with self._lock, ExitStack() as on_exit:
            with self._store.writing(self.state.record.key) as write:
                if write.record.position != self._since:
                    self._apply(write.changes(self._since))
                batch = decide(self.state)
                count = len(batch.ids) + len(batch.deleted)
                if count == 0:
                    return Written(0, write.record.version)
                # Index while the database writes. If either fails, nothing is committed.
                indexing = INDEXING.submit(self.state.indexed, batch, SPARE_CORES)
                on_exit.callback(wait, [indexing])
                changes, step = write.put(batch), indexing.result()
            self._apply(changes, step)
            self.level_at = self.changed_at
            return Written(count, changes.record.version)

    def rebuild(self, asked: CollectionRecord, progress: Callable[[float], None]) -> None:
        """Builds a new index and swaps it in. One at a time.

        It gets the record's settings if that asks for a rebuild, and else keeps its own. An
        exception from `progress` abandons it.
        """
        with self._lock:
            base = self.state
            journal = self._journal = []
        try:
            settings, fallback = base.view.asked, base.fallback
            if asked.rebuilds > base.rebuilds:
                settings, fallback = Settings.of(**asked.settings), None
            view = base.view.compacted(settings, threads=SPARE_CORES, progress=progress)
            ledger = base.ledger.keeping(np.flatnonzero(base.view.live))
            fresh = State(base.record, asked.rebuilds, view, ledger, fallback)
            for _ in range(CATCH_UP_ROUNDS):
                fresh = _replayed(fresh, journal)
            with self._lock:
                self.state = _replayed(fresh, journal)
        finally:
            with self._lock:
                self._journal = None

    def _catch_up(self) -> None:
        asked_at = time.monotonic()
        self._apply(self._store.changes(self.state.record.key, self._since, self._share))
        self.level_at = asked_at

    def _apply(self, changes: Changes, step: Step | None = None) -> None:
        if not changes.complete and changes.record.position == self._since:
            self.loaded = True
            return
        if changes.complete:
            self.state = State.loaded(changes, SPARE_CORES)
        else:
            step = step or self.state.indexed(changes.batch, SPARE_CORES)
            self._since = None  # should this fail halfway, the state cannot be built on
            self.state = self.state.stepped(changes, step)
        if self._journal is not None:
            self._journal.append(changes)
        self._since = changes.record.position
        self._unsettled &= not changes.complete
        self.loaded = True
        self.changed_at = time.monotonic()


def _replayed(state: State, journal: list[Changes]) -> State:
    """Takes out and applies what the journal holds now. A writer may be appending more."""
    for _ in range(len(journal)):
        state = state.applied(journal.pop(0), SPARE_CORES)
    return state
