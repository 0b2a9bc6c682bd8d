"""Single queries, a load and a reopening in this process, beside Qdrant, Chroma and LanceDB.

    python -m benchmarks.embedded

Ours is asked for each recall by default, and once it has been tuned to other queries than those
that are timed. The peers are interpolated to the recall that it then has.

Loaded folders are cached with the times that they took, and `--reload` measures those again.
Exits with 1 if a target is missed.
"""

import argparse
import json
import math
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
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
from .databases import DATABASES, Database, K, Orthoplex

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
        tuned = Orthoplex(data.queries[QUERIES:])
        folders[tuned] = stack.enter_context(copy_of(_loaded(tuned, data, False))) / "data"
        plain, *peers, fitted = (_engine(*each, data, clock) for each in folders.items())
        race = Race(peers, K, recall_of, (0, 1), whole=[plain, fitted])

    rows = []
    for each in (each for each in race.settings if each.engine not in peers):
        theirs = [race.rate(peer.name, each.recall) for peer in peers]
        cells = (
            "not reached" if math.isnan(x) else f"{1e6 / x:,.0f}" for x in (each.rate, *theirs)
        )
        rows.append((each.engine.name, f"{each.knob}", f"{each.recall:.3f}", *cells))
        what = f"{each.engine.name}, asked for {each.knob}"
        targets.at_least(f"{what}: recall", each.recall, each.knob)
        if best := np.nan_to_num(theirs).max():
            targets.at_least(f"{what}: × the best peer", each.rate / best, LEAD)
    table(
        f"Single queries on {about}, k = {K}: {options.clock} µs at the same measured recall",
        ("", "Asked", "Measured", "Ours", *(peer.name for peer in peers)),
        rows,
    )
    table(
        "At the default settings",
        ("", f"{options.clock} µs a query", "Recall"),
        [
            ("`orthoplex.open`", f"{ours:.1f}", f"{recall_of(found):.3f}"),
            ("`Index.search`", f"{bare:.1f}", f"{recall_of(bare_found):.3f}"),
        ],
    )
    targets.at_most("A query, µs over `Index.search`", ours - bare, OVERHEAD)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
