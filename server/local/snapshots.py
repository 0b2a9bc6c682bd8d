"""Indexes on disk, so that a restart reads from SQL only what was written since.

A snapshot is a cache. It is used only if its checksums hold, its collection has the same key and
settings, and SQL's history passes through its position. Any other is deleted, and the collection
is read from SQL. Processes that share the folder take turns to write, by a lock on the folder.
"""

import fcntl
import logging
import os
import shutil
import time
from collections.abc import Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path

from ...storage import archive
from ...storage.records import CollectionRecord, StorageError
from ...storage.store import Store
from ..data.state import State
from .mapped_arrays import MappedArrays
from .snapshot_format import Mark, read_state, write_state

SUFFIX = ".snapshot"
QUIET_SECONDS = 3  # without a write, before a large change is saved

log = logging.getLogger(__name__)


class Snapshots:
    """The folder. With `seconds` 0 it is neither read nor written."""

    def __init__(self, folder: Path, seconds: float, store: Store) -> None:
        self.folder = folder
        self.seconds = seconds
        self.store = store

    def sweep(self, keys: Set[int]) -> None:
        """Deletes what a crash left half written, and the snapshots of all other collections."""
        kept = {self.path(key) for key in keys}
        if self.seconds and self.folder.exists():
            with suppress(OSError), self.locked(wait=False):
                for path in set(self.folder.glob(f"*{SUFFIX}*")) - kept:
                    path.unlink()

    def path(self, key: int) -> Path:
        """Of that collection's snapshot."""
        return self.folder / f"{key:016x}{SUFFIX}"

    @contextmanager
    def locked(self, wait: bool) -> Iterator[None]:
        """Holds the folder. Without `wait`, raises BlockingIOError while another writes."""
        self.folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            yield
        finally:
            os.close(descriptor)


class Snapshot:
    """One collection's file, and when to write it."""

    def __init__(self, snapshots: Snapshots, key: int) -> None:
        self._snapshots = snapshots
        self._path = snapshots.path(key)
        self._saved: Mark | None = None
        self._saved_at = time.monotonic()
        self._mapped: MappedArrays | None = None
        self._dropped = False
        self.least_rebuilds = 0  # a state from before so many may hold points that must be gone

    def load(self, record: CollectionRecord) -> State | None:
        """The state may answer reads. Nothing is to be stored from it until it is `settled`."""
        if not (self._snapshots.seconds and self._path.exists()):
            return None
        mapped = MappedArrays()
        try:
            with archive.reading(self._path) as file:
                state = read_state(file, record, self._snapshots.store, mapped)
        except StorageError:
            raise  # no fault of the snapshot's
        except Exception as error:
            log.warning("reading '%s' from SQL, not from its snapshot: %s", record.name, error)
            self.delete()
            return None
        self._saved, self._mapped = Mark.of(state), mapped
        return state

    def settled(self, state: State) -> State:
        """What `load` gave, or a later state, with no more need of the file."""
        assert self._mapped
        try:
            return self._mapped.copied(state)
        except archive.Damaged as error:
            self._saved = None
            self.delete()
            raise OSError(f"its snapshot changed while it was being read: {error}") from None
        finally:
            self._mapped = None

    def is_due(self, state: State, quiet_seconds: float) -> bool:
        """Whether to save it now, given how long there has been no write."""
        mark = Mark.of(state)
        if not self._snapshots.seconds or mark == self._saved or not mark.version:
            return False
        if time.monotonic() - self._saved_at >= self._snapshots.seconds:
            return True
        return quiet_seconds >= QUIET_SECONDS and mark.is_far_from(self._saved)

    def save(self, state: State, wait: bool = False) -> None:
        """Without `wait`, does nothing while another is being written."""
        mark = Mark.of(state)
        with suppress(BlockingIOError), self._snapshots.locked(wait):
            if mark.rebuilds >= self.least_rebuilds and mark != self._on_disk():
                with archive.writing(self._path) as file:
                    write_state(file, state, shutil.disk_usage(self._path.parent).free)
            self._saved, self._saved_at = mark, time.monotonic()
        if self._dropped:
            self.delete()

    def delete_if_outdated(self) -> None:
        """Leaves no file, whole or half written, from before the last rebuild was asked for."""
        if self._snapshots.folder.exists():
            with self._snapshots.locked(wait=True):
                self._path.with_name(self._path.name + archive.PARTIAL).unlink(missing_ok=True)
                if (mark := self._on_disk()) is None or mark.rebuilds < self.least_rebuilds:
                    self._path.unlink(missing_ok=True)

    def drop(self) -> None:
        """Deletes it, and any that is being written, as the collection is gone."""
        self._dropped = True
        self.delete()

    def delete(self) -> None:
        """Deletes the file, if it can."""
        with suppress(OSError):
            self._path.unlink()

    def _on_disk(self) -> Mark | None:
        with (
            suppress(OSError, ValueError, LookupError, TypeError),
            archive.reading(self._path) as file,
        ):
            return Mark(*file.facts["mark"])
        return None
