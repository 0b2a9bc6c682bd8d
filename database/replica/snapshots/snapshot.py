"""One collection's snapshot: loading it, saving it, and noticing that another process has.

It is used only if it is whole, is that collection's, and SQL's history passes through its position.
Any other is deleted, and the collection is read from SQL. One that this process merely cannot open
is left alone.
"""

import errno
import logging
import os
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress

from ....storage import archive
from ....storage.records import CollectionRecord, Dropped, Position, StorageError
from ....storage.store import Store
from ...arrays.saved import Saved
from ...state.state import Host, State
from .array_file import DAMAGE_ERRORS, ArrayFile
from .array_folder import LOCK_NAME, ArrayFolder
from .builder_lock import BuilderLock
from .folder import SnapshotFolder
from .format import FORMAT, read_saved, restored_state, write_saved
from .mark import Mark

QUIET_SECONDS = 3  # without a write, before a change that is not pressing is saved
VERIFY_SECONDS = 24 * 3600  # between readings of every file, which find the faults of a disk
SHORTAGES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EAGAIN)  # reading SQL would fail too

Identity = tuple[int, int, int] | None  # of the small file, which is replaced and never changed

log = logging.getLogger(__name__)


class Snapshot:
    """Safe to share among threads."""

    def __init__(self, folder: SnapshotFolder, store: Store, key: int) -> None:
        self.is_used = bool(folder.seconds)
        self._path, arrays = folder.paths(key)
        self.arrays = ArrayFolder(arrays)
        self.builder = BuilderLock(arrays / LOCK_NAME if self.is_used else None)
        self.least_rebuilds = 0  # a state from before so many may hold points that must be gone
        self._folder, self._store, self._key = folder, store, key
        self._saved: Mark | None = None  # of the snapshot that this process last loaded or saved
        self._identity: Identity = None  # of that one
        self._files: dict[str, int] = {}  # the size of each file that it names
        self._saved_at, self._verified_at = time.monotonic(), time.time()
        self._dropped = False
        self._lock = threading.Lock()  # held to load or save

    @property
    def mapped_bytes(self) -> int:
        return sum(self._files.values())

    @property
    def is_due_for_verifying(self) -> bool:
        """Whether its files have not been read whole for long."""
        return bool(self._files) and abs(time.time() - self._verified_at) > VERIFY_SECONDS

    def is_newer(self, wait: bool = False) -> bool:
        """Whether another process has saved one that this has not loaded.

        That cannot be told while this one loads or saves: without `wait`, the answer is then no.
        """
        if not (self.is_used and self._lock.acquire(blocking=wait)):
            return False
        try:
            return self._on_disk() not in (None, self._identity)
        finally:
            self._lock.release()

    def is_due(self, state: State, quiet_seconds: float) -> bool:
        """Whether to save it now, given how long there has been no write."""
        if not (self.is_used and state.record.version):
            return False
        mark, saved = Mark.of(state), self._saved if self._is_whole() else None
        if mark == saved or mark.is_pressing(saved):
            return mark != saved
        if time.monotonic() - self._saved_at >= self._folder.seconds:
            return True
        return quiet_seconds >= QUIET_SECONDS and mark.is_far_from(saved)

    def offloading(self) -> AbstractContextManager[None]:
        """A context in which the arrays that this thread fills go to files as they grow."""
        return self.arrays.offloading() if self.is_used else nullcontext()

    def load(self, record: CollectionRecord, host: Host) -> State | None:
        """Maps the newest. It takes about as long whatever the size of the files."""
        while self.is_used and (identity := self._on_disk()):
            with self._lock:
                try:
                    return self._read(record, host, identity)
                except (StorageError, MemoryError):
                    raise  # no fault of the snapshot's
                except Exception as error:
                    number = error.errno if isinstance(error, OSError) else None
                    if number in SHORTAGES:
                        raise
                    if self._on_disk() == identity:  # else its files went when a newer was saved
                        log.warning(
                            "reading '%s' from SQL, not from its snapshot: %s", record.name, error
                        )
                        if number is None or number in DAMAGE_ERRORS:
                            self.delete()
                        else:  # as for want of permission; it is not taken up, nor tried again
                            self._saved, self._identity = None, identity
                        break
        return None

    def save(self, captured: Callable[[], tuple[Mark, Saved]], wait: bool) -> None:
        """Writes what is new of the state that is `captured`, unless another process should.

        Without `wait`, it does nothing while any other snapshot is being saved.
        """
        with suppress(BlockingIOError), self._folder.locked(wait), self._lock:
            newer = self._on_disk() not in (None, self._identity)
            if self._dropped or (not self.builder.is_held and (newer or self.builder.other())):
                return
            mark, saved = captured()
            if mark.rebuilds < self.least_rebuilds and not self.builder.is_held:
                return
            self.arrays.require_room(0)
            with archive.writing(self._path) as file:
                file.facts = {
                    "format": FORMAT,
                    "key": self._key,
                    "mark": mark,
                    "verified_at": self._verified_at,
                }
                files = write_saved(file, saved, self.arrays)
                self.arrays.require_untouched()
            self._note(mark, files, self._on_disk())
            self.arrays.delete_all_but(self._files.keys())
        if self._dropped:
            self.drop()

    def verify(self, progress: Callable[[], None]) -> None:
        """Reads every file that is mapped, and raises Damaged if one is not as it was written."""
        for file in self.arrays.files:
            progress()
            file.verify()
        self._verified_at = time.time()

    def tidy(self) -> None:
        """Deletes every file but the snapshot's, and that too if a rebuild was asked for since."""
        if not (self.is_used and self._folder.path.exists()):
            return
        with self._folder.locked(wait=True), self._lock:
            self._path.with_name(self._path.name + archive.PARTIAL).unlink(missing_ok=True)
            if self._on_disk() in (None, self._identity) and not self.builder.other():
                is_outdated = self._saved and self._saved.rebuilds < self.least_rebuilds
                if is_outdated and not self.builder.is_held:
                    self.delete()
                self.arrays.delete_all_but(self._files.keys())

    def delete(self) -> None:
        self._saved, self._files = None, {}
        with suppress(OSError):
            self._path.unlink(missing_ok=True)
            self.arrays.delete_all_but(frozenset())

    def drop(self) -> None:
        """Deletes it, and any that is being written, as the collection is gone."""
        self._dropped = True
        if self.is_used:
            self.delete()
            shutil.rmtree(self.arrays.path, ignore_errors=True)

    def drop_if_gone(self) -> bool:
        """Asks SQL, since another process may be the first to know, and to delete the files."""
        try:
            self._store.read(self._key)
        except Dropped:
            self.drop()
        except StorageError:
            pass
        return self._dropped

    def _read(self, record: CollectionRecord, host: Host, identity: Identity) -> State:
        with archive.reading(self._path) as file:
            if file.facts.get("format") != FORMAT:
                raise ValueError("it is from another release")
            if file.facts["key"] != record.key:
                raise ValueError("it is another collection's")
            mark = Mark(*file.facts["mark"])
            if not self._store.has_passed(record.key, Position(mark.version, mark.stamp)):
                raise ValueError("it is too old, or the database has been put back")
            if mark.rebuilds > record.rebuilds:  # one was asked for since the record was read
                record = self._store.read(record.key)
            if mark.rebuilds > record.rebuilds:
                raise ValueError("the database has been put back")
            saved, files = read_saved(file, self.arrays)
        state = restored_state(saved, mark, record, host)
        self._note(Mark.of(state), files, identity)
        self._verified_at = file.facts["verified_at"]
        if any(each.was_restamped for each in files):  # saving spares the next start their reading
            self._saved = None
        return state

    def _note(self, mark: Mark, files: list[ArrayFile], identity: Identity) -> None:
        self._saved, self._identity, self._saved_at = mark, identity, time.monotonic()
        self._files = {file.path.name: file.size for file in files}

    def _is_whole(self) -> bool:
        named = (file for file in self.arrays.files if file.path.name in self._files)
        return self._on_disk() is not None and not any(file.is_deleted for file in named)

    def _on_disk(self) -> Identity:
        try:
            status = os.stat(self._path)
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_ctime_ns
