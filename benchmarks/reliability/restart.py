"""How soon a large collection is ready after a start, with its snapshot and without."""

import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import orjson
import psutil

from orthoplex.client import Client
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch

from .. import serving
from ..report import Targets, table

POINTS, DIM, BATCH = 500_000, 384, 10_000
ROUNDS = 3
WITHOUT = ("--snapshot-seconds", "0")


def fill(folder: Path) -> None:
    """Points in clusters, with a few fields of metadata."""
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((POINTS // 100, DIM), np.float32)
    with closing(Location.of(None, folder).open()) as store:
        key = store.create("bench", DIM, "cosine", {}).key
        for start in range(0, POINTS, BATCH):
            rows = range(start, start + BATCH)
            vectors = rng.choice(centres, BATCH) + rng.standard_normal((BATCH, DIM), np.float32)
            metadata = [orjson.dumps({"title": f"Point {i}", "year": i % 100}) for i in rows]
            with store.writing(key) as write:
                write.put(Batch(list(map(str, rows)), vectors, metadata))


def start(folder: Path, *flags: str) -> tuple[float, int]:
    """The seconds from the command to readiness, and the memory that the server then holds."""
    began = time.perf_counter()
    with serving.orthoplex(*flags, data_dir=folder) as server, Client(server.url) as client:
        seconds = time.perf_counter() - began
        if client.count("bench") != POINTS:
            raise RuntimeError("the server was ready without all of its points")
        return seconds, psutil.Process(server.process.pid).memory_info().rss


def run(targets: Targets) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fill(folder)
        start(folder)  # which leaves a snapshot
        rounds = [(start(folder, *WITHOUT), start(folder)) for _ in range(ROUNDS)]
        sizes = [next(folder.rglob(f"*.{kind}")).stat().st_size for kind in ("db", "snapshot")]
    (slow, _), (quick, _) = medians = [
        [statistics.median(values) for values in zip(*starts, strict=True)]
        for starts in zip(*rounds, strict=True)
    ]
    table(
        f"A start with {POINTS:,} points of {DIM} dimensions, whose files are in the page cache",
        ("From", "Ready after, s", "Memory, MB", "File, MB"),
        (
            (source, f"{seconds:.2f}", f"{memory / 1e6:,.0f}", f"{size / 1e6:,.0f}")
            for source, (seconds, memory), size in zip(
                ("SQLite", "A snapshot"), medians, sizes, strict=True
            )
        ),
    )
    targets.at_least("Ready, × sooner with a snapshot", slow / quick, 5)
