"""Makes what has been written last through a loss of power."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path


def sync(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache, and F_FULLFSYNC goes on to the disk."""
    if full := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # network file systems lack it; a real fault fails `fsync` too
            fcntl.fcntl(descriptor, full)
            return
    os.fsync(descriptor)


def sync_folder(path: Path) -> None:
    """After a file in it has been made or renamed."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)
