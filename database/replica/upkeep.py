"""The background work that keeps a replica current and fast.

`tend` looks at what is due and starts it; the catalog calls it a few times a second. Nothing is
queued: a job that failed is started again, and its error shown, for as long as it is due. Of the
processes that share a data folder, the one that gets the builder's lock does the work and saves a
snapshot, and the others take that up. That may happen while a job waits to begin, so each job looks
again at what is due once it has the lock.
"""

import errno
import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple
from functools import partial
from typing import NamedTuple

from ...index.lsh.settings import Settings
from ...index.memory import machine_bytes
from ...storage.records import CollectionRecord
from ..collections.backend import Status
from ..collections.description import Activity
from ..runtime.background import Abandoned, BackgroundJob
from ..runtime.threads import BUILDING, FOLLOWING, LINKING, SAVING
from ..state.compaction import has_many_retired_rows
from ..state.state import State
from .building import link, rebuild
from .disk_waits import DiskWaits
from .replica import Replica
from .snapshots.snapshot import QUIET_SECONDS

IDLE_SECONDS = 1.0  # without a write, after which a bulk load is taken to be over
LINK_PATIENCE = 60  # seconds for writes to pause; linking beside a bulk load would slow it
MUCH_PRIVATE = 256 << 20  # bytes; so much goes to files before work that needs memory of its own
REST_SECONDS = 5  # between looks at a collection that nobody uses, and that has nothing due
LOOK_SECONDS = 0.1  # between looks at any that is level; each write tends it, and a look takes 1 ms

log = logging.getLogger(__name__)


class Upkeep:
    """Follows SQL, rebuilds, links, prepares filters and saves snapshots, for one collection."""

    def __init__(self, replica: Replica) -> None:
        name, pools = replica.record.name, replica.runtime.threads.pools
        job = partial(BackgroundJob, is_gone=replica.snapshot.drop_if_gone)
        self.following = job(f"reading '{name}'", pools[FOLLOWING], 2)
        self.building = job(f"rebuilding '{name}'", pools[BUILDING], 60)
        self.is_at_rest = False  # nothing was due or running when it last looked
        self.disk_waits = DiskWaits()
        self._linking = job(f"linking '{name}'", pools[LINKING], 60)
        self._preparing = job(f"preparing '{name}'", pools[BUILDING], 60)
        self._saving = job(f"the snapshot of '{name}'", pools[SAVING], 10)
        self.replica, self._snapshot = replica, replica.snapshot
        self._reason: str | None = None  # of the rebuild that is running
        self._progress = self._link_progress = 0.0
        self._link_due_since: float | None = None
        self._prepared: tuple[int, int, bool] | None = None  # when no rebuild was due
        self._tended_at = 0.0
        self._lacks_disk = False
        self._lock = threading.Lock()

    @property
    def status(self) -> Status:
        """A load that the database failed is still loading."""
        replica, state = self.replica, self.replica.served
        loading = not (state or self.following.failures)
        version, count = (state.record.version, state.rows.count) if state else (0, None)
        return Status(version, bool(state), loading, replica.level_at, count, replica.has_served)

    @property
    def rebuild_is_owed(self) -> bool:
        state = self.replica.served
        return state is None or state.rebuilds < self.replica.record.rebuilds

    @property
    def rebuild_is_ending(self) -> bool:
        """Whether the last one asked for serves, but is still being saved."""
        return self.building.running and self._reason == "requested" and not self.rebuild_is_owed

    @property
    def is_out_of_room(self) -> bool:
        """Whether the disk takes no more, and what has been kept in memory instead is too much."""
        state = self.replica.served
        if not (self._lacks_disk and state):
            return False
        return state.nbytes - self._snapshot.mapped_bytes > machine_bytes() // 2

    @property
    def activity(self) -> Activity:
        """What is being done to it, here or by the process that builds it, for a description."""
        state, own = self.replica.served, self._own_activity()
        error = self.following.error or self._rebuild_error or self._linking.error
        if state is None:
            return Activity("loading", error=error)
        _, progress, reason, _, linking = astuple(self._snapshot.builder.other() or own)
        if self.rebuild_is_owed and not self.building.error:
            progress, reason = progress if reason == "requested" else 0.0, "requested"
        linking = (linking or 0.0) if _unlinked(state) else None
        return Activity(
            "rebuilding" if reason else "ready", progress, reason, error or state.fallback, linking
        )

    def tend(self, record: CollectionRecord) -> None:
        """Starts whatever is due, given the collection's record as just read from SQL."""
        replica, now = self.replica, time.monotonic()
        with self._lock:
            if replica.is_closed:
                return
            if record.rebuilds > replica.record.rebuilds:
                self.is_at_rest, self._tended_at = False, 0.0
                self.building.forget_failure()
                self.following.forget_failure()
            replica.note(record)
            behind = replica.is_behind(record)
            unused = max(replica.read_at, replica.changed_at, now - REST_SECONDS) < self._tended_at
            just_looked = now - self._tended_at < LOOK_SECONDS
            if not behind and (just_looked or (self.is_at_rest and unused)):
                return
            self._tended_at = now
            self.is_at_rest = not self._start_what_is_due(behind)
            if state := replica.served:
                state.recent.expect_a_new_index(not self.is_at_rest)

    def close(self, dropped: bool) -> None:
        """Deletes its snapshot, or leaves one if the next start would be slow without it."""
        self.replica.close()
        state = self.replica.served
        if dropped:
            self._snapshot.drop()
        elif state and self.replica.is_sound and self._snapshot.is_due(state, math.inf):
            self._saving.attempt(partial(self.replica.save, wait=True))

    @property
    def _rebuild_error(self) -> str | None:
        state, error = self.replica.served, self.building.error
        if not (error and state and self.rebuild_is_owed):
            return error
        which = "the default" if state.settings == Settings() else "its earlier"
        return f"it has {which} settings, as the rebuild failed: {error}"

    def _own_activity(self) -> Activity:
        reason = self._reason if self.building.running else None
        linking = self._link_progress if self._linking.running else None
        return Activity("ready", self._progress if reason else None, reason, None, linking)

    def _start_what_is_due(self, behind: bool) -> bool:
        """True unless there is nothing to do, now or once writes have paused."""
        replica, snapshot = self.replica, self._snapshot
        replica.check_files()
        to_adopt = not snapshot.builder.is_held and snapshot.is_newer()
        if (behind or to_adopt or not replica.is_sound) and self.following.is_free():
            self.following.start(self._follow)
        state = replica.served
        if state is None or not replica.is_sound or to_adopt:
            return True
        self._forget_failures(state, behind)
        self.disk_waits.look(state.is_cached(), replica.read_at)
        snapshot.builder.note(self._own_activity())
        if snapshot.builder.other():
            return True
        quiet_seconds = time.monotonic() - replica.changed_at
        if self.building.is_free():
            self._improve(state, quiet_seconds > IDLE_SECONDS)
        if not self.building.running:
            self._link_if_due(state, quiet_seconds > IDLE_SECONDS)
        is_unsaved = snapshot.is_due(state, quiet_seconds)
        if is_unsaved and self._saving.is_free():
            self._saving.start(partial(self._save, wait=False))
        jobs = (self.following, self.building, self._linking, self._preparing, self._saving)
        return is_unsaved or quiet_seconds <= QUIET_SECONDS or any(job.running for job in jobs)

    def _forget_failures(self, state: State, behind: bool) -> None:
        """Forgets the failures of work that a write or another process has made needless."""
        if not behind:
            self.following.forget_failure()
        if self.building.error and not _due_rebuild(state, self.replica.record, tidy=True):
            self.building.forget_failure()
        if self._linking.error and not _unlinked(state):
            self._linking.forget_failure()

    def _improve(self, state: State, idle: bool) -> None:
        tidy = idle and not self._linking.running  # a rebuild makes linking start over
        moment = (state.rebuilds, state.record.stamp, self._linking.running)
        if moment == self._prepared and not self.rebuild_is_owed:
            if self._snapshot.is_due_for_verifying and self._preparing.is_free():
                self._preparing.start(partial(self._as_builder, self._verify_if_due))
        elif due := _due_rebuild(state, self.replica.record, tidy):
            self._reason, self._progress = due.reason, 0.0
            self.building.start(partial(self._as_builder, partial(self._rebuild, tidy)))
        elif idle and self._preparing.is_free():
            self._preparing.start(partial(self._as_builder, partial(self._prepare, moment), False))

    def _link_if_due(self, state: State, idle: bool) -> None:
        if not (self._linking.is_free() and _unlinked(state)):
            self._link_due_since = None
            return
        self._link_due_since = self._link_due_since or time.monotonic()
        if idle or time.monotonic() - self._link_due_since > LINK_PATIENCE:
            self._link_progress = 0.0
            self._linking.start(partial(self._as_builder, self._link))

    def _as_builder(self, work: Callable[[], None], always_save: bool = True) -> None:
        """Does the work unless another process is the builder, or has just done something."""
        replica, snapshot = self.replica, self._snapshot
        if replica.is_closed or not snapshot.builder.acquire():
            return
        try:
            if replica.adopt(wait=True):
                return
            if replica.state.nbytes - snapshot.mapped_bytes > MUCH_PRIVATE:
                self._saving.attempt(partial(self._save, wait=True))
            with replica.minding_damage():
                work()
            if always_save or snapshot.is_due(replica.state, time.monotonic() - replica.changed_at):
                self._saving.attempt(partial(self._save, wait=True))
        except Exception:
            with suppress(OSError):
                snapshot.tidy()  # of the files that it had begun
            raise
        finally:
            snapshot.builder.release()

    def _follow(self) -> None:
        replica = self.replica
        if not replica.is_closed:
            replica.load()
            if self._snapshot.builder.is_held or not replica.adopt():
                replica.follow()

    def _save(self, wait: bool) -> None:
        try:
            self.replica.save(wait)
            self._lacks_disk = False
        except OSError as error:
            self._lacks_disk = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise

    def _prepare(self, moment: tuple[int, int, bool]) -> None:
        rows, self._prepared = self.replica.state.rows, moment
        with self._snapshot.offloading():
            rows.log.prepare(rows.size)

    def _verify_if_due(self) -> None:
        if not self._snapshot.is_due_for_verifying:
            raise Abandoned
        self._snapshot.verify(self._go_on)

    def _go_on(self) -> None:
        if self.replica.is_closed:
            raise Abandoned
        # Reads may have begun or ended since the last step.
        self.replica.runtime.threads.priority.leave_a_core()

    def _rebuild(self, tidy: bool) -> None:
        asked = self.replica.record
        if not (due := _due_rebuild(self.replica.state, asked, tidy)):
            raise Abandoned

        def report(fraction: float) -> None:
            # A newer request with the same settings waits its turn, or a stream of them would
            # keep any from finishing.
            if self.replica.is_closed or self.replica.record.settings != asked.settings:
                raise Abandoned
            self._progress = fraction

        self._reason, started = due.reason, time.monotonic()
        report(0.0)
        self._snapshot.verify(self._go_on)  # or damage would be copied, and get new checksums
        rebuild(self.replica, asked, due.names, report)
        self.replica.runtime.metrics.rebuilds.labels(due.reason).inc()
        log.info("rebuilt '%s' in %.2f s (%s)", asked.name, time.monotonic() - started, due.reason)

    def _link(self) -> None:
        if not (names := _unlinked(self.replica.state)):
            raise Abandoned

        def report(done: int, fraction: float) -> None:
            self._go_on()
            if self.building.running and self._reason == "requested":
                raise Abandoned  # it would have to start over, and the rebuild may need the memory
            self._link_progress = (done + fraction) / len(names)

        started = time.monotonic()
        for done, name in enumerate(names):
            link(self.replica, name, partial(report, done))
        log.info("linked '%s' in %.2f s", self.replica.record.name, time.monotonic() - started)


class DueRebuild(NamedTuple):
    """Why a rebuild is due, and of which vector names' indexes."""

    reason: str
    names: list[str]


def _due_rebuild(state: State, record: CollectionRecord, tidy: bool) -> DueRebuild | None:
    if state.rebuilds < record.rebuilds:
        return DueRebuild("requested", list(state.indexes))
    reasons = {name: each.reason_to_rebuild(tidy) for name, each in state.indexes.items()}
    if stale := {name: reason for name, reason in reasons.items() if reason}:
        return DueRebuild(min(stale.values()), list(stale))
    return DueRebuild("deletions", []) if has_many_retired_rows(state) else None


def _unlinked(state: State) -> list[str]:
    return [name for name, view in state.views.items() if view.unlinked]
