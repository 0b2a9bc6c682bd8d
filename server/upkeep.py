"""The background work that keeps a replica current and fast.

`tend` looks at what is due and starts it; the catalog calls it a few times a second. Nothing is
queued, so a chore that failed, or whose cause has gone, needs no cleaning up after.
"""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial

from ..storage.records import CollectionRecord, Dropped, StorageError
from .replica import Replica
from .threads import BUILDING, FOLLOWING

IDLE_SECONDS = 1.0  # without a write, after which a bulk load is taken to be over

log = logging.getLogger(__name__)


class Abandoned(Exception):
    """The work is no longer wanted."""


class Chore:
    """Work of which one run goes on at a time, and which rests after a failure."""

    def __init__(self, title: str, threads: Executor, rest_seconds: float) -> None:
        self.running = False
        self.error: str | None = None
        self._title = title
        self._threads = threads
        self._rest_seconds = rest_seconds
        self._rests_until = 0.0

    def is_free(self) -> bool:
        return not self.running and time.monotonic() >= self._rests_until

    def wake(self) -> None:
        """Forgets a failure."""
        self.error, self._rests_until = None, 0.0

    def start(self, work: Callable[[], None]) -> None:
        self.running = True
        self._threads.submit(self._run, work)

    def _run(self, work: Callable[[], None]) -> None:
        try:
            work()
            self.error = None
        except (Abandoned, Dropped):
            pass
        except Exception as error:
            self._rests_until = time.monotonic() + self._rest_seconds
            self.error = str(error) or type(error).__name__
            expected = isinstance(error, StorageError | MemoryError)
            log.error("%s failed: %s", self._title, self.error, exc_info=not expected)
        finally:
            self.running = False


class Upkeep:
    def __init__(self, replica: Replica) -> None:
        self.record = replica.state.record  # the newest seen in SQL
        self.following = Chore(f"reading '{self.record.name}'", FOLLOWING, rest_seconds=2)
        self.building = Chore(f"rebuilding '{self.record.name}'", BUILDING, rest_seconds=60)
        self.reason: str | None = None  # of the rebuild that is running
        self.progress = 0.0
        self.stopped = False
        self._preparing = Chore(f"preparing '{self.record.name}'", BUILDING, rest_seconds=60)
        self._prepared: tuple[int, float] | None = None
        self._replica = replica
        self._lock = threading.Lock()

    @property
    def rebuild_is_owed(self) -> bool:
        return self._replica.state.rebuilds < self.record.rebuilds

    def tend(self, record: CollectionRecord) -> None:
        """Starts whatever is due, given the collection's record as just read from SQL."""
        with self._lock:
            if self.stopped:
                return
            if record.rebuilds > self.record.rebuilds:
                self.building.wake()
            self.record = record
            if self._replica.is_behind(record) and self.following.is_free():
                self.following.start(self._follow)
            if self._replica.loaded and self.building.is_free():
                self._improve()

    def _improve(self) -> None:
        state, changed_at = self._replica.state, self._replica.changed_at
        moment = (state.rebuilds, changed_at)
        if self.rebuild_is_owed:
            self._start_rebuild("requested")
        elif moment != self._prepared:
            idle = time.monotonic() - changed_at > IDLE_SECONDS
            if reason := state.view.stale(idle=idle):
                self._start_rebuild(reason)
            elif idle and self._preparing.is_free():
                self._prepared = moment
                self._preparing.start(partial(state.ledger.matcher.prepare, state.view.rows))

    def _follow(self) -> None:
        if not self.stopped:
            self._replica.follow()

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
        log.info("rebuilt '%s' in %.2f s (%s)", asked.name, seconds, self.reason)
