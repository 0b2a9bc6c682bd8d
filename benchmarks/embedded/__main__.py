"""Single queries, a load and a reopening in this process, beside Qdrant, Chroma and LanceDB.

    python -m benchmarks.embedded

Loaded folders are cached with the times that they took, and `--reload` measures those again.
Exits with 1 if a target is missed.
"""

import argparse
import json
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import truth
from ..cached_folders import built, copy_of
from ..curves import Race
from ..datasets import SMALL_TEXT, Dataset, load
from ..engines import CORES, OURS, Engine, build_ours
from ..report import Targets, machine, table
from ..truth import Array
from .databases import DATABASES, Database, K

RECALLS = (0.95, 0.99)
DEFAULT_RECALL, USUAL_EF = 0.95, 100
QUERIES, WARMING = 300, 50
LEAD, OVERHEAD = 3, 25  # times the best peer's rate; µs over `Index.search`
CLOCKS = {"wall": time.perf_counter, "cpu": time.process_time}

Clock = Callable[[], float]


def _now() -> Array:
    return np.array([time.perf_counter(), time.process_time()])


def _loaded(database: Database, data: Dataset, again: bool) -> Path:
    """A folder with the database in `data`, and the times of its load in `seconds.json`."""

    def build(folder: Path) -> None:
        (folder / "data").mkdir()
        began, spans = _now(), []

        def mark(idle: float = 0) -> None:
            spans.append((_now() - began - (idle, 0)).tolist())

        database.load(folder / "data", data, mark, mark)
        (folder / "seconds.json").write_text(json.dumps(spans))

    return built(f"embedded/{data.corpus}-{database.tag}", build, again)


def _queries(database: Database, data: Dataset) -> list[Any]:
    queries = data.queries[:QUERIES]
    return list(queries.tolist() if database.takes_lists else queries)


def _reopening(database: Database, folder: Path, data: Dataset) -> Array:
    """Until the first answer. The files are in the system's cache, and the modules imported."""
    knob, spans = DEFAULT_RECALL if database.name == OURS else USUAL_EF, []
    for query in _queries(database, data)[:5]:
        began = _now()
        with database.opened(folder, data.metric, knob) as search:
            search(query)
            spans.append(_now() - began)
    return np.asarray(np.median(spans, axis=0))


def _pass(
    search: Callable[[Any], Any], queries: Sequence[Any], clock: Clock
) -> tuple[Array, float]:
    began = clock()
    answers = [search(query)[0] for query in queries]
    seconds = clock() - began
    return np.array([[*map(int, ids), *[-1] * (K - len(ids))] for ids in answers]), seconds


def _engine(database: Database, folder: Path, data: Dataset, clock: Clock) -> Engine:
    """Only one is open at a time, so that none's threads count against another."""
    queries = _queries(database, data)

    def answers(k: int, knob: float) -> tuple[Array, float]:
        with database.opened(folder, data.metric, knob) as search:
            # A program that has run for a while has touched the pages that it needs.
            warming = data.queries[QUERIES:]
            deadline = time.monotonic() + 0.1
            for number, query in enumerate(warming):
                if number > WARMING and time.monotonic() > deadline:
                    break
                search(query)
            return _pass(search, queries, clock)

    return Engine(database.name, "", lambda k: iter(database.knobs), answers)


def _beside_index(folder: Path, data: Dataset, clock: Clock) -> list[tuple[Array, float]]:
    """The answers and the µs a query of `orthoplex.open`, and then of `Index.search`."""
    index, queries = build_ours(data, CORES), list(data.queries[:QUERIES])

    def bare(query: Array) -> tuple[Array, Array]:
        found = index.search(query, K, DEFAULT_RECALL)
        return found.rows[0], found.distances[0]

    with DATABASES[0].opened(folder, data.metric, DEFAULT_RECALL) as search:
        rounds = [[_pass(each, queries, clock) for each in (search, bare)] for _ in range(15)]
    return [
        (own[0][0], statistics.median(seconds for _, seconds in own) * 1e6 / len(queries))
        for own in zip(*rounds, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", default=SMALL_TEXT, help="a name from benchmarks.datasets")
    parser.add_argument("--clock", choices=CLOCKS, default="wall", help="cpu, on a busy machine")
    parser.add_argument("--reload", action="store_true")
    options, targets = parser.parse_args(), Targets()
    data, clock = load(options.data), CLOCKS[options.clock]
    about = f"{data.name}, {len(data.points):,} × {data.points.shape[1]}"
    print(machine())

    recall_of = truth.grader(data.points, data.queries[:QUERIES], data.metric, K)
    with ExitStack() as stack:
        folders, rows = {}, []
        for database in DATABASES:
            kept = _loaded(database, data, options.reload)
            folder = folders[database] = stack.enter_context(copy_of(kept)) / "data"
            spans = json.loads((kept / "seconds.json").read_text())
            spans.append(_reopening(database, folder, data) * 1000)
            rows.append((database.name, *(f"{wall:,.1f} ({cpu:,.1f})" for wall, cpu in spans)))
        header = ("Database", "Stored and searchable, s", "Fully indexed, s", "Reopened, ms")
        table(f"A load and a reopening of {about}: wall (CPU)", header, rows)

        (found, ours), (bare_found, bare) = _beside_index(folders[DATABASES[0]], data, clock)
        engines = list(map(partial(_engine, data=data, clock=clock), folders, folders.values()))
        recalls = sorted({*RECALLS, recall_of(found)})
        race = Race(engines, K, recall_of, (recalls[0], recalls[-1]))

    table(
        f"Single queries on {about}, k = {K}: {options.clock} µs at a measured recall",
        ("Database", *(f"{recall:.3f}" for recall in recalls)),
        ((name, *(f"{1e6 / race.rate(name, x):,.0f}" for x in recalls)) for name in race.names),
    )
    table(
        "At the default settings",
        ("", f"{options.clock} µs a query", "Recall"),
        [
            ("`orthoplex.open`", f"{ours:.1f}", f"{recall_of(found):.3f}"),
            ("`Index.search`", f"{bare:.1f}", f"{recall_of(bare_found):.3f}"),
        ],
    )
    for recall in recalls:
        rates = {name: np.nan_to_num(race.rate(name, recall)) for name in race.names[1:]}
        best = max(rates, key=rates.__getitem__)
        lead = race.rate(OURS, recall) / rates[best]
        targets.at_least(f"Queries at recall {recall:.3f}, × the best peer ({best})", lead, LEAD)
    targets.at_most("A query, µs over `Index.search`", ours - bare, OVERHEAD)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
