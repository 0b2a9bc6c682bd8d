"""Queries whose files have been dropped from the cache, beside LanceDB's."""

import mmap
import os
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil
import pyarrow

from orthoplex.client import Client

from .. import serving
from ..datasets import Vectors
from ..report import Targets, table
from .data import NAME, K, recall_of
from .large import LARGE, QUERIES, RECALL, ready_folder

WARMING = 20  # queries that are not counted: they read what every query needs
REFINE_FACTORS = (1, 2, 5, 10, 20)  # of LanceDB, tried until it reaches the recall

Search = Callable[[Vectors], list[str]]


def _drop_from_cache(folder: Path) -> None:
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _measured(search: Search, process: psutil.Process, parent: Path) -> tuple[float, float, float]:
    """The recall, the pages read a query, and the median milliseconds."""
    queries, found, seconds = LARGE.queries(QUERIES), [], []
    for query in LARGE.drawn(1, WARMING):
        search(query)
    before = process.io_counters().read_bytes
    for query in queries:
        began = time.perf_counter()
        found.append(search(query))
        seconds.append(time.perf_counter() - began)
    pages = (process.io_counters().read_bytes - before) / mmap.PAGESIZE / QUERIES
    return (
        recall_of(found, LARGE.nearest(queries, parent)),
        pages,
        1000 * statistics.median(seconds),
    )


def _ours(parent: Path) -> tuple[float, float, float]:
    _drop_from_cache(folder := ready_folder(LARGE, parent))
    with serving.orthoplex(data_dir=folder) as server, Client(server.url) as client:
        process = psutil.Process(server.process.pid)
        return _measured(
            lambda q: [hit.id for hit in client.query(NAME, q, recall=RECALL)], process, parent
        )


def _lancedb(parent: Path) -> tuple[float, float, float]:
    """In this process, with its default index, and the least refining that reaches the recall."""
    import lancedb

    folder = parent / "lancedb"
    if not (folder / "indexed").exists():
        batches = (
            pyarrow.record_batch(
                {
                    "id": [*map(str, rows)],
                    "vector": pyarrow.FixedSizeListArray.from_arrays(vectors.ravel(), LARGE.dim),
                }
            )
            for rows, vectors in LARGE.batches()
        )
        schema = pyarrow.schema(
            {"id": pyarrow.string(), "vector": pyarrow.list_(pyarrow.float32(), LARGE.dim)}
        )
        made = lancedb.connect(folder).create_table(NAME, batches, schema, mode="overwrite")
        made.create_index(metric="cosine")
        (folder / "indexed").touch()
    for factor in REFINE_FACTORS:
        _drop_from_cache(folder)
        opened = lancedb.connect(folder).open_table(NAME)

        def search(query: Vectors, opened: Any = opened, factor: int = factor) -> list[str]:
            asked = opened.search(query).distance_type("cosine").limit(K).refine_factor(factor)
            return list(asked.select(["id", "_distance"]).to_arrow()["id"].to_pylist())

        if (result := _measured(search, psutil.Process(), parent))[0] >= RECALL:
            break
    return result


def run(parent: Path, targets: Targets) -> None:
    results = {"Orthoplex": _ours(parent), "LanceDB": _lancedb(parent)}
    table(
        f"{LARGE.count:,} × {LARGE.dim}, just after the files were dropped from the cache",
        ("Engine", "Recall", "Pages read a query", "Median, ms"),
        (
            (name, f"{recall:.3f}", f"{pages:,.0f}", f"{ms:.1f}")
            for name, (recall, pages, ms) in results.items()
        ),
    )
    targets.at_least("Recall from the disk", results["Orthoplex"][0], RECALL)
    targets.at_most("Pages read a query", results["Orthoplex"][1], 150)
