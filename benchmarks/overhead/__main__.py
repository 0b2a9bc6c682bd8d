"""What a query costs beside its search: in the server, in the client, and in a batch.

    python -m benchmarks.overhead

Each figure is processor time for one query. The cases take turns, and a ratio is the median of
its rounds. It needs Redis 8, which conda-forge has. Exits with 1 if a target is missed.
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import numpy as np

import orthoplex
from orthoplex.client import make_token

from .. import serving, traffic, truth
from ..datasets import SMALL_TEXT, Dataset, load
from ..report import Targets, machine, table
from ..traffic import seconds_of, served
from ..waiting import until_linked
from . import bare, vector_set

KEY = "a key that is only for this benchmark"
OURS, QDRANTS = "/v1/collections/c/query", "/collections/c/points/query"
FILTER = {"half": "odd", "year": {"$gte": 1990}}
MUST = [{"key": "half", "match": {"value": "odd"}}, {"key": "year", "range": {"gte": 1990}}]

Case = tuple[str, Callable[[], float]]  # its name, and what measures the seconds of all its queries

TARGETS = (
    ("Served", "Bare protocol", 1.4),
    ("Qdrant's route", "Served, a JSON list", 1.15),
    ("Qdrant's route, filtered", "Served, a JSON list, filtered", 1.15),
    ("Client", "httpx.Client.post", 0.8),
    ("Batch, server and client", "Index.search, a batch", 2.5),
)


def redis_cases(redis: serving.Running, effort: int, queries: truth.Array) -> Iterator[Case]:
    """By default Redis starts a thread for each query, which costs more than the search."""
    for name, more in (("Redis", ()), ("Redis, NOTHREAD", ("NOTHREAD",))):
        requests = vector_set.searches(queries, effort, *more)
        yield name, served(redis, requests, connect=vector_set.Connection)


def server_cases(ours: serving.Running, plain: serving.Running, data: Dataset) -> Iterator[Case]:
    def posts(path: str, bodies: Sequence[object], key: str = KEY) -> list[bytes]:
        return [traffic.post(path, body, f"Api-Key: {key}") for body in bodies]

    packed = [{"vector": query.tobytes()} for query in data.queries]
    yield "Bare protocol", served(plain, posts(OURS, packed))
    yield "Served", served(ours, posts(OURS, packed))
    yield "Bare protocol, one connection", served(plain, posts(OURS, packed), 1)
    yield "Served, one connection", served(ours, posts(OURS, packed), 1)
    yield "Served, filtered", served(ours, posts(OURS, [b | {"filter": FILTER} for b in packed]))
    token = make_token(KEY, [{"collection": "c", "access": "r", "filter": FILTER}])
    yield "Served, by a token with the filter", served(ours, posts(OURS, packed, token))

    connection = traffic.Connection(ours.port)
    for case, filter, must in (("", None, None), (", filtered", FILTER, {"must": MUST})):
        own = posts(OURS, [{"vector": q, "filter": filter} for q in data.queries])
        options = {"filter": must, "with_payload": True}
        theirs = posts(QDRANTS, [{"query": {"nearest": q}, **options} for q in data.queries])
        hits = json.loads(connection.exchange(own[0]))["hits"]
        points = json.loads(connection.exchange(theirs[0]))["result"]["points"]
        if [int(hit["id"]) for hit in hits] != [point["id"] for point in points]:
            raise AssertionError("the two APIs gave different hits")
        yield f"Served, a JSON list{case}", served(ours, own)
        yield f"Qdrant's route{case}", served(ours, theirs)


def caller_cases(
    server: serving.Running, index: orthoplex.Index, db: Any, queries: truth.Array
) -> Iterator[Case]:
    """The clients read each answer's ids. The bare post neither writes nor reads any JSON."""

    def each(ask: Callable[[Any], object], items: Any = queries) -> Callable[[], float]:
        return partial(seconds_of, lambda: [*map(ask, items)], time.thread_time)

    client, url = orthoplex.Client(server.url, api_key=KEY), server.url + OURS
    http = httpx.Client(headers={"api-key": KEY}, trust_env=False)
    bodies = [traffic.as_json({"vector": query.tobytes()}) for query in queries]
    yield "httpx.Client.post", each(lambda body: http.post(url, content=body).content, bodies)
    yield "Client", each(lambda query: client.query("c", query).ids)
    yield "Index.search", each(index.search)
    yield "orthoplex.open", each(lambda query: db.query("c", query).ids)
    yield "Index.search, a batch", each(index.search, [queries])

    def batch() -> object:
        return [found.ids for found in client.query_batch("c", queries)]

    yield (
        "Batch, server and client",
        partial(seconds_of, batch, server.cpu_seconds, time.thread_time),
    )


def fill(data: Dataset, folder: Path) -> orthoplex.Index:
    """Saves the points as a database, and as an index like that database's."""
    count, dim = data.points.shape
    with orthoplex.open(folder) as db:
        db.create_collection("c", dim, data.metric)
        db.insert("c", range(count), data.points, [*map(bare.metadata, range(count))])
        db.rebuild("c", wait=True)
        until_linked(db, "c")
    index = orthoplex.Index(dim, data.metric)
    index.add(data.points)
    index.link()
    index.save(folder / "index")
    return orthoplex.Index.load(folder / "index")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.overhead", description=__doc__)
    parser.add_argument("--data", default=SMALL_TEXT, help="a set whose metric is cosine")
    parser.add_argument("--points", type=int, help="use only so many")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--redis", default="redis-server", help="the program")
    flags, targets = parser.parse_args(), Targets()
    whole = load(flags.data)
    data = Dataset(whole.name, "", whole.metric, whole.points[: flags.points], whole.queries)
    recall_of = truth.grader(data.points, data.queries, data.metric, 10)

    with ExitStack() as stack:
        redis = stack.enter_context(vector_set.loaded(flags.redis, data.points))
        effort, redis_recall = vector_set.tuned(redis, data.queries, recall_of, 0.95)
        index = fill(data, folder := Path(stack.enter_context(tempfile.TemporaryDirectory())))
        command = [serving.COMMAND, "serve", "--workers", "1", "--data-dir", str(folder)]
        ours = stack.enter_context(serving.running(command, "/readyz", {"ORTHOPLEX_API_KEY": KEY}))
        command = [sys.executable, "-m", bare.__name__, str(folder / "index")]
        plain = stack.enter_context(serving.running(command, "/"))
        db = stack.enter_context(orthoplex.open(folder))
        recall = recall_of(np.array([found.ids for found in db.query_batch("c", data.queries)]))
        cases = {
            **dict(redis_cases(redis, effort, data.queries)),
            **dict(server_cases(ours, plain, data)),
            **dict(caller_cases(ours, index, db, data.queries)),
        }
        _, *rounds = (
            {name: 1e6 * measure() / len(data.queries) for name, measure in cases.items()}
            for _ in range(1 + flags.rounds)
        )

    def median(figure: Callable[[dict[str, float]], float]) -> float:
        return statistics.median(map(figure, rounds))

    title = f"{len(data.points):,} points of {data.name}, on {traffic.CONNECTIONS} connections"
    title += f". Recall@10 is {recall:.3f}, and Redis's {redis_recall:.3f}. {machine()}"
    rows = [(name, f"{statistics.median(each[name] for each in rounds):.0f}") for name in cases]
    table(title, ("One query", "µs"), rows)
    for name, base, most in TARGETS:
        ratio = statistics.median(each[name] / each[base] for each in rounds)
        targets.at_most(f"{name} ÷ {base}", ratio, most)
    targets.at_least("Queries a core, × Redis", median(lambda us: us["Redis"] / us["Served"]), 3)
    beside = median(lambda us: us["orthoplex.open"] - us["Index.search"])
    targets.at_most("orthoplex.open, µs beside Index.search", beside, 25)
    sys.exit(targets.show() > 0)


if __name__ == "__main__":
    main()
