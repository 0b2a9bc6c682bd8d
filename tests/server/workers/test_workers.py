"""Several workers look like one server. Every request here is made on a new connection."""

import json
import os
from collections import Counter

import httpx
import psutil
import pytest

from tests.rest import Api, Remote, clustered, eventually
from tests.serving import Server


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    flags = ("--workers=2", "--log-format=json", "--access-log")
    with Server(tmp_path_factory.mktemp("workers"), *flags) as running:
        yield running


@pytest.fixture
def api(cluster):
    with Api(cluster, limits=httpx.Limits(max_keepalive_connections=0)) as connected:
        yield connected


def workers(cluster):
    """How many requests each has answered, by its process id."""
    entries = map(json.loads, cluster.output.splitlines())
    return Counter(entry["pid"] for entry in entries if "status" in entry)


def has_ended(pid):
    return not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.long
def test_any_worker_sees_a_write_at_once(api, cluster):
    for turn in range(12):
        docs = api.create(1, name="fleeting")
        assert "fleeting" in api.get("/v1/collections").text
        docs.put([[turn], [-1]])
        assert docs.nearest([turn]) == ["0", "1"]
        docs.call("delete", ids=[0])
        assert docs.call("count") == {"count": 1}
        docs.drop()
        assert api.get(docs.path).status_code == 404
    assert len(workers(cluster)) == 2


def test_metrics_add_up_over_the_workers(api):
    vectors, before = clustered(40, 8), api.metrics()
    docs = api.create(8)
    docs.put(vectors)
    for vector in vectors:
        docs.nearest(vector, exact=True)
    route = "/v1/collections/{name}/query"
    for _ in range(8):
        now = api.metrics()
        for sample in [
            ("orthoplex_request_duration_seconds_count", "POST", route, "200"),
            ("orthoplex_queries_total", "exact"),
            ("orthoplex_written_points_total",),
            ("orthoplex_points", docs.name),
        ]:
            assert now[sample] - before.get(sample, 0) == 40


def test_a_stuck_worker_holds_a_write_up_for_a_while_only(api, cluster):
    docs = api.create(1)
    with Api(cluster) as kept:  # one connection, so one worker
        before = workers(cluster)
        kept.get("/healthz")
        [own] = workers(cluster) - before
        [other] = map(psutil.Process, before.keys() - {own})
        other.suspend()
        try:
            assert Remote(kept, docs.name).put([[1]])["count"] == 1
        finally:
            other.resume()
    eventually(lambda: all(docs.ids() == ["0"] for _ in range(10)))


def test_a_dead_worker_is_replaced_and_no_connection_is_refused(api, cluster):
    docs = api.create(1)
    docs.put([[1]])
    known = workers(cluster).keys()
    victim = min(known)
    psutil.Process(victim).kill()
    eventually(lambda: f"worker {victim} ended" in cluster.output)
    eventually(lambda: docs.ids() == ["0"] and workers(cluster).keys() - known)
    eventually(lambda: api.get("/readyz").is_success)


@pytest.mark.long
@pytest.mark.parametrize("end", [Server.stop, Server.kill])
def test_no_process_outlives_the_supervisor(cluster, end):
    if cluster.process.poll() is not None:
        cluster.start()
    children = [child.pid for child in psutil.Process(cluster.process.pid).children()]
    assert len(children) >= 2
    end(cluster)
    eventually(lambda: all(map(has_ended, children)))
    assert cluster.process.returncode == (0 if end is Server.stop else -9)
    assert all(line.startswith("{") for line in cluster.output.splitlines())
    assert "traceback" not in cluster.output


@pytest.mark.long
def test_a_worker_that_cannot_stop_is_killed(tmp_path):
    with Server(tmp_path, "--workers=2") as server:
        with Api(server) as api:
            api.create(1).put([[0]])
            [snapshot] = eventually(lambda: list(server.data_dir.glob("snapshots/*.snapshot")))
        server.stop()
        snapshot.unlink()
        os.mkfifo(snapshot)  # as a file on a mount that hangs: opening it never ends
        server.start(until="/healthz")
    assert server.process.returncode == 0
    assert "did not stop in" in server.output
