"""This process's copy of one collection, kept in step with SQL.

Readers take `state` and no lock. Whatever replaces it holds `_lock`: a write, following other
processes' writes, or the swap that ends a rebuild or linking. A write is committed before it is
applied, so memory is never ahead of SQL, and applied before it is acknowledged, so it is searchable
at once.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from ...index.lsh.settings import Settings
from ...storage.records import WHOLE, Changes, CollectionRecord, Share
from ...storage.store import Store
from ..collections.writes.base import NO_POINTS, Decision, Write, Written
from ..data.compaction import Compaction, IndexRebuild, RowCompaction, has_many_retired_rows
from ..data.state import Host, State, Step
from ..data.vectors.dense_index import DenseIndex
from ..errors import ApiError
from ..runtime.background import Abandoned
from ..runtime.threads import CORES, INDEXING, SPARE_CORES

CATCH_UP_ROUNDS = 4  # of adding later writes before a rebuild makes writers wait for the rest


class Replica:
    """One that holds only a share can follow, but not write."""

    def __init__(
        self, store: Store, record: CollectionRecord, share: Share = WHOLE, threads: int = CORES
    ) -> None:
        self.state = State.empty(record, Host(share.of, threads))
        self.loaded = record.version == 0
        self._unsettled = False  # see `resume`
        self.changed_at = time.monotonic()
        self.level_at = time.monotonic()  # when it was last known to hold all that SQL did
        self._store = store
        self._share = share
        self._lock = threading.Lock()
        # The position to follow from. None: read everything, as at first or after a failure.
        self._since = record.position if self.loaded else None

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

    def write(self, write: Write) -> Written:
        """Commits what it decides from the latest state, with no other write in between."""
        with self._lock, ExitStack() as on_exit:
            decision = None
            # Deciding a large edit takes seconds, for which SQLite's lock would hold up every
            # collection. So it is done first, and again only if another process wrote meanwhile.
            if self._since is not None:
                with suppress(ApiError):
                    decision = self._decided(write)
            with self._store.writing(self.state.record.key) as transaction:
                if transaction.record.position != self._since:
                    self._apply(transaction.changes(self._since))
                    decision = None
                batch, count = decision or self._decided(write)
                if not batch.size:
                    return Written(count, transaction.record.version)
                # Index while the database writes. If either fails, nothing is committed.
                properties = batch.properties_after(transaction.record)
                indexing = INDEXING.submit(self.state.indexed, batch, properties, SPARE_CORES)
                on_exit.callback(wait, [indexing])
                changes, step = transaction.put(batch), indexing.result()
            self._apply(changes, step)
            self.level_at = self.changed_at
            return Written(count, changes.record.version)

    def rebuild(
        self, asked: CollectionRecord, names: Sequence[str], progress: Callable[[float], None]
    ) -> None:
        """Builds those vector names' indexes anew, and swaps them in together. One at a time.

        If the record asks for a rebuild, they get its settings and the rows are compacted too. An
        exception from `progress` abandons it.
        """
        base = self.state
        requested = asked.rebuilds > base.rebuilds
        settings = Settings.of(**asked.settings) if requested else base.settings

        def report(done: int, fraction: float) -> None:
            progress((done + fraction) / len(names))

        parts: list[Compaction] = [
            IndexRebuild(base, name, settings, SPARE_CORES, partial(report, done))
            for done, name in enumerate(names)
            if name in base.indexes
        ]
        if has_many_retired_rows(base) or (requested and base.rows.count < base.rows.size):
            parts.append(RowCompaction(base))
        for _ in range(CATCH_UP_ROUNDS):
            newer = self._successor_of(base)
            for part in parts:
                part.catch_up(newer)
        with self._lock:
            state = self._successor_of(base)
            for part in parts:
                state = part.swapped(state)
            if requested:
                state = replace(state, settings=settings, rebuilds=asked.rebuilds, fallback=None)
            self.state = state

    def link(self, name: str, progress: Callable[[float], None]) -> None:
        """Links the rows of one dense vector that have no links, while writes go on.

        It is abandoned if the index is replaced meanwhile, or `progress` raises an exception.
        """
        base = self.state.views.get(name)
        if base is None or not base.unlinked:
            return

        def newest() -> DenseIndex:
            index = self.state.indexes.get(name)
            if not isinstance(index, DenseIndex) or index.view.layout is not base.layout:
                raise Abandoned  # its rows may have other numbers
            return index

        linking = base.linking()
        while not (graph := linking.step(SPARE_CORES)):
            newest()
            progress(linking.progress)
        with self._lock:
            index = newest()
            linked = replace(index, view=index.view.with_links(graph))
            self.state = replace(self.state, indexes={**self.state.indexes, name: linked})

    def _successor_of(self, base: State) -> State:
        """The newest state, unless the collection has been read again since `base`."""
        state = self.state
        if state.rows.log is not base.rows.log:
            raise Abandoned
        return state

    def _decided(self, write: Write) -> Decision:
        lookup, state = write.lookup, self.state
        return write.decide(lookup.answer_from(state) if lookup else NO_POINTS, state.record)

    def _catch_up(self) -> None:
        asked_at = time.monotonic()
        self._apply(self._store.changes(self.state.record.key, self._since, self._share))
        self.level_at = asked_at

    def _apply(self, changes: Changes, step: Step | None = None) -> None:
        if not changes.complete and changes.record.position == self._since:
            self.loaded = True
            return
        if changes.complete:
            self.state = State.loaded(changes, self.state.host, SPARE_CORES)
        else:
            step = step or self.state.indexed(changes.batch, changes.record.properties, SPARE_CORES)
            self._since = None  # should this fail halfway, the state cannot be built on
            self.state = self.state.stepped(changes.record, step)
        self._since = changes.record.position
        self._unsettled &= not changes.complete
        self.loaded = True
        self.changed_at = time.monotonic()
