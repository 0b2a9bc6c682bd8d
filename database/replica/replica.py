"""This process's copy of one collection, kept in step with SQL.

A replica is in one phase at a time, and only its own methods change that:

    EMPTY     It has no state. Reads wait for `load`.
    SERVING   Reads get its state, and the next state is built on that.
    OUTDATED  Reads get its state, but nothing can be built on it. It needs `load` again.
    CLOSING   It was serving when it was closed. No work begins, but its state may be saved.
    CLOSED    Reads that have begun may end. Nothing else happens.

Readers take the state and no lock. Whatever builds the next one holds `_lock`: a write, following
other processes' writes, or the swap that ends a rebuild or linking. A write is committed before it
is applied, so memory is never ahead of SQL, and applied before it is acknowledged, so it is
searchable at once.

Any thread may find damage, and cannot wait for a long write. So the phase and the state change
under `_changing`, which is held for an instant, and no work that began before damage was found is
served after it.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import TypeVar

from ...storage.records import WHOLE, Changes, CollectionRecord, Share, StorageError
from ...storage.store import Store
from ..arrays.saved import Damaged, Saved
from ..errors import ApiError
from ..runtime.background import Abandoned
from ..runtime.context import Runtime
from ..runtime.threads import CORES, INDEXING, SPARE_CORES
from ..state.loading import Loading
from ..state.state import Host, State
from ..writes.base import NO_POINTS, Decision, Write, Written
from .snapshots.format import saved_state
from .snapshots.mark import Mark
from .snapshots.snapshot import Snapshot

ATTEMPTS = 3  # of work that finds that the collection must be loaded again
FEW_ENTRIES = 32  # of a batch: handing it to another thread would cost more than it saves
WAIT_SECONDS = 0.05  # between looks at whether another process has loaded it
CHECK_SHARE = 0.01  # of a busy reader's time, that goes in looking for changes to the files

Item = TypeVar("Item")
Result = TypeVar("Result")

log = logging.getLogger(__name__)


class Outdated(Exception):
    """The state cannot be brought up to date from SQL's changes."""


class Phase(Enum):
    EMPTY = auto()
    SERVING = auto()
    OUTDATED = auto()
    CLOSING = auto()
    CLOSED = auto()


class Replica:
    """A replica that holds only a share can follow SQL, but not write."""

    def __init__(
        self,
        store: Store,
        record: CollectionRecord,
        snapshot: Snapshot,
        runtime: Runtime,
        share: Share = WHOLE,
        cores: int = CORES,
    ) -> None:
        self.record = record  # the newest seen in SQL
        self.snapshot, self.runtime = snapshot, runtime
        self.host = Host(share.of, cores)
        self.served: State | None = None  # None until it is loaded
        self.changed_at = self.read_at = time.monotonic()
        self.level_at = time.monotonic()  # when it was last known to hold all that SQL did
        self._store, self._share = store, share
        self._phase = Phase.EMPTY
        self._discards = 0  # how often damage has been found
        self._check_at = 0.0
        self._lock, self._loading, self._changing = (threading.Lock() for _ in range(3))
        if not record.version:
            self._serve(Loading(record).state(self.host, 1), self._discards, afresh=True)

    @property
    def state(self) -> State:
        """The newest, for work that builds on it. Raises Abandoned if there is none to build on."""
        state = self.served
        if state is None or self.is_closed:
            raise Abandoned
        return state

    @property
    def is_sound(self) -> bool:
        """Whether its state may be saved, or rebuilt from."""
        return self._phase in (Phase.SERVING, Phase.CLOSING)

    @property
    def has_served(self) -> bool:
        return bool(self.served or self._discards)

    @property
    def is_closed(self) -> bool:
        return self._phase in (Phase.CLOSING, Phase.CLOSED)

    def close(self) -> None:
        """Has all work on it end at its next step."""
        with self._changing:
            self._phase = Phase.CLOSING if self.is_sound else Phase.CLOSED

    def note(self, record: CollectionRecord) -> None:
        self.record, self.snapshot.least_rebuilds = record, record.rebuilds

    def count_in_sql(self) -> int:
        return self._store.count(self.record.key)

    def for_reading(self) -> State | None:
        """The newest state, unless it is not loaded, or one of its files has been changed."""
        now = self.read_at = time.monotonic()
        if now >= self._check_at:
            self.check_files()
            self._check_at = now + min(1.0, (time.monotonic() - now) / CHECK_SHARE)
        return self.served

    def check_files(self) -> None:
        """Stops serving if a file has been touched. Loading then verifies its checksum."""
        try:
            self.snapshot.arrays.require_untouched()
        except Damaged as error:
            self._discard(error)

    def report_damage(self, state: State | None, error: Damaged) -> None:
        """That state has failed a checksum. Unless it has been replaced, all is read from SQL."""
        if (served := self.served) and state and served.rows.log is state.rows.log:
            self.snapshot.delete()
            self._discard(error)

    @contextmanager
    def minding_damage(self) -> Iterator[None]:
        """For work that compares checksums: if one fails, all is read from SQL again."""
        try:
            yield
        except Damaged as error:
            self.report_damage(self.served, error)
            raise Abandoned from None

    def is_behind(self, record: CollectionRecord) -> bool:
        state = self.served
        if not (state and self.is_sound and state.record.position == record.position):
            return True
        self.level_at = time.monotonic()
        return False

    def load(self) -> None:
        """Gives it a state to build on, unless it has one."""
        if not self.is_sound:
            with self._loading, suppress(Outdated):
                self._load()

    def follow(self, version: float = math.inf) -> None:
        """Catches up with everything that has been committed, unless it has `version` by now."""
        self._once_loaded(self._follow, version)

    def adopt(self, wait: bool = False) -> bool:
        """Takes up the snapshot that another process has saved, if one has. True if so.

        Without `wait`, it does nothing while this process is saving.
        """
        with self._loading:
            if not (self.is_sound and self.snapshot.is_newer(wait)):
                return False
            with suppress(Outdated), self.minding_damage():
                discards = self._discards
                saved = self.snapshot.load(self.record, self.host)
                if saved and saved.rebuilds >= self.state.rebuilds:
                    self._install(saved, discards)
            return True

    def write(self, write: Write) -> Written:
        """Commits what it decides from the latest state, with no other write in between."""
        return self._once_loaded(self._write, write)

    def swap(self, change: Callable[[State], State]) -> None:
        """Replaces the newest state by `change` of it, with no write in between."""
        self.check_files()
        with self._lock:
            discards = self._discards
            if not (self.is_sound and self._serve(change(self.state), discards)):
                raise Abandoned

    def save(self, wait: bool) -> None:
        """Saves what is new in the newest state, and frees the memory that held it."""

        def captured() -> tuple[Mark, Saved]:
            with self._lock:
                if not (self.is_sound and (state := self.served)):
                    raise Abandoned
                return Mark.of(state), saved_state(state)

        if self.snapshot.is_used and self.served and self.served.record.version:
            self.check_files()
            with self.minding_damage():
                self.snapshot.save(captured, wait)

    def _once_loaded(self, work: Callable[[Item], Result], item: Item) -> Result:
        for _ in range(ATTEMPTS):
            self.load()
            with suppress(Outdated, Abandoned), self.minding_damage():
                return work(item)
        raise StorageError("the collection had to be read again and again, and never caught up")

    def _follow(self, version: float) -> None:
        with self._lock:
            if (state := self._newest()).record.version < version:
                asked_at = time.monotonic()
                with self._changes_since(state) as changes:
                    self._apply(changes)
                self.level_at = asked_at

    def _load(self) -> None:
        """From the snapshot. With none, one process reads SQL, and the others wait for that."""
        started, snapshot, source = time.monotonic(), self.snapshot, "its snapshot"
        if self.is_sound:
            return
        if self.is_closed:
            raise Abandoned
        discards = self._discards
        while (
            not (saved := snapshot.load(self.record, self.host)) and not snapshot.builder.acquire()
        ):
            if self.is_closed:
                raise Abandoned
            time.sleep(WAIT_SECONDS)
        if saved:
            self._install(saved, discards, afresh=True)
        else:
            try:
                if not (saved := snapshot.load(self.record, self.host)):  # saved at the last moment
                    source, saved = "SQL", self._read_whole()
                self._install(saved, discards, afresh=True)
                with suppress(OSError, Abandoned):  # upkeep tries again, and reports it
                    self.save(wait=True)
            finally:
                snapshot.builder.release()
        log.info(
            "loaded '%s' from %s in %.2f s", self.record.name, source, time.monotonic() - started
        )
        if saved.fallback:
            log.warning("'%s': %s", self.record.name, saved.fallback)

    def _read_whole(self) -> State:
        with self.snapshot.offloading():
            with self._store.changes(self.record.key, None, self._share) as whole:
                loading = Loading(whole.record)
                for batch in whole.batches:
                    if self.is_closed:
                        raise Abandoned
                    loading.add(batch)
            return loading.state(self.host, SPARE_CORES)

    def _install(self, state: State, discards: int, afresh: bool = False) -> None:
        """Catches a state up, first while writes go on, and then serves it."""
        try:
            with self._changes_since(state) as changes:
                state = self._applied(state, changes)
            with self._lock:
                asked_at = time.monotonic()
                with self._changes_since(state) as changes:
                    state = self._applied(state, changes)
                if not self._serve(state, discards, afresh):
                    raise Outdated
                self.level_at = asked_at
        except Damaged:
            self.snapshot.delete()
            raise Outdated from None

    def _write(self, write: Write) -> Written:
        self.check_files()
        with self._lock, ExitStack() as on_exit:
            decision, discards = None, self._discards
            # Deciding a large edit takes seconds, for which SQLite's lock would hold up every
            # collection. So it is done first, and again only if another process wrote meanwhile.
            with suppress(ApiError):
                decision = self._decided(write)
            with self._store.writing(self.record.key) as transaction:
                if transaction.record.position != (since := self._newest().record.position):
                    with transaction.changes(since) as changes:
                        self._apply(changes)
                    decision = None
                batch, count = decision or self._decided(write)
                if not batch.size:
                    return Written(count, transaction.record.version)
                # If either indexing or writing fails, nothing is committed.
                state, properties = self._newest(), batch.properties_after(transaction.record)
                threads = self.runtime.threads
                work = partial(state.indexed, batch, properties, threads.priority.free_cores)
                if batch.size <= FEW_ENTRIES:
                    step, record = work(), transaction.put(batch)
                else:  # the two at once
                    on_exit.callback(wait, [indexing := threads.pools[INDEXING].submit(work)])
                    record, step = transaction.put(batch), indexing.result()
            # It is committed, so whatever is found now must not have it tried again.
            with suppress(Abandoned), self.minding_damage(), self._spending():
                if self._serve(state.stepped(record, step), discards):
                    self.level_at = self.changed_at
            return Written(count, record.version)

    def _newest(self) -> State:
        state = self.served
        if state is None or not self.is_sound:
            raise Outdated
        return state

    def _decided(self, write: Write) -> Decision:
        lookup, state = write.lookup, self._newest()
        return write.decide(lookup.answer_from(state) if lookup else NO_POINTS, state.record)

    def _changes_since(self, state: State) -> AbstractContextManager[Changes]:
        return self._store.changes(self.record.key, state.record.position, self._share)

    def _apply(self, changes: Changes) -> None:
        discards, state = self._discards, self._newest()
        if changes.record.position != state.record.position:
            log = state.rows.log
            with self._spending(lambda: changes.complete or len(log.metadata) > state.rows.size):
                is_served = self._serve(self._applied(state, changes), discards)
            if not is_served:
                raise Outdated

    def _applied(self, state: State, changes: Changes) -> State:
        if changes.complete:
            raise Outdated
        with self.snapshot.offloading():
            for batch in changes.batches:
                step = state.indexed(batch, changes.record.properties, SPARE_CORES)
                state = state.stepped(changes.record, step)
        return state

    @contextmanager
    def _spending(self, is_spent: Callable[[], bool] = lambda: True) -> Iterator[None]:
        """For work that appends to the state's rows. If it fails then, they cannot be built on."""
        try:
            yield
        except BaseException:
            with self._changing:
                if self.is_sound and is_spent():
                    self._phase = Phase.CLOSED if self.is_closed else Phase.OUTDATED
            raise

    def _serve(self, state: State, discards: int, afresh: bool = False) -> bool:
        """False if damage has been found since the work that made it began."""
        with self._changing:
            if discards != self._discards:
                return False
            self._publish(state, afresh)
            self._phase = Phase.CLOSING if self.is_closed else Phase.SERVING
            return True

    def _publish(self, state: State, afresh: bool = False) -> None:
        """`afresh` says that the states before it may be of another history."""
        if self.served is None or self.served.record.position != state.record.position:
            self.changed_at = time.monotonic()
        else:
            state = replace(state, recent=self.served.recent.carried_over())
        self.served = state

    def _discard(self, error: Damaged) -> None:
        log.warning("loading '%s' again: %s", self.record.name, error)
        with self._changing:
            self.snapshot.arrays.forget()
            self.served, self._discards = None, self._discards + 1
            self._phase = Phase.CLOSED if self.is_closed else Phase.EMPTY
