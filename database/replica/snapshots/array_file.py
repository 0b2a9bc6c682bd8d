"""A file that holds one stretch of an array, and never changes."""

import errno
import os
import secrets
import weakref
from pathlib import Path
from typing import Self

import xxhash

from ....index.syncing import sync
from ....storage.archive import PIECE_BYTES, SYNC_BYTES, Damaged

Stamp = tuple[int, int, int, int]  # its inode, size, and times of modification and change
Listed = tuple[str, int, int, Stamp]  # as a snapshot names it: with its size and checksum

# What a file that is gone or a disk that has failed gives. Other errors say nothing of the file.
DAMAGE_ERRORS = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EINVAL, errno.EIO, errno.EBADMSG)


class ArrayFile:
    """It is trusted while it has the stamp that it was written with, which any write changes.

    Reading it whole at each start would make that as slow as the collection is large.
    """

    def __init__(self, path: Path, descriptor: int, size: int, checksum: int) -> None:
        weakref.finalize(self, os.close, descriptor)
        self.path, self.descriptor, self.size, self.checksum = path, descriptor, size, checksum
        self.stamp = _stamp(os.fstat(descriptor))
        self.was_restamped = False  # its snapshot lists another stamp

    @classmethod
    def written(cls, folder: Path, data: memoryview) -> Self:
        """Writes with no mapping, where a full disk would be a signal and not an error."""
        path, checksum = folder / secrets.token_hex(8), xxhash.xxh3_64()
        try:
            with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                for start in range(0, len(data), PIECE_BYTES):
                    checksum.update(piece := data[start : start + PIECE_BYTES])
                    file.write(piece)
                    if (start + PIECE_BYTES) % SYNC_BYTES == 0 or start + PIECE_BYTES >= len(data):
                        file.flush()
                        sync(file.fileno())
            return cls(path, os.open(path, os.O_RDONLY), len(data), checksum.intdigest())
        except BaseException:
            path.unlink(missing_ok=True)
            raise

    @classmethod
    def opened(cls, folder: Path, listed: Listed) -> Self:
        """Raises Damaged or OSError. With another stamp, as after a copy, it is read whole."""
        name, size, checksum, stamp = listed
        file = cls(path := folder / Path(name).name, os.open(path, os.O_RDONLY), size, checksum)
        if file.stamp != tuple(stamp):
            file.verify()
            file.was_restamped = True
        return file

    @property
    def listed(self) -> Listed:
        return self.path.name, self.size, self.checksum, self.stamp

    @property
    def is_deleted(self) -> bool:
        """A deleted file's pages stay readable, but no later snapshot can name it."""
        return not os.fstat(self.descriptor).st_nlink

    def is_untouched(self) -> bool:
        """Whether nothing has been done to it since it was opened, except to delete it."""
        now = os.fstat(self.descriptor)
        return _stamp(now) == self.stamp or (not now.st_nlink and _stamp(now)[:3] == self.stamp[:3])

    def verify(self) -> None:
        """Reads it, and raises Damaged unless it is as it was written."""
        checksum = xxhash.xxh3_64()
        if os.fstat(self.descriptor).st_size != self.size:
            raise Damaged(f"its file {self.path.name} is cut short, or too long")
        try:
            for start in range(0, self.size, PIECE_BYTES):
                checksum.update(os.pread(self.descriptor, PIECE_BYTES, start))
        except OSError as error:
            if error.errno not in DAMAGE_ERRORS:
                raise
            raise Damaged(f"its file {self.path.name} cannot be read: {error.strerror}") from None
        if checksum.intdigest() != self.checksum:
            raise Damaged(f"its file {self.path.name} fails its checksum")


def _stamp(status: os.stat_result) -> Stamp:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
