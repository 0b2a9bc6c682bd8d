"""A collection whose vectors are twice the private memory that the server is allowed."""

import shutil
import statistics
import sys
import time
from contextlib import closing
from pathlib import Path

from orthoplex.client import Client
from orthoplex.storage.location import Location

from .. import serving
from ..report import Targets, table
from .data import NAME, Clusters, recall_of
from .watching import peaks, private_bytes, settle

LARGE, TENTH = Clusters(3_000_000, 384), Clusters(300_000, 384)
UNLINKED = {"links": 0}
QUERIES, RECALL, STARTS = 200, 0.95, 5


def capped(parent: Path, targets: Targets, link: bool = False) -> None:
    """The cap is on all private memory that can be written, whether it has been or not.

    Linking takes far longer than the rest, so it is left out unless `link` is set.
    """
    folder, cap, queries = LARGE.stored_in(parent), LARGE.nbytes // 2, LARGE.queries(QUERIES)
    true, rows = LARGE.nearest(queries, parent), []
    shutil.rmtree(folder / "snapshots", ignore_errors=True)
    with closing(Location.of(None, folder).open()) as store:
        store.ask_rebuild(store.collections()[0].key, {})  # so linking begins after the load
    command = ["prlimit", f"--data={cap}", serving.COMMAND, "serve", f"--data-dir={folder}"]
    with serving.running(command, "/healthz") as server, peaks(server) as most:
        client = Client(server.url, timeout=3600)

        def measure(stage: str, began: float) -> None:
            seconds = time.monotonic() - began
            found = [
                [hit.id for hit in client.query(NAME, query, recall=RECALL)] for query in queries
            ]
            recall, held = recall_of(found, true), private_bytes(server)
            rows.append(
                (
                    stage,
                    f"{seconds:.0f}",
                    f"{most[-1] / 1e6:,.0f}",
                    f"{held / 1e6:,.0f}",
                    f"{recall:.3f}",
                )
            )
            print(rows[-1], file=sys.stderr, flush=True)
            targets.at_least(f"Recall, {stage.lower()}", recall, RECALL)
            targets.at_most(
                f"Most private memory, {stage.lower()}, × the vectors", most[-1] / LARGE.nbytes, 0.5
            )
            most.append(0)

        began = time.monotonic()
        while (index := client.get_collection(NAME).index).state == "loading" and not index.error:
            time.sleep(2)
        measure("Loaded from SQL", began)
        # A point that is written again leaves a dead row, so the rebuild must copy all the others.
        client.insert(NAME, [0], LARGE.drawn(0, 10_000)[:1], [{"title": "Point 0", "year": 0}])
        began = time.monotonic()
        client.rebuild(NAME, index={} if link else UNLINKED, wait=False)
        settle(server)
        measure("Rebuilt and linked" if link else "Rebuilt", began)
        client.close()
    table(
        f"{LARGE.count:,} × {LARGE.dim}, with private memory capped at {cap / 1e6:,.0f} MB",
        ("Stage", "Seconds", "Most private, MB", "Private after it, MB", f"Recall at {RECALL}"),
        rows,
    )


def ready_folder(points: Clusters, parent: Path) -> Path:
    """With a snapshot, and no links."""
    folder = points.stored_in(parent)
    with serving.orthoplex(data_dir=folder) as server, Client(server.url) as client:
        if client.get_collection(NAME).index.settings["links"]:
            client.rebuild(NAME, index=UNLINKED)
        settle(server)
    return folder


def _first_answers(points: Clusters, folder: Path) -> tuple[float, float]:
    [query], began = points.queries(1), time.perf_counter()
    with serving.orthoplex(data_dir=folder) as server, Client(server.url) as client:
        client.query(NAME, query)
        answered = time.perf_counter()
        client.query(NAME, query, filter={"year": 7})
        return answered - began, time.perf_counter() - answered


def start_up(parent: Path, targets: Targets) -> None:
    folders = {points: ready_folder(points, parent) for points in (TENTH, LARGE)}
    rounds = [[_first_answers(*each) for each in folders.items()] for _ in range(STARTS)]
    medians = [
        [*map(statistics.median, zip(*starts, strict=True))] for starts in zip(*rounds, strict=True)
    ]
    table(
        "Starting from a snapshot whose files are cached",
        ("Points", "To the first answer, s", "Then the first filtered query, s"),
        (
            (f"{p.count:,}", f"{a:.2f}", f"{b:.3f}")
            for p, (a, b) in zip(folders, medians, strict=True)
        ),
    )
    targets.at_most("Start-up at ten times the points, ×", medians[1][0] / medians[0][0], 2)
