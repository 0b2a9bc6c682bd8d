"""What a query costs when a second server uses the same database, and under `--stale-reads`.

    python -m benchmarks.two_servers

The second server is idle, and nothing is written. The points are few, so that the search hides
nothing. It needs wrk, and the extras test and postgres. It has no targets.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil

from orthoplex.client import Client
from orthoplex.client.wire import pack
from tests.postgres import Postgres, backends

from . import serving, traffic
from .report import machine, table
from .truth import Array
from .waiting import until_linked

POINTS, QUERIES, DIM = 5000, 500, 384
CONNECTIONS = (1, 8)
OURS = "/v1/collections/c/query"


def clustered(count: int) -> Array:
    """Clusters of about 50. Queries are cheap on these, so a fixed cost weighs the most."""
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((count // 50 + 1, DIM), np.float32)
    noise = rng.standard_normal((count, DIM), np.float32)
    return np.asarray(centres[rng.integers(len(centres), size=count)] + 0.4 * noise, np.float32)


def _postgres_seconds(url: str | None) -> dict[int, float]:
    seconds = {}
    for pid in backends(url) if url else ():
        with suppress(psutil.NoSuchProcess):
            seconds[pid] = sum(psutil.Process(pid).cpu_times()[:2])
    return seconds


def _measured(
    server: serving.Running, url: str | None, bodies: Sequence[object], seconds: int
) -> Iterator[tuple[object, ...]]:
    for connections in CONNECTIONS:
        theirs, own = _postgres_seconds(url), server.cpu_seconds()
        load = traffic.wrk(server.url + OURS, bodies, connections, seconds)
        own = server.cpu_seconds() - own
        spent = sum(now - theirs.get(pid, 0) for pid, now in _postgres_seconds(url).items())
        figures = (load.median, load.p99, own * 1e6 / load.requests, spent * 1e6 / load.requests)
        yield connections, *(f"{x:,.0f}" for x in (load.rate, *figures))


def _rows(url: str | None, seconds: int) -> Iterator[tuple[object, ...]]:
    """On SQLite if there is no URL. The servers share a data folder."""
    vectors = clustered(POINTS + QUERIES)
    bodies = [{"vector": pack(query), "include": []} for query in vectors[POINTS:]]
    with tempfile.TemporaryDirectory() as folder:
        for stale in (False, True):
            flags = [*(["--database", url] if url else []), *["--stale-reads"] * stale]
            with ExitStack() as stack:
                first = stack.enter_context(serving.orthoplex(*flags, data_dir=Path(folder)))
                client = stack.enter_context(Client(first.url))
                if not stale:
                    client.create_collection("c", DIM)
                    client.insert("c", range(POINTS), vectors[:POINTS])
                for servers in (1, 2):
                    if servers == 2:
                        stack.enter_context(serving.orthoplex(*flags, data_dir=Path(folder)))
                    client.query("c", vectors[0])
                    until_linked(client, "c")  # by when it also knows of any other server
                    label = ("Postgres" if url else "SQLite", servers, "yes" if stale else "no")
                    for row in _measured(first, url, bodies, seconds):
                        yield *label, *row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=int, default=2, help="for each row")
    seconds = parser.parse_args().seconds
    with Postgres() as postgres:
        rows = [row for url in (None, postgres.new_database()) for row in _rows(url, seconds)]
    header = ("Database", "Servers", "`--stale-reads`", "Connections", "Queries a second")
    costs = ("Median, µs", "p99, µs", "Server's CPU, µs a query", "Postgres's")
    table(machine(), (*header, *costs), rows)


if __name__ == "__main__":
    main()
