"""Which one of the processes that share a data folder builds, links and compacts a collection.

It is a lock on a file, which the system frees if its holder dies. Whoever next finds work due takes
it. The holder writes what it is doing in that file, so that the others can say so too.
"""

import fcntl
import json
import os
import threading
from contextlib import suppress
from dataclasses import astuple, replace
from pathlib import Path

from ...collections.description import Activity

NOTE_BYTES = 256  # always written whole, so a reader never sees parts of two notes


class BuilderLock:
    """Several jobs of one process may hold it at once."""

    def __init__(self, path: Path | None) -> None:
        self._path = path  # None: no folder is shared
        self._holders = 0
        self._descriptor: int | None = None
        self._lock = threading.Lock()

    @property
    def is_held(self) -> bool:
        """Whether this process holds it."""
        return self._holders > 0

    def acquire(self) -> bool:
        """False if another process has it. Where the file cannot be made, everyone gets it."""
        with self._lock:
            if not self._holders and self._path:
                try:
                    self._descriptor = _locked(self._path, os.O_RDWR | os.O_CREAT, fcntl.LOCK_EX)
                    os.ftruncate(self._descriptor, 0)
                except BlockingIOError:
                    return False
                except OSError:
                    pass
            self._holders += 1
            return True

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders and self._descriptor is not None:
                _unlock(self._descriptor)
                self._descriptor = None

    def note(self, activity: Activity) -> None:
        """If this process holds it, tells the others what it is doing."""
        with self._lock, suppress(OSError):
            if self._descriptor is not None:
                text = json.dumps(astuple(replace(activity, error=None)))
                os.pwrite(self._descriptor, text.ljust(NOTE_BYTES).encode(), 0)

    def other(self) -> Activity | None:
        """What another process that holds it is doing; None if none does."""
        with self._lock:
            if self._holders or not self._path:
                return None
            try:
                _unlock(_locked(self._path, os.O_RDONLY, fcntl.LOCK_SH))
            except BlockingIOError:
                with suppress(OSError, ValueError, TypeError):
                    return Activity(*json.loads(self._path.read_bytes()))
                return Activity("ready")
            except OSError:
                pass
            return None


def _locked(path: Path, flags: int, kind: int) -> int:
    if flags & os.O_CREAT:
        path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, flags, 0o600)
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BaseException:
        os.close(descriptor)
        raise
    return descriptor


def _unlock(descriptor: int) -> None:
    fcntl.flock(descriptor, fcntl.LOCK_UN)  # a forked child may share the descriptor
    os.close(descriptor)
