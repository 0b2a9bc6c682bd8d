"""The folder that holds the snapshots of one server, or of one shard."""

import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager, suppress
from pathlib import Path

SUFFIX, ARRAYS_SUFFIX = ".snapshot", ".arrays"


class SnapshotFolder:
    """With `seconds` 0 it is neither read nor written, and every collection is in memory."""

    def __init__(self, path: Path, seconds: float) -> None:
        self.path = path
        self.seconds = seconds  # after a small change, within which it is saved

    def paths(self, key: int) -> tuple[Path, Path]:
        """Of that collection's snapshot, and of the folder of its large arrays."""
        return self.path / f"{key:016x}{SUFFIX}", self.path / f"{key:016x}{ARRAYS_SUFFIX}"

    def sweep(self, keys: Set[int]) -> None:
        """Deletes all but those collections' files: others', shards', and any half written."""
        if self.seconds and self.path.exists():
            kept = {f"{key:016x}{suffix}" for key in keys for suffix in (SUFFIX, ARRAYS_SUFFIX)}
            with suppress(OSError), self.locked(wait=False):
                delete_ours(self.path, set(os.listdir(self.path)) - kept)

    @contextmanager
    def locked(self, wait: bool) -> Iterator[None]:
        """Holds the folder for a save. Without `wait`, raises BlockingIOError during another."""
        self.path.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            yield
        finally:
            fcntl.flock(descriptor, fcntl.LOCK_UN)  # a forked child may share the descriptor
            os.close(descriptor)


def delete_ours(folder: Path, names: Iterable[str]) -> None:
    """Those of the names that are snapshots, their arrays, or the folders of shards."""
    for name in names:
        if name.endswith(ARRAYS_SUFFIX) or name.startswith("shard-"):
            shutil.rmtree(folder / name, ignore_errors=True)
        elif SUFFIX in name:
            (folder / name).unlink(missing_ok=True)
