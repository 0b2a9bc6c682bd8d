"""What a query costs through Qdrant's API, as a ratio to the same query through ours.

    python -m benchmarks.qdrant_overhead

Both are sent as ready-made bytes over one connection, so that no client's own work hides the
difference. Exits with 1 if a ratio is over the target.
"""

import argparse
import json
import statistics
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orthoplex.client import Client

from .report import Targets, machine, table
from .serving import orthoplex
from .traffic import Connection, post

TARGET = 1.3
DIM, QUERIES, ROUNDS = 384, 200, 3
OURS, QDRANTS = "/v1/collections/c/query", "/collections/c/points/query"

Options = tuple[dict[str, Any], dict[str, Any]]  # ours, and Qdrant's for the same answer


def filtered(year: float) -> Options:
    must = [{"key": "half", "match": {"value": "odd"}}, {"key": "year", "range": {"gte": year}}]
    ours = {"filter": {"half": "odd", "year": {"$gte": year}}}
    return ours, {"filter": {"must": must}, "with_payload": True}


# From a query's number to its options.
CASES: dict[str, Callable[[int], Options]] = {
    "10 ids": lambda _: ({"include": []}, {}),
    "10 with payloads": lambda _: ({}, {"with_payload": True}),
    "100 with payloads": lambda _: ({"k": 100}, {"limit": 100, "with_payload": True}),
    "10 with payloads, one filter": lambda _: filtered(1990),
    "10 with payloads, a new filter each": lambda i: filtered(1990 - i / QUERIES),
}


def clustered(count: int) -> NDArray[np.float32]:
    """Clusters of about 50. Queries are cheap on these, so a fixed cost weighs the most."""
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((count // 50 + 1, DIM), np.float32)
    noise = rng.standard_normal((count, DIM), np.float32)
    return np.asarray(centres[rng.integers(len(centres), size=count)] + 0.4 * noise, np.float32)


def load(url: str, vectors: NDArray[np.float32]) -> None:
    metadata = [
        {"half": ("even", "odd")[i % 2], "year": 1950 + i % 73, "title": f"number {i}"}
        for i in range(len(vectors))
    ]
    with Client(url) as client:
        client.create_collection("c", DIM)
        client.insert("c", range(len(vectors)), vectors, metadata)
        client.rebuild("c", wait=True)


def compare(connection: Connection, pairs: Sequence[tuple[bytes, bytes]]) -> tuple[float, float]:
    """The median time of each API's requests, sent in turns so that drift cancels."""
    for ours, qdrants in pairs:
        hits = json.loads(connection.exchange(ours))["hits"]
        points = json.loads(connection.exchange(qdrants))["result"]["points"]
        if [int(hit["id"]) for hit in hits] != [point["id"] for point in points]:
            raise AssertionError("the two APIs gave different hits")
    times: tuple[list[float], list[float]] = ([], [])
    for _ in range(ROUNDS):
        for side in (0, 1, 1, 0):
            times[side].extend(connection.microseconds(pair[side]) for pair in pairs)
    return statistics.median(times[0]), statistics.median(times[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--points", type=int, default=50_000)
    vectors = clustered(parser.parse_args().points + QUERIES)

    rows, targets = [], Targets()
    with orthoplex() as server:
        load(server.url, vectors[QUERIES:])
        connection = Connection(server.port)
        for case, options in CASES.items():
            pairs = [
                (
                    post(OURS, {"vector": query, **options(i)[0]}),
                    post(QDRANTS, {"query": {"nearest": query}, **options(i)[1]}),
                )
                for i, query in enumerate(vectors[:QUERIES].tolist())
            ]
            ours, qdrants = compare(connection, pairs)
            rows.append((case, round(ours), round(qdrants)))
            targets.at_most(case, qdrants / ours, TARGET)
    table(machine(), ("Query", "Our API, µs", "Qdrant's API, µs"), rows)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
