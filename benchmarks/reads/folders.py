"""Each side's loaded and indexed data, built once. A run works on a copy."""

import fcntl
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import orthoplex
from orthoplex.client.blocking import BlockingRoutes
from orthoplex.database.replica.snapshots.format import FORMAT
from orthoplex.storage.migrations import versions

from ..datasets import CACHE
from ..waiting import until_linked
from .data import Data, Point

MAIN, MULTI, SPARSE = "points", "multi", "sparse"  # two collections, and vectors' names
FOLDER = CACHE / "reads"


def built(name: str, build: Callable[[Path], None], again: bool = False) -> Path:
    FOLDER.mkdir(parents=True, exist_ok=True)
    folder, unfinished = FOLDER / name, FOLDER / f"{name}.partial"
    with (FOLDER / f"{name}.lock").open("w") as lock:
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
    with tempfile.TemporaryDirectory(prefix="run-", dir=FOLDER) as copy:
        yield shutil.copytree(folder, Path(copy), dirs_exist_ok=True)


def insert(client: BlockingRoutes, points: list[Point]) -> None:
    vectors = {"": [point.dense for point in points], SPARSE: [point.sparse for point in points]}
    client.insert(MAIN, [point.id for point in points], vectors, [x.payload for x in points])


def ours(data: Data, again: bool = False) -> Path:
    def build(folder: Path) -> None:
        with orthoplex.open(folder) as client:
            client.create_collection(MAIN, data.shape.dim, vectors={SPARSE: {"kind": "sparse"}})
            multi = {"kind": "multi", "dim": data.shape.multi[1]}
            client.create_collection(MULTI, vectors={MULTI: multi})
            for ids, vectors in data.multi_chunks():
                client.insert(MULTI, ids, {MULTI: vectors})
            for points in data.chunks():
                insert(client, points)
            until_linked(client, MAIN, MULTI)

    migrations = len(list(Path(versions.__file__).parent.glob("r*.py")))
    return built(f"{data.name}-orthoplex-{migrations}.{FORMAT}", build, again)
