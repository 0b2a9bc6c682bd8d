"""Very many small collections, of which none is in use."""

import time
from contextlib import closing
from pathlib import Path

import numpy as np

from orthoplex.client import Client
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, Definition

from .. import serving
from ..report import Targets, table
from .watching import private_bytes, processes

COLLECTIONS, POINTS, DIM = 10_000, 100, 384
REST_SECONDS = 20


def _stored_in(folder: Path) -> Path:
    vectors = np.random.default_rng(0).standard_normal((POINTS, DIM), np.float32)
    batch = Batch([*map(str, range(POINTS))], vectors, [b"{}"] * POINTS)
    with closing(Location.of(None, folder).open()) as store:
        for start in range(len(store.collections()), COLLECTIONS, 100):
            with store.loading() as load:
                for number in range(start, start + 100):
                    load.add(Definition(f"c{number}", DIM, "cosine", {}, {}), 1, [batch], False)
    return folder


def run(parent: Path, targets: Targets) -> None:
    def worked() -> float:
        return sum(sum(each.cpu_times()[:2]) for each in processes(server))

    folder, began = _stored_in(parent / "small"), time.perf_counter()
    with serving.orthoplex(data_dir=folder) as server, Client(server.url) as client:
        ready = time.perf_counter() - began
        time.sleep(5)
        before = worked()
        time.sleep(REST_SECONDS)
        share, held = (worked() - before) / REST_SECONDS, private_bytes(server)
        began = time.perf_counter()
        for number in range(100):
            if len(client.query(f"c{number}", np.ones(DIM))) != 10:
                raise RuntimeError("a collection was served without its points")
        first = (time.perf_counter() - began) / 100
    table(
        f"{COLLECTIONS:,} collections of {POINTS} points of {DIM} dimensions",
        ("Ready, s", "At rest, of a core", "Private memory, MB", "A collection's first query, ms"),
        [(f"{ready:.1f}", f"{share:.2%}", f"{held / 1e6:,.0f}", f"{1000 * first:.0f}")],
    )
    targets.at_most("Ready, s", ready, 10)
    targets.at_most("At rest, % of a core", 100 * share, 1)
