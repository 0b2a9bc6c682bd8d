"""Memory, batch throughput and the cost of a trip to the shards, each beside one process's."""

import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import orjson
import psutil

from orthoplex.client import Client
from orthoplex.client.wire import pack
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch
from tests.postgres import Postgres

from .. import serving, traffic, truth
from ..datasets import Dataset, Vectors
from ..report import Targets, table
from ..serving import Running
from ..waiting import until_linked

POINTS, DIM, QUERIES, BATCH = 2_000_000, 128, 1000, 10_000
GRADED = 200  # of the queries
ROUNDS = 11
PATH = "/v1/collections/bench"


def generated(count: int) -> Dataset:
    """Clusters of 100, in which neighbours are about as far apart as those of texts."""
    rng = np.random.default_rng(0)
    vectors = rng.standard_normal((count + QUERIES, DIM), np.float32)
    vectors += rng.choice(rng.standard_normal((count // 100, DIM), np.float32), len(vectors))
    return Dataset("generated", "generated", "cosine", vectors[:count], vectors[count:])


@contextmanager
def database(data: Dataset | None) -> Iterator[str]:
    """The URL of a new Postgres that holds the points, with row numbers as ids and no metadata."""
    with Postgres() as postgres:
        url = postgres.new_database()
        with closing(Location.of(url, Path()).open()) as store:
            if data:
                key = store.create("bench", data.points.shape[1], data.metric, {}).key
                for start in range(0, len(data.points), BATCH):
                    vectors = data.points[start : start + BATCH]
                    ids = [str(start + row) for row in range(len(vectors))]
                    with store.writing(key) as write:
                        write.put(Batch(ids, vectors, [b"{}"] * len(ids)))
        yield url


@contextmanager
def server(url: str, shards: int) -> Iterator[Running]:
    """With 0 shards, one plain process."""
    flags = ("--dask=local", f"--shards={shards}") if shards else ("--snapshot-seconds=0",)
    with serving.orthoplex("--database", url, *flags) as running:
        yield running


def _title(shards: int) -> str:
    return {0: "One process", 1: "1 shard"}.get(shards, f"{shards} shards")


def _batch(queries: Vectors) -> bytes:
    return traffic.post(f"{PATH}/query/batch", {"vectors": [*map(pack, queries)]})


def _workers(running: Running) -> list[psutil.Process]:
    """Dask's: the children of the scheduler's process."""
    return [w for child in psutil.Process(running.process.pid).children() for w in child.children()]


def _memory(running: Running) -> tuple[int, int]:
    """Of the server's own process, and of its largest Dask worker."""
    workers = [worker.memory_info().rss for worker in _workers(running)]
    return psutil.Process(running.process.pid).memory_info().rss, max(workers, default=0)


def size(data: Dataset, targets: Targets) -> None:
    count, rows, memory = len(data.points), [], {}
    with database(None) as url, server(url, 1) as empty:
        bare_front, bare_worker = _memory(empty)
    with database(data) as url:
        for shards in (0, 4):
            began = time.perf_counter()
            with server(url, shards) as running:
                seconds = time.perf_counter() - began
                traffic.Connection(running.port).exchange(_batch(data.queries))
                memory[shards] = own, worker = _memory(running)
                sizes = (f"{held / 1e6:,.0f}" if held else "" for held in (own, worker))
                rows.append((_title(shards), *sizes, f"{seconds:.0f}"))
        rows.append(("No points", f"{bare_front / 1e6:,.0f}", f"{bare_worker / 1e6:,.0f}", ""))
        header = ("", "Server, MB", "Largest worker, MB", "Ready after, s")
        table(f"Memory for {count:,} points of {data.points.shape[1]} dimensions", header, rows)
        print(f"\nBytes a point in a worker: {(memory[4][1] - bare_worker) / (count / 4):.0f}")
        targets.at_most(
            "The largest of 4 workers, × one process", memory[4][1] / memory[0][0], 0.35
        )
        _batches(url, data, targets)


def batches(data: Dataset, targets: Targets) -> None:
    with database(data) as url:
        _batches(url, data, targets)


def _batches(url: str, data: Dataset, targets: Targets) -> None:
    request, counts = _batch(data.queries), (0, 2)
    recall_of = truth.grader(data.points, data.queries[:GRADED], data.metric, 10)
    with ExitStack() as stack:
        servers = [stack.enter_context(server(url, shards)) for shards in counts]
        for running in servers:
            with Client(running.url) as client:
                until_linked(client, "bench")
        answers = [orjson.loads(traffic.Connection(s.port).exchange(request)) for s in servers]
        rates = [1e6 * len(data.queries) / us for us in median_microseconds(servers, request)]
    rows = []
    for shards, answer, rate in zip(counts, answers, rates, strict=True):
        results = answer["results"]
        recall = recall_of(np.array([[hit["id"] for hit in r["hits"]] for r in results[:GRADED]]))
        candidates = statistics.fmean(result["stats"]["candidates"] for result in results)
        rows.append((_title(shards), f"{rate:,.0f}", f"{recall:.3f}", f"{candidates:,.0f}"))
        targets.at_least(f"{data.name}: {_title(shards)}, recall@10", recall, 0.95)
    header = ("", "Queries a second", "Recall@10", "Candidates a query")
    table(f"Batches of {len(data.queries):,} queries on {data.name}", header, rows)
    targets.at_least(f"{data.name}: batches on 2 shards, × one process", rates[1] / rates[0], 0.7)


def median_microseconds(
    servers: Sequence[Running], request: bytes, rounds: int = ROUNDS
) -> list[float]:
    """For each server. They take turns, so that a change in the machine's speed touches all."""
    connections = [traffic.Connection(running.port) for running in servers]
    times = [[c.microseconds(request) for c in connections] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*times, strict=True)]


def trip_row(running: Running, queries: Vectors) -> tuple[str, ...]:
    bodies = [{"vector": pack(query)} for query in queries]
    insert = traffic.post(f"{PATH}/insert", {"points": [{"id": "new", **bodies[0]}]})
    before = running.cpu_seconds()
    [alone] = median_microseconds([running], traffic.post(f"{PATH}/query", bodies[0]), 1000)
    front_ms = running.cpu_seconds() - before  # the seconds of a thousand
    rate = traffic.wrk(f"{running.url}{PATH}/query", bodies, connections=64).rate
    [write] = median_microseconds([running], insert, 50)
    return f"{alone / 1000:.2f}", f"{front_ms:.2f}", f"{rate:,.0f}", f"{write / 1000:.0f}"


def trip() -> None:
    """On so few points that the search itself costs next to nothing."""
    data, rows = generated(1000), []
    with database(data) as url:
        for shards in (0, 1, 2, 4):
            with server(url, shards) as running:
                rows.append((_title(shards), *trip_row(running, data.queries)))
    header = ("A lone query, ms", "Of which in the server", "64 clients, a second", "An insert, ms")
    table("Single requests", ("", *header), rows)
