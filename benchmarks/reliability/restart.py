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


def fill(folder: Path, count: int = POINTS) -> None:
    """Writes, or writes again, points in clusters with a few fields of metadata."""
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((POINTS // 100, DIM), np.float32)
    with closing(Location.of(None, folder).open()) as store:
        key = (store.find("bench") or store.create("bench", DIM, "cosine", {})).key
        for start in range(0, count, BATCH):
            rows = range(start, start + BATCH)
            vectors = rng.choice(centres, BATCH) + rng.standard_normal((BATCH, DIM), np.float32)
            metadata = [orjson.dumps({"title": f"Point {i}", "year": i % 100}) for i in rows]
            with store.writing(key) as write:
                write.put(Batch(list(map(str, rows)), vectors, metadata))


def start(folder: Path, *flags: str) -> tuple[float, float, int]:
    """The seconds from the command to a query's answer, and to a write's. Then the memory held."""
    began = time.perf_counter()
    with serving.orthoplex(*flags, data_dir=folder) as server, Client(server.url) as client:
        hits = client.query("bench", np.ones(DIM, np.float32), k=10)
        ready = time.perf_counter() - began
        if len(hits) != 10 or client.count("bench") != POINTS:
            raise RuntimeError("the server was ready without all of its points")
        client.delete("bench", ids=["absent"])  # waits as any write does, and changes nothing
        writable = time.perf_counter() - began
        return ready, writable, psutil.Process(server.process.pid).memory_info().rss


def _medians(folder: Path, *flag_sets: tuple[str, ...]) -> list[list[float]]:
    """Of the starts with each set of flags, in turns."""
    rounds = [[start(folder, *flags) for flags in flag_sets] for _ in range(ROUNDS)]
    return [
        [statistics.median(values) for values in zip(*starts, strict=True)]
        for starts in zip(*rounds, strict=True)
    ]


def run(targets: Targets) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        fill(folder)
        start(folder)  # which leaves a snapshot
        sizes = [next(folder.rglob(f"*.{kind}")).stat().st_size for kind in ("db", "snapshot")]
        slow, quick = _medians(folder, WITHOUT, ())
        fill(folder, BATCH)  # too few for a new snapshot
        (behind,) = _medians(folder, ())
    sources = ("SQLite", "A snapshot", f"A snapshot, {BATCH:,} points behind")
    table(
        f"A start with {POINTS:,} points of {DIM} dimensions, whose files are in the page cache",
        ("From", "First query, s", "First write, s", "Memory, MB", "File, MB"),
        (
            (source, f"{ready:.2f}", f"{write:.2f}", f"{memory / 1e6:,.0f}", f"{size / 1e6:,.0f}")
            for source, (ready, write, memory), size in zip(
                sources, (slow, quick, behind), (*sizes, sizes[1]), strict=True
            )
        ),
    )
    targets.at_least("Ready, × sooner with a snapshot", slow[0] / quick[0], 5)
