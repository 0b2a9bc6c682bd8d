"""The files beside a SQLite database: a lock on its log, and disk space held in reserve."""

import errno
import fcntl
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..records import DatabaseBusy, DiskFull, StorageError

LOCK_POLL_SECONDS = 0.002  # about one small commit

# The reserve is as large as the database up to the first figure, which holds a few dozen changed
# pages. Beyond that it grows by a share, in which the ids of every point fit twice, compressed.
SMALL_RESERVE_BYTES = 1 << 20
RESERVE_SHARE = 16
ZEROS_BYTES = 1 << 20  # written at a time, where space cannot simply be allocated


def size_of(path: Path) -> int:
    """In bytes; 0 for a file that is not there."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


@contextmanager
def locking_log(log: Path, seconds: float) -> Iterator[None]:
    """Keeps every other process from writing or checkpointing. The caller has a connection open.

    SQLite's own write lock is let go before the checkpoint that follows a commit. Before 3.51.3,
    a commit that restarts the log just as a checkpoint begins can corrupt the database: see "The
    WAL-Reset Bug" in sqlite.org/wal.html. This lock covers both, so they never overlap. The
    checkpoint on closing needs none: SQLite runs it only with every other connection shut out.

    It is on the log because SQLite locks nothing there, and closing a file ends all the POSIX
    locks that the process has on it. The log stays for as long as any connection is open.
    """
    try:
        descriptor = os.open(log, os.O_RDONLY)
    except FileNotFoundError:  # not in WAL mode yet
        descriptor = None
    except OSError as error:
        raise StorageError(f"SQLite: cannot lock {log.name}: {error.strerror}") from None
    if descriptor is None:
        yield
        return
    try:
        deadline = time.monotonic() + seconds
        while not _try_lock(descriptor):
            if time.monotonic() >= deadline:
                raise DatabaseBusy("SQLite: database is locked")
            time.sleep(LOCK_POLL_SECONDS)
        yield
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # a forked child may share the descriptor
        os.close(descriptor)


@contextmanager
def trying_lock(folder: Path) -> Iterator[bool]:
    """Yields whether it got the lock, which only those who ask for it heed."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield _try_lock(descriptor)
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class Reserve:
    """An empty file that is given up when the disk is full, since deleting takes space at first.

    It has room to work in, and room for the pages that are so far only in the log: until those
    are moved to the main file, the log cannot be emptied.
    """

    def __init__(self, database: Path) -> None:
        self._database = database
        self._path = database.with_name(database.name + "-reserve")

    def free_bytes(self) -> int:
        """The disk's free bytes, not counting the reserve."""
        return shutil.disk_usage(self._database.parent).free

    def require(self, database_bytes: int) -> None:
        """Grows to suit a database of that size, or raises DiskFull and stays as it was."""
        if (needed := self._needed(database_bytes)) > size_of(self._path):
            self._resize(needed)

    def refit(self, database_bytes: int) -> None:
        """Shrinks or grows to suit a database of that size, as far as the disk allows."""
        with suppress(StorageError, OSError):
            self._resize(min(self._needed(database_bytes), size_of(self._path) + self.free_bytes()))

    def release(self) -> bool:
        """Gives its space to the disk. False if it had none."""
        had_space = size_of(self._path) > 0
        self._path.unlink(missing_ok=True)
        return had_space

    def _needed(self, database_bytes: int) -> int:
        only_in_log = max(0, database_bytes - size_of(self._database))
        to_work_in = min(database_bytes, SMALL_RESERVE_BYTES) + database_bytes // RESERVE_SHARE
        return only_in_log + to_work_in

    def _resize(self, size: int) -> None:
        held = size_of(self._path)
        if size == held:
            return
        try:
            with self._path.open("ab", buffering=0) as file:
                try:
                    if size < held:
                        file.truncate(size)
                    elif hasattr(os, "posix_fallocate"):
                        os.posix_fallocate(file.fileno(), held, size - held)
                    else:
                        while (missing := size - file.tell()) > 0:
                            file.write(bytes(min(missing, ZEROS_BYTES)))
                except OSError:
                    file.truncate(held)
                    raise
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise DiskFull("SQLite: database or disk is full") from None
            raise StorageError(
                f"SQLite: cannot write {self._path.name}: {error.strerror}"
            ) from None
