"""The bytes that a collection takes on disk, and those that writes put in SQLite's log."""

import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from itertools import product
from pathlib import Path

import numpy as np

import orthoplex
from orthoplex.storage.location import DATABASE_FILE, Location
from orthoplex.storage.records import Batch

from .report import Targets, table
from .truth import Array

POINTS, BATCH, OVERWRITTEN = 30_000, 1000, 100
FLOAT16_AIMS = {384: 1.45, 1536: 1.2}  # by dimensions: the size at rest over the raw float32
METADATA = {"kind": "book", "year": 1999}


def _clustered(dim: int) -> Array:
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((POINTS // 50, dim), np.float32)
    noise = rng.standard_normal((POINTS, dim), np.float32)
    vectors: Array = centres[rng.integers(len(centres), size=POINTS)] + 0.4 * noise
    return vectors


def _load(folder: Path, vectors: Array, dtype: str) -> None:
    with orthoplex.open(folder) as db:
        db.create_collection("c", vectors.shape[1], dtype=dtype)
        for start in range(0, POINTS, BATCH):
            ids = range(start, start + BATCH)
            db.insert("c", ids, vectors[start : start + BATCH], [METADATA] * BATCH)
        db.rebuild("c", wait=True)
        while db.get_collection("c").index.linking is not None:
            time.sleep(0.2)


def _taken(folder: Path, pattern: str) -> int:
    return sum(512 * path.stat().st_blocks for path in folder.glob(pattern))


def _logged(folder: Path, ids: Sequence[str], vectors: Array) -> int:
    """By one write to an empty log. A checkpoint later writes as much to the main file."""
    with closing(Location.of(None, folder).open()) as store:
        with store.writing(store.collections()[0].key) as write:
            write.put(Batch(ids, vectors, [b'{"kind":"film","year":2000}'] * len(ids)))
        return (folder / f"{DATABASE_FILE}-wal").stat().st_size


def run(names: Sequence[str], targets: Targets) -> None:
    rows = []
    for dim, dtype in product(FLOAT16_AIMS, ("float32", "float16")):
        vectors = _clustered(dim)
        with tempfile.TemporaryDirectory() as name:
            _load(folder := Path(name), vectors, dtype)
            sizes = [_taken(folder, each) for each in (f"{DATABASE_FILE}*", "snapshots/**/*")]
            ids = np.random.default_rng(1).choice(POINTS, OVERWRITTEN, replace=False)
            new = (-vectors[ids]).astype(dtype)
            scattered, one = _logged(folder, [*map(str, ids)], new), _logged(folder, ["x"], new[:1])
        ratios = [size / vectors.nbytes for size in (*sizes, sum(sizes))]
        if dtype == "float16":
            targets.at_most(f"Disk at rest, {dim} of float16", ratios[-1], FLOAT16_AIMS[dim])
        logs = f"{scattered / new.nbytes:.1f}", f"{one / 1024:.0f} KiB"
        rows.append([f"{dim:,} of {dtype}", *(f"{ratio:.2f}" for ratio in ratios), *logs])
    header = ("Vector", "SQLite", "Index files", "In all", "Overwriting 100", "Adding one")
    table(
        "Disk at rest over the raw float32 vectors, and the log over what is written", header, rows
    )
