"""The background work that keeps a replica current and fast.

`tend` looks at what is due and starts it; the catalog calls it a few times a second. Nothing is
queued, so a chore that failed, or whose cause has gone, needs no cleaning up after.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial

from ...index.analysis.staleness import reason_to_rebuild
from ...index.view import GROWTH
from ...storage.records import CollectionRecord, Dropped, StorageError
from ..runtime import metrics
from ..runtime.threads import BUILDING, FOLLOWING, SAVING
from .replica import Replica
from .snapshots import Snapshot

REST_DOUBLINGS = 5  # a chore that runs out of memory hurts other work each time that it tries
IDLE_SECONDS = 1.0  # without a write, after which a bulk load is taken to be over
GROWTH_IN_A_LOAD = 8  # which hardly slows queries; rebuilding at each doubling slows the load

log = logging.getLogger(__name__)


class Abandoned(Exception):
    """The work is no longer wanted."""


class Chore:
    """Work of which one run goes on at a time, and which rests longer after each failure."""

    def __init__(self, title: str, threads: Executor, rest_seconds: float) -> None:
        self.running = False
        self.error: str | None = None
        self._title = title
        self._threads = threads
        self._rest_seconds = rest_seconds
        self._rests_until = 0.0
        self.failures = 0  # in a row, not counting those of the database

    def is_free(self) -> bool:
        return not self.running and time.monotonic() >= self._rests_until

    def wake(self) -> None:
        """Forgets a failure."""
        self.error, self.failures, self._rests_until = None, 0, 0.0

    def start(self, work: Callable[[], None]) -> None:
        """Runs it on one of its threads."""
        self.running = True
        try:
            self._threads.submit(self.run, work).add_done_callback(self._note_no_thread)
        except BaseException:
            self.running = False
            raise

    def run(self, work: Callable[[], None]) -> None:
        """Runs it on this thread. A failure is logged and kept, not raised."""
        try:
            work()
            self.error, self.failures = None, 0
        except (Abandoned, Dropped):
            pass
        except Exception as error:
            rest = self._rest_seconds * 2 ** min(self.failures, REST_DOUBLINGS)
            self._rests_until = time.monotonic() + rest
            self.error = str(error) or type(error).__name__
            self.failures += not isinstance(error, StorageError)
            expected = isinstance(error, StorageError | MemoryError | OSError)
            log.error("%s failed: %s", self._title, self.error, exc_info=not expected)
        finally:
            self.running = False

    def _note_no_thread(self, started: Future[None]) -> None:
        if started.exception():
            self.run(started.result)


class Upkeep:
    def __init__(self, replica: Replica, snapshot: Snapshot | None) -> None:
        self.record = replica.state.record  # the newest seen in SQL
        self.following = Chore(f"reading '{self.record.name}'", FOLLOWING, rest_seconds=2)
        self.building = Chore(f"rebuilding '{self.record.name}'", BUILDING, rest_seconds=60)
        self.reason: str | None = None  # of the rebuild that is running
        self.progress = 0.0
        self.stopped = False
        self._preparing = Chore(f"preparing '{self.record.name}'", BUILDING, rest_seconds=60)
        self._prepared: tuple[int, float] | None = None
        self._saving = Chore(f"the snapshot of '{self.record.name}'", SAVING, rest_seconds=60)
        self._replica = replica
        self._snapshot = snapshot
        self._lock = threading.Lock()

    @property
    def rebuild_is_owed(self) -> bool:
        return self._replica.state.rebuilds < self.record.rebuilds

    @property
    def rebuild_is_ending(self) -> bool:
        """Whether the last one asked for serves, but is still shown as running."""
        return self.building.running and self.reason == "requested" and not self.rebuild_is_owed

    def tend(self, record: CollectionRecord) -> None:
        """Starts whatever is due, given the collection's record as just read from SQL."""
        with self._lock:
            if self.stopped:
                return
            if record.rebuilds > self.record.rebuilds:
                self.building.wake()
                self.following.wake()
            if self._snapshot:
                self._snapshot.least_rebuilds = record.rebuilds
            self.record = record
            if self._replica.is_behind(record) and self.following.is_free():
                self.following.start(self._follow)
            if self._replica.sound and self.building.is_free():
                self._improve()
            if self._replica.sound and not self.building.running and self._saving.is_free():
                quiet_seconds = time.monotonic() - self._replica.changed_at
                if self._snapshot and self._snapshot.is_due(self._replica.state, quiet_seconds):
                    self._saving.start(self._save)

    def finish(self) -> None:
        """Stops, and leaves a snapshot if the next start would be slow without one."""
        self.stopped = True
        state = self._replica.state
        if self._replica.sound and self._snapshot and self._snapshot.is_due(state, math.inf):
            self._saving.run(partial(self._snapshot.save, state, wait=True))

    def forget(self) -> None:
        """Stops, as the collection has been dropped."""
        self.stopped = True
        if self._snapshot:
            self._snapshot.drop()

    def _improve(self) -> None:
        state, changed_at = self._replica.state, self._replica.changed_at
        moment = (state.rebuilds, changed_at)
        if self.rebuild_is_owed:
            self._start_rebuild("requested")
        elif moment != self._prepared:
            idle = time.monotonic() - changed_at > IDLE_SECONDS
            if reason := reason_to_rebuild(state.view, idle, GROWTH if idle else GROWTH_IN_A_LOAD):
                self._start_rebuild(reason)
            elif idle and self._preparing.is_free():
                self._prepared = moment
                self._preparing.start(partial(state.ledger.matcher.prepare, state.view.rows))

    def _follow(self) -> None:
        if self.stopped:
            return
        if self._replica.loaded:
            return self._replica.follow()
        started, record = time.monotonic(), self.record
        saved = self._snapshot.load(record) if self._snapshot else None
        if self._snapshot and saved:
            try:
                self._replica.resume(saved, self._snapshot.settled)
            except MemoryError:  # from SQL it can have other settings
                self._snapshot.delete()
                raise
        else:
            self._replica.follow()
        source, seconds = "its snapshot" if saved else "SQL", time.monotonic() - started
        log.info("loaded '%s' from %s in %.2f s", record.name, source, seconds)
        if fallback := self._replica.state.fallback:
            log.warning("'%s': %s", record.name, fallback)

    def _save(self) -> None:
        if self._snapshot and not self.stopped:
            self._snapshot.save(self._replica.state)

    def _start_rebuild(self, reason: str) -> None:
        self.reason, self.progress = reason, 0.0
        self.building.start(partial(self._rebuild, self.record))

    def _rebuild(self, asked: CollectionRecord) -> None:
        def report(fraction: float) -> None:
            # A newer request with the same settings waits its turn, or a stream of them would
            # keep any from finishing.
            if self.stopped or self.record.settings != asked.settings:
                raise Abandoned
            self.progress = fraction

        started = time.monotonic()
        report(0.0)
        self._replica.rebuild(asked, report)
        seconds = time.monotonic() - started
        metrics.REBUILDS.labels(self.reason).inc()
        log.info("rebuilt '%s' in %.2f s (%s)", asked.name, seconds, self.reason)
