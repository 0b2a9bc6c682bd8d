"""Loaded databases, built once and kept beside the data sets."""

import fcntl
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from orthoplex.database.replica.snapshots.format import FORMAT
from orthoplex.storage.migrations import versions

from .datasets import CACHE

# Part of the name of our folders, so that one in another format is not converted at each run.
OUR_FORMAT = f"orthoplex-{len(list(Path(versions.__file__).parent.glob('r*.py')))}.{FORMAT}"


def built(name: str, build: Callable[[Path], None], again: bool = False) -> Path:
    folder, unfinished = CACHE / name, CACHE / f"{name}.partial"
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # another run may be building it
        if again or not folder.exists():
            print(f"Building {folder}", file=sys.stderr)
            began = time.monotonic()
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.mkdir()
            build(unfinished)
            shutil.rmtree(folder, ignore_errors=True)
            unfinished.rename(folder)
            print(f"That took {time.monotonic() - began:.0f} s", file=sys.stderr)
    return folder


@contextmanager
def copy_of(folder: Path) -> Iterator[Path]:
    """It lies beside the original, since the usual temporary folder may be in memory."""
    with tempfile.TemporaryDirectory(prefix="run-", dir=folder.parent) as copy:
        yield shutil.copytree(folder, Path(copy), dirs_exist_ok=True)
