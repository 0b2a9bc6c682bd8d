"""The background work that keeps a replica current and fast.

`tend` looks at what is due and starts it; the catalog calls it a few times a second. Nothing is
queued, so a job that failed, or whose cause has gone, needs no cleaning up after.
"""

import logging
import math
import threading
import time
from functools import partial

from ...storage.records import CollectionRecord
from ..collections.description import Activity
from ..data.compaction import has_many_retired_rows
from ..runtime import metrics
from ..runtime.background import Abandoned, BackgroundJob
from ..runtime.threads import BUILDING, FOLLOWING, SAVING
from .linker import Linker
from .replica import Replica
from .snapshots import Snapshot

IDLE_SECONDS = 1.0  # without a write, after which a bulk load is taken to be over

log = logging.getLogger(__name__)


class Upkeep:
    """Follows SQL, rebuilds, links, prepares filters and saves snapshots, for one collection."""

    def __init__(self, replica: Replica, snapshot: Snapshot | None) -> None:
        self.record = replica.state.record  # the newest seen in SQL
        name = self.record.name
        self.following = BackgroundJob(f"reading '{name}'", FOLLOWING, rest_seconds=2)
        self.building = BackgroundJob(f"rebuilding '{name}'", BUILDING, rest_seconds=60)
        self.stopped = False
        self._reason: str | None = None  # of the rebuild that is running
        self._progress = 0.0
        self._preparing = BackgroundJob(f"preparing '{name}'", BUILDING, rest_seconds=60)
        self._linker = Linker(replica)
        self._prepared: tuple[int, float, bool] | None = None
        self._saving = BackgroundJob(f"the snapshot of '{name}'", SAVING, rest_seconds=60)
        self._replica = replica
        self._snapshot = snapshot
        self._lock = threading.Lock()

    @property
    def rebuild_is_owed(self) -> bool:
        """Whether one was asked for that does not serve yet."""
        return self._replica.state.rebuilds < self.record.rebuilds

    @property
    def rebuild_is_ending(self) -> bool:
        """Whether the last one asked for serves, but is still shown as running."""
        return self.building.running and self._reason == "requested" and not self.rebuild_is_owed

    @property
    def activity(self) -> Activity:
        """What it is doing, for a description."""
        reason = self._reason if self.building.running else None
        progress = self._progress if reason else 0.0
        if self.rebuild_is_owed and not self.building.error:
            reason = "requested"
        error = self.following.error or self.building.error or self._replica.state.fallback
        error, linking = error or self._linker.job.error, self._linker.progress
        if not self._replica.loaded:
            return Activity("loading", progress if reason else None, reason, error)
        if reason:
            return Activity("rebuilding", progress, reason, error, linking)
        return Activity("ready", error=error, linking=linking)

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
            if self._replica.sound and not self.building.running:
                self._linker.tend(self._is_idle())
            if self._replica.sound and not self.building.running and self._saving.is_free():
                quiet_seconds = time.monotonic() - self._replica.changed_at
                if self._snapshot and self._snapshot.is_due(self._replica.state, quiet_seconds):
                    self._saving.start(self._save)

    def finish(self) -> None:
        """Stops, and leaves a snapshot if the next start would be slow without one."""
        self.stopped = self._linker.stopped = True
        state = self._replica.state
        if self._replica.sound and self._snapshot and self._snapshot.is_due(state, math.inf):
            self._saving.run(partial(self._snapshot.save, state, wait=True))

    def forget(self) -> None:
        """Stops, as the collection has been dropped."""
        self.stopped = self._linker.stopped = True
        if self._snapshot:
            self._snapshot.drop()

    def _is_idle(self) -> bool:
        return time.monotonic() - self._replica.changed_at > IDLE_SECONDS

    def _improve(self) -> None:
        state, linking = self._replica.state, self._linker.job.running
        moment = (state.rebuilds, self._replica.changed_at, linking)
        if self.rebuild_is_owed:
            self._start_rebuild("requested", list(state.indexes))
        elif moment != self._prepared:
            idle = self._is_idle()
            tidy = (
                idle and not linking
            )  # a rebuild makes linking start over, so it must be pressing
            reasons = {name: each.reason_to_rebuild(tidy) for name, each in state.indexes.items()}
            if stale := {name: reason for name, reason in reasons.items() if reason}:
                self._start_rebuild(min(stale.values()), list(stale))
            elif has_many_retired_rows(state):
                self._start_rebuild("deletions", [])
            elif idle and self._preparing.is_free():
                self._prepared = moment
                self._preparing.start(partial(state.rows.log.prepare, state.rows.size))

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

    def _start_rebuild(self, reason: str, names: list[str]) -> None:
        self._reason, self._progress = reason, 0.0
        self.building.start(partial(self._rebuild, self.record, names))

    def _rebuild(self, asked: CollectionRecord, names: list[str]) -> None:
        def report(fraction: float) -> None:
            # A newer request with the same settings waits its turn, or a stream of them would
            # keep any from finishing.
            if self.stopped or self.record.settings != asked.settings:
                raise Abandoned
            self._progress = fraction

        started = time.monotonic()
        report(0.0)
        self._replica.rebuild(asked, names, report)
        seconds = time.monotonic() - started
        metrics.REBUILDS.labels(self._reason).inc()
        log.info("rebuilt '%s' in %.2f s (%s)", asked.name, seconds, self._reason)
