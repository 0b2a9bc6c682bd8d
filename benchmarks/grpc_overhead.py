"""What Qdrant's gRPC API costs the server: a query, and a bulk upsert beside REST's.

    python -m benchmarks.grpc_overhead

A query's CPU time is set against that of a bare grpcio service, which parses the same message and
sends a ready answer, plus that of the search alone. Exits with 1 if a target is missed.
"""

import argparse
import multiprocessing
import statistics
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import Connection as Pipe
from typing import Any

import grpc
import numpy as np
import psutil
import uvloop
from numpy.typing import NDArray
from qdrant_client import grpc as messages
from qdrant_client.conversions.conversion import RestToGrpc

from orthoplex.client import Client
from orthoplex.index import Index

from .report import Targets, machine, table
from .servers import until_quiet
from .serving import free_port, orthoplex
from .traffic import Connection, request
from .two_servers import DIM, clustered

TARGET = 1.5
ROUNDS, IN_FLIGHT, QUERIES, BATCH = 5, 8, 200, 1000
QUERY, UPSERT = "/qdrant.Points/Query", "/qdrant.Points/Upsert"
pb: Any = messages


def _serve_bare(pipe: Pipe, answer: bytes, on_threads: bool) -> None:
    ready = pb.QueryResponse.FromString(answer)

    async def query(*_: object) -> object:
        return ready

    handler: Any = grpc.unary_unary_rpc_method_handler(
        (lambda *_: ready) if on_threads else query,
        pb.QueryPoints.FromString,
        pb.QueryResponse.SerializeToString,
    )
    service = grpc.method_handlers_generic_handler("qdrant.Points", {"Query": handler})

    async def on_the_loop() -> None:
        server = grpc.aio.server(handlers=[service])
        pipe.send(server.add_insecure_port("127.0.0.1:0"))
        await server.start()
        await server.wait_for_termination()

    if not on_threads:
        return uvloop.run(on_the_loop())
    server = grpc.server(ThreadPoolExecutor(IN_FLIGHT), [service])
    pipe.send(server.add_insecure_port("127.0.0.1:0"))
    server.start()
    server.wait_for_termination()


@contextmanager
def bare(answer: bytes, on_threads: bool) -> Iterator[tuple[int, int]]:
    """Its process id and its port."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(
        target=_serve_bare, args=(theirs, answer, on_threads)
    )
    process.start()
    try:
        yield process.pid or 0, ours.recv()
    finally:
        process.kill()


def method(port: int, path: str) -> Any:
    channel = grpc.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)])
    return channel.unary_unary(path)


def cpu_microseconds(pid: int, call: Any, queries: Sequence[bytes]) -> float:
    """Of that process, for each query."""
    process = psutil.Process(pid)
    before = sum(process.cpu_times()[:2])
    for start in range(0, len(queries), IN_FLIGHT):
        for answer in [call.future(query) for query in queries[start : start + IN_FLIGHT]]:
            answer.result()
    return 1e6 * (sum(process.cpu_times()[:2]) - before) / len(queries)


def search_microseconds(points: NDArray[np.float32], queries: NDArray[np.float32]) -> float:
    index = Index(DIM)
    index.add(points)
    index.link()
    began = time.thread_time()
    for query in queries:
        index.search(query, 10, threads=1)
    return 1e6 * (time.thread_time() - began) / len(queries)


def upserts(vectors: NDArray[np.float32], name: str) -> tuple[list[bytes], list[bytes]]:
    """The same batches, for gRPC and for REST."""
    by_grpc, by_rest = [], []
    for start in range(0, len(vectors), BATCH):
        points: list[dict[str, Any]] = [
            {"id": i, "vector": row, "payload": {"year": 1950 + i % 73, "title": f"number {i}"}}
            for i, row in enumerate(vectors[start : start + BATCH], start)
        ]
        by_rest.append(request("PUT", f"/collections/{name}/points", {"points": points}))
        for point in points:
            point["id"] = {"num": point["id"]}
            point["payload"] = RestToGrpc.convert_payload(point["payload"])
            point["vectors"] = {"vector": {"dense": {"data": point.pop("vector").tolist()}}}
        by_grpc.append(pb.UpsertPoints(collection_name=name, points=points).SerializeToString())
    return by_grpc, by_rest


def load_seconds(url: str, send: Callable[[bytes], object], batches: Sequence[bytes]) -> float:
    with Client(url) as client:
        client.create_collection("bulk", DIM)
        began = time.perf_counter()
        for batch in batches:
            send(batch)
        seconds = time.perf_counter() - began
        client.drop_collection("bulk")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--points", type=int, default=30_000)
    parser.add_argument("--queries", type=int, default=4000, help="in each round")
    given = parser.parse_args()
    vectors = clustered(given.points + QUERIES)
    sought, points = vectors[:QUERIES], vectors[QUERIES:]
    queries = [
        pb.QueryPoints(
            collection_name="c", query={"nearest": {"dense": {"data": row}}}, limit=10
        ).SerializeToString()
        for row in sought.tolist()
    ] * (given.queries // QUERIES)

    search = search_microseconds(points, sought)
    with orthoplex(f"--grpc-port={(port := free_port())}") as server:
        by_grpc, by_rest = upserts(points, "bulk")
        ways = (method(port, UPSERT), by_grpc), (Connection(server.port).exchange, by_rest)
        loads = [[load_seconds(server.url, *way) for way in ways] for _ in range(ROUNDS)]
        with Client(server.url) as client:
            client.create_collection("c", DIM)
            client.insert("c", range(len(points)), points)
            client.rebuild("c", wait=True)
        until_quiet(server)
        answer = method(port, QUERY)(queries[0])
        with bare(answer, False) as on_the_loop, bare(answer, True) as on_threads:
            sides = (server.process.pid, port), on_the_loop, on_threads
            calls = [(pid, method(port, QUERY)) for pid, port in sides]
            costs = [[cpu_microseconds(*call, queries) for call in calls] for _ in range(ROUNDS)]

    ours, aio, threads = map(statistics.median, zip(*costs, strict=True))
    header = "Ours", "Bare grpc.aio", "Bare grpcio on threads", "The search"
    row = [round(each) for each in (ours, aio, threads, search)]
    table(f"CPU time of a query, µs. {machine()}", header, [row])
    rates = [len(points) / statistics.median(each) for each in zip(*loads, strict=True)]
    table("Points upserted a second", ("gRPC", "REST"), [[f"{rate:,.0f}" for rate in rates]])
    targets = Targets()
    targets.at_most("A query, × bare grpc.aio plus the search", ours / (aio + search), TARGET)
    targets.at_most("A query, × bare threads plus the search", ours / (threads + search), TARGET)
    targets.at_least("A bulk upsert's rate, × REST's", rates[0] / rates[1], 1)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
