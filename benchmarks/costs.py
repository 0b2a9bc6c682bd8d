"""What an index costs to build and to hold, and how that grows with threads and with points."""

import statistics
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import psutil

from orthoplex.index import Index

from . import engines, truth
from .curves import Race
from .datasets import Dataset, load
from .engines import OURS, build_ours, timed
from .report import Targets, table
from .servers import ingest_seconds


def peak_memory(work: Callable[[], object], process: psutil.Process) -> int:
    """The most that `process` holds while `work` runs."""
    done, sizes = threading.Event(), [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.002):
            sizes.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return max(sizes)


def _memory_here(name: str, count: int | None) -> tuple[int, int]:
    data, process = load(name), psutil.Process()
    data = replace(data, points=data.points[:count])
    Index(data.points.shape[1], data.metric).add(data.points[:100])  # what any first use loads
    before = process.memory_info().rss
    index = build_ours(data)
    index.search(data.queries)
    held = process.memory_info().rss
    return held - before, peak_memory(lambda: index.rebuild(seed=1), process) - before


def memory(name: str, count: int | None = None) -> tuple[int, int]:
    """How much a fresh process grows by holding the index, and at most while it is rebuilt."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_memory_here, name, count).result()


def _build_seconds(data: Dataset) -> float:
    return statistics.median(timed(lambda: build_ours(data, linked=False))[1] for _ in range(3))


def _two_threads(data: Dataset) -> float:
    search = partial(build_ours(data).search, data.queries)
    return statistics.median(
        timed(lambda: search(threads=1))[1] / timed(lambda: search(threads=2))[1] for _ in range(15)
    )


def run(names: Sequence[str], targets: Targets) -> None:
    rows = []
    for name in names:
        data = load(name)
        if data.corpus != name and data.corpus in names:
            continue  # the same points as that set
        ours, graph = _build_seconds(data), timed(partial(engines.build_hnswlib, data, 16, 1))[1]
        linking = timed(build_ours(data, linked=False).link)[1]
        symphony = timed(partial(engines.build_symphony, data, 32, 1))[1]
        held, peak = (size / data.points.nbytes for size in memory(name))
        gain = _two_threads(data)
        seconds = (f"{each:.1f}" for each in (ours, linking, graph, symphony))
        rows.append((name, *seconds, *(f"{v:.2f}" for v in (held, peak, gain))))
        targets.at_most(f"{name}: linking, × SymphonyQG's build", linking / symphony, 1 / 3)
        targets.at_least(f"{name}: build, × hnswlib with M 16", graph / ours, 30)
        targets.at_most(f"{name}: memory, × raw", held, 1.6)
        targets.at_most(f"{name}: memory in a rebuild, × raw", peak, 3.2)
        targets.at_least(f"{name}: two threads, × one", gain, 1.7)
    times = ("Build, s", "Linking, s", "hnswlib, s", "SymphonyQG, s")
    header = (*times, "Memory, × raw", "In a rebuild", "Two threads, × one")
    table("Build, memory and threads", ("Data", *header), rows)


def _rate(data: Dataset) -> float:
    recall_of = truth.grader(data.points, data.queries, data.metric, 10)
    return Race([engines.ours(data)], 10, recall_of, (0.95, 0.95)).rate(OURS, 0.95)


def _ingest_seconds(data: Dataset) -> float:
    return statistics.median(ingest_seconds(data) for _ in range(3))


def scaling(names: Sequence[str], targets: Targets) -> None:
    """The largest set against a tenth of it."""
    whole = max(map(load, names), key=lambda data: len(data.points))
    parts = whole.tenth_and_whole()
    measures: dict[str, tuple[Callable[[Dataset], float], int]] = {
        "A query at recall@10 = 0.95, µs": (lambda data: 1e6 / _rate(data), 4),
        "Ingest over REST, s": (_ingest_seconds, 12),
        "Index memory, MB": (lambda data: memory(data.name, len(data.points))[0] / 1e6, 12),
    }
    rows = []
    for what, (measure, most) in measures.items():
        small, large = map(measure, parts)
        rows.append((what, f"{small:,.1f}", f"{large:,.1f}", f"{large / small:.1f}"))
        targets.at_most(f"Ten times the points: {what}", large / small, most)
    table(f"Growth on {whole.name}", ("", *(f"{len(p.points):,}" for p in parts), "Ratio"), rows)
