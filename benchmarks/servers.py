"""The whole server beside Chroma and pgvector, and its queries while it is busy."""

import itertools
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import psutil

from orthoplex.client import Client
from orthoplex.database.replica.snapshots.snapshot import QUIET_SECONDS

from . import services, serving, traffic, truth
from .curves import ROUNDS, Race
from .datasets import Dataset, load
from .end_to_end import ingest_script
from .engines import OURS
from .report import Targets, table

LEADS = {"Chroma": 5, "pgvector": 3}  # in queries a second


def ingest_seconds(data: Dataset) -> float:
    with serving.orthoplex() as server:
        return services.load_ours(server, data)


def run(names: Sequence[str], targets: Targets) -> None:
    whole, recall = load(names[0]), services.RECALL
    asked, sample = np.array_split(whole.queries, 2)
    data = replace(whole, queries=asked)
    with ExitStack() as stack:
        starts = services.orthoplex(data, sample), services.chroma(data), services.pgvector(data)
        loaded = [*map(stack.enter_context, starts)]
        recall_of = truth.grader(data.points, data.queries, data.metric, services.K)
        engines = [engine for service in loaded for engine in service.engines]
        race = Race(engines, services.K, recall_of, (recall, recall))
    seconds = {e.name: service.ingest_seconds for service in loaded for e in service.engines}
    ours = {engine.name: race.front(engine.name)[0][0] for engine in loaded[0].engines}
    # A peer's least effort may give more.
    recalls = {name: max(recall, race.front(name)[0][0]) for name in seconds} | ours
    rates = {name: race.rate(name, recalls[name]) for name in seconds}
    table(
        f"Servers on {data.name}, on {traffic.CONNECTIONS} connections. "
        f"Ours is asked for a recall@10 of {recall}, and the peers are interpolated to it",
        ("Server", "Recall", "Queries a second", "Ingest, s"),
        (
            (name, f"{recalls[name]:.3f}", f"{rate:,.0f}", f"{seconds[name]:.1f}")
            for name, rate in rates.items()
        ),
    )
    targets.at_least("Our lowest recall", min(ours.values()), recall)
    for peer, lead in LEADS.items():
        targets.at_least(f"REST by default, × {peer}", rates[OURS] / rates[peer], lead)
        targets.at_least(f"Ingest, × {peer}", seconds[peer] / seconds[OURS], 10)


def _p99_during(work: Callable[[], object], port: int, requests: Sequence[bytes]) -> float:
    """In milliseconds, of one connection that asks again as soon as it has its answer."""
    connection, times = traffic.Connection(port), []
    with ThreadPoolExecutor(1) as thread:
        job = thread.submit(work)
        for request in itertools.cycle(requests):
            times.append(connection.microseconds(request))
            if job.done():
                break
        job.result()
    return float(np.quantile(times, 0.99)) / 1000


def until_quiet(server: serving.Running) -> None:
    """A snapshot follows a load, and would make the idle p99 look longer than it is."""
    time.sleep(QUIET_SECONDS)
    while psutil.Process(server.process.pid).cpu_percent(interval=1) > 10:
        pass


def _busy_round(data: Dataset) -> tuple[float, float, float]:
    """Half of the points are in at first. The ingest writes those again, and the other half."""
    first = data.points[: len(data.points) // 2]
    requests = [traffic.post(services.QUERY, {"vector": query}) for query in data.queries]
    with (
        serving.orthoplex() as server,
        Client(server.url) as client,
        ingest_script(server, data.metric, data.points) as ingest,
    ):
        services.load_ours(server, replace(data, points=first))
        client.rebuild("bench", wait=True)
        until_quiet(server)
        p99 = partial(_p99_during, port=server.port, requests=requests)
        return (
            p99(lambda: time.sleep(3)),
            p99(ingest),
            p99(lambda: client.rebuild("bench", index={"seed": 1}, wait=True)),
        )


def busy(names: Sequence[str], targets: Targets) -> None:
    data = load(names[0])
    rounds = [_busy_round(data) for _ in range(ROUNDS)]
    idle, *others = (statistics.median(times) for times in zip(*rounds, strict=True))
    header = ("Idle", "During an ingest", "During a rebuild")
    table(f"p99 of a query on {data.name}, ms", header, [[f"{t:.2f}" for t in (idle, *others)]])
    for what, p99 in zip(header[1:], others, strict=True):
        targets.at_most(f"{what}: p99, × idle", p99 / idle, 5)
