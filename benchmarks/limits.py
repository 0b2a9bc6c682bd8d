"""What a token's limits and strict mode add to the server's CPU time for a query and an insert."""

import itertools
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from orthoplex.client import Client, make_token

from . import serving, traffic
from .datasets import Dataset, load
from .report import Targets, table
from .waiting import until_linked

KEY = "a key that is only for this benchmark"
ROUNDS, QUERIES, INSERTS = 7, 300, 20
TENANT, MANY = {"tenant": "t1"}, 10**9  # no limit is reached
STRICT = {
    "enabled": True,
    "search_allow_exact": False,
    **dict.fromkeys(("max_query_limit", "upsert_max_batchsize", "filter_max_conditions"), 100),
    **dict.fromkeys(("read_rate_limit", "write_rate_limit", "max_points_count"), MANY),
    **{f"max_collection_{part}_size_bytes": MANY**2 for part in ("vector", "payload")},
}


class Case(NamedTuple):
    name: str
    key: str
    base: int  # the place of the case that it adds to
    is_strict: bool = False


def _cases() -> list[Case]:
    def token(**claims: Any) -> str:
        return make_token(KEY, [{"collection": "c", "access": "rw", "filter": TENANT}], **claims)

    user = {"collection": "users", "matches": [{"key": "name", "value": "ann"}]}
    return [
        Case("The key", KEY, 0),
        Case("The key, in strict mode", KEY, 0, is_strict=True),
        Case("A tenant's token", token(), 2),
        Case("With quotas", token(limits={"points": MANY, "requests_per_second": MANY}), 2),
        Case("With `value_exists`", token(value_exists=user), 2),
    ]


def _microseconds(data: Dataset, cases: Sequence[Case]) -> list[list[float]]:
    """For each case, of a query and of an insert. The cases take turns."""
    (count, dim), new = data.points.shape, map("new-{}".format, itertools.count())
    with serving.orthoplex(f"--api-key={KEY}") as server, Client(server.url, api_key=KEY) as client:
        client.create_collection("users", 1)
        client.insert("users", ["ann"], [[1]], [{"name": "ann"}])
        client.create_collection("c", dim, data.metric)
        tenants = ({"tenant": f"t{row % 10}"} for row in range(count))
        client.insert("c", range(count), data.points, tenants)
        until_linked(client, "c")

        def seconds(key: str, route: str, bodies: Sequence[object], connections: int) -> float:
            path, header = f"/v1/collections/c/{route}", f"Api-Key: {key}"
            requests = [traffic.post(path, body, header) for body in bodies]
            return traffic.served(server, requests, connections)() / len(bodies)

        def measure(case: Case) -> tuple[float, float]:
            config = {"strict_mode_config": STRICT if case.is_strict else {"enabled": False}}
            change = traffic.request("PATCH", "/collections/c", config, f"Api-Key: {KEY}")
            traffic.Connection(server.port).exchange(change)
            vectors = [{"vector": query.tobytes()} for query in data.queries[:QUERIES]]
            points = [each | {"id": next(new), "metadata": TENANT} for each in vectors[:INSERTS]]
            queries = (
                vectors if case.key != KEY else [each | {"filter": TENANT} for each in vectors]
            )
            return (
                seconds(case.key, "query", queries, traffic.CONNECTIONS),
                seconds(case.key, "insert", [{"points": [each]} for each in points], 1),
            )

        _, *rounds = ([*map(measure, cases)] for _ in range(1 + ROUNDS))
    return [
        [1e6 * statistics.median(times) for times in zip(*own, strict=True)]
        for own in zip(*rounds, strict=True)
    ]


def run(names: Sequence[str], targets: Targets) -> None:
    cases, rows = _cases(), []
    for data in load(names[0]).tenth_and_whole():
        times, count = _microseconds(data, cases), f"{len(data.points):,}"
        for case, own in zip(cases, times, strict=True):
            ratios = [time / base for time, base in zip(own, times[case.base], strict=True)]
            cells = (
                f"{time:,.0f} ({ratio:.2f} ×)" for time, ratio in zip(own, ratios, strict=True)
            )
            rows.append((count, case.name, *cells))
            if case != cases[case.base]:
                what = f"{count} points: {case.name} ÷ {cases[case.base].name}"
                targets.at_most(what, max(ratios), 1.25)
    title = f"The server's CPU time on {names[0]}, µs, for a tenant with a tenth of the points"
    table(title, ("Points", "Sent with", "A query", "Adding a point"), rows)
