"""Makes what has been written last through a loss of power."""

import fcntl
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def sync(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache, and F_FULLFSYNC goes on to the disk."""
    if full := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # network file systems lack it; a real fault fails `fsync` too
            fcntl.fcntl(descriptor, full)
            return
    os.fsync(descriptor)


def sync_folder(path: Path) -> None:
    """Makes it durable that a file in the folder was made or renamed."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing(path: Path, mode: int | None = None, suffix: str = "") -> Iterator[BinaryIO]:
    """A new file, which gets the name only once it is whole and on the disk.

    With no `mode` it has that of the file that it replaces. With a `suffix` it is written under
    the name plus that, where the next writer finds what a crash has left; else under a random one.
    """
    name = path.name + suffix if suffix else f".orthoplex-{secrets.token_hex(4)}.partial"
    partial = path.with_name(name)
    try:
        with open(partial, "wb", opener=lambda at, how: os.open(at, how, mode or 0o666)) as file:
            if mode is None and path.exists():
                shutil.copymode(path, partial)
            yield file
            file.flush()
            sync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)
