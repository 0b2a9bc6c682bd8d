"""Long work stops at its deadline or when its client leaves, and short work never waits for it."""

import json
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from tests.rest import Api, eventually, packed, refusal
from tests.server.http.test_protocol import connected, post
from tests.serving import Server

VECTORS = np.random.default_rng(0).standard_normal((10_000, 256)).astype(np.float32)
# Ten thousand passes over a million values.
WIDE = {"$or": [{"f": {"$gt": -bound}} for bound in range(10_000)]}
LONG_WORK = {
    "query": {"id": 0, "filter": WIDE},
    "count": {"filter": WIDE},
    "delete": {"filter": WIDE},
    "evaluate": {"vectors": [*map(packed, VECTORS)], "k": 10_000},
    "duplicates": {"radius": 1000, "limit": 1_000_000, "recall": 1},
}


@pytest.fixture(scope="module")
def docs(api):
    collection = api.create(256, index={"links": 0})  # linking would pass for a request's work
    collection.put(VECTORS, metadata=[{"f": list(range(100))}] * len(VECTORS))
    collection.call("count", filter={"f": 0})
    yield collection
    collection.drop()


def cpu_seconds(server):
    """Of the server and its shards."""
    main = psutil.Process(server.process.pid)
    return sum(sum(each.cpu_times()[:2]) for each in [main, *main.children(recursive=True)])


def cores_in_use(server):
    before = cpu_seconds(server)
    time.sleep(0.3)
    return (cpu_seconds(server) - before) / 0.3


def let_it_work(server):
    """For longer than it takes to parse a request, however little of a core it gets."""
    before = cpu_seconds(server)
    eventually(lambda: cpu_seconds(server) > before + 0.4)


def leave_amid(server, api, docs, route):
    """Returns once the server has ended the request."""
    left = ("orthoplex_request_duration_seconds_count", "POST")
    left += (f"/v1/collections/{{name}}/{route}", "499")
    before = api.metrics().get(left, 0)
    with connected(server) as (connection, _):
        connection.sendall(post(f"{docs.path}/{route}", json.dumps(LONG_WORK[route]).encode()))
        let_it_work(server)
    eventually(lambda: api.metrics().get(left) == before + 1, seconds=10, pause=0.1)


@pytest.mark.long
@pytest.mark.parametrize("route", LONG_WORK)
def test_work_stops_when_its_client_leaves(server, api, docs, route):
    leave_amid(server, api, docs, route)
    eventually(lambda: cores_in_use(server) < 0.25, seconds=10)
    assert docs.call("count") == {"count": len(VECTORS)}


def test_short_reads_and_metrics_are_answered_amid_many_long_ones(server, api, docs):
    other = api.create(1)
    other.put([[0]])
    with ExitStack() as stack:
        long = [stack.enter_context(connected(server))[0] for _ in range(12)]
        for connection in long:
            connection.sendall(post(f"{docs.path}/query", json.dumps(LONG_WORK["query"]).encode()))
        for _ in range(3):
            let_it_work(server)
            assert len(other.call("get", ids=[0])["points"]) == 1
            assert len(docs.nearest(VECTORS[0])) == 10
            assert api.metrics()["orthoplex_points", other.name] == 1
        for connection in long:  # none has finished
            connection.setblocking(False)
            with pytest.raises(BlockingIOError):
                connection.recv(1)
    eventually(lambda: cores_in_use(server) < 0.25)


@pytest.mark.long
def test_work_stops_at_its_deadline(tmp_path):
    with Server(tmp_path, "--work-seconds=0.3") as server, Api(server) as api:
        docs = api.create(1)
        docs.put([[0]] * 10_000, metadata=[{"f": list(range(100))}] * 10_000)
        status, code, message = refusal(docs.send("count", filter=WIDE))
        assert (status, code, "--work-seconds" in message) == (503, "deadline_exceeded", True)
        assert docs.call("count") == {"count": 10_000}
