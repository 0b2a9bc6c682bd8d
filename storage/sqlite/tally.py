"""The `Peers` of a SQLite database: a small file beside it counts the commits.

Each writer counts its commit before it answers, and readers map the file. Nothing in it needs to
outlast a crash.
"""

import mmap
import os
import secrets
import struct
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path

# The commits; the turns, which are runs of commits by one server; and whose turn it is.
COUNTS = struct.Struct("=QQQ")


class Tally:
    def __init__(self, database: Path) -> None:
        self.server = secrets.randbits(63)
        self._path = database.with_name(database.name + "-tally")
        self._mapped: tuple[int, mmap.mmap] | None = None  # with the file's inode

    def attend(self) -> None:
        """Maps the file, and does so again if it has been deleted."""
        try:
            if not (self._mapped and self._mapped[0] == self._path.stat().st_ino):
                raise FileNotFoundError
        except OSError:
            self._mapped = None
            with suppress(OSError), open(self._opened(), "rb") as file:
                counts = mmap.mmap(file.fileno(), COUNTS.size, prot=mmap.PROT_READ)
                self._mapped = os.fstat(file.fileno()).st_ino, counts

    def mark(self) -> Hashable | None:
        if (mapped := self._mapped) is None:
            return None
        commits, turns, server = COUNTS.unpack_from(mapped[1])
        return mapped[0], turns, 0 if server == self.server else commits

    def count_commit(self) -> None:
        """The caller keeps other writers out. If the file cannot be made, nobody relies on it."""
        with suppress(OSError):
            file = self._opened()
            try:
                commits, turns, server = COUNTS.unpack(os.pread(file, COUNTS.size, 0))
                counts = COUNTS.pack(commits + 1, turns + (server != self.server), self.server)
                os.pwrite(file, counts, 0)
            finally:
                os.close(file)

    def _opened(self) -> int:
        descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        if os.fstat(descriptor).st_size < COUNTS.size:
            os.close(descriptor)
            with self._path.open("ab") as file:  # appending, or it could undo another's count
                file.write(bytes(COUNTS.size))
            return os.open(self._path, os.O_RDWR)
        return descriptor
