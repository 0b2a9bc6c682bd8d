"""A server that has fallen behind says so, and catches up when it can."""

import resource
import sqlite3
import sys
import time
from contextlib import closing, contextmanager

import psutil
import psycopg
import pytest

from tests.rest import Api, Remote, eventually, refusal
from tests.serving import Server

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="limits another process")

LAG, UP = ("orthoplex_follower_lag_seconds",), ("orthoplex_database_up",)


@pytest.mark.long
def test_a_server_follows_again_after_it_ran_out_of_descriptors(tmp_path):
    first = Server(tmp_path / "first")
    second = Server(tmp_path / "second", data_dir=first.data_dir)
    with first, second, Api(first) as writer, Api(second) as reader:
        docs = writer.create(1)
        docs.put([[0]])
        copy = Remote(reader, docs.name)
        eventually(lambda: copy.ids() == ["0"])
        usual = resource.prlimit(second.process.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(second.process.pid, resource.RLIMIT_NOFILE, (3, usual[1]))
        time.sleep(1)
        resource.prlimit(second.process.pid, resource.RLIMIT_NOFILE, usual)
        docs.call("delete", ids=[0])
        eventually(lambda: copy.ids() == [], seconds=10)
        eventually(lambda: reader.metrics()[UP] == 1)


@pytest.mark.long
def test_the_signals_age_while_the_database_is_silent(postgres_location, tmp_path):
    server = Server(tmp_path, "--max-lag-seconds=1.5", location=postgres_location)
    with server, Api(server) as api, psycopg.connect(postgres_location.url) as other:
        docs = api.create(1)
        docs.put([[0]])
        other.execute("LOCK TABLE orthoplex_collections")  # every look at it now waits
        eventually(lambda: not api.get("/readyz").is_success, seconds=10)
        assert "--max-lag-seconds is 1.5" in refusal(api.get("/readyz"))[2]
        assert api.metrics()[LAG] > 1.5
        eventually(lambda: api.metrics()[UP] == 0, seconds=10)
        assert (docs.ids(), api.get("/healthz").status_code) == (["0"], 200)
        other.rollback()
        eventually(lambda: api.get("/readyz").is_success and api.metrics()[UP] == 1)


@contextmanager
def two_workers(server):
    """For each worker, its process and a connection that goes to it."""
    found = {}

    def add_one():
        api = Api(server)
        port = api.get("/healthz").extensions["network_stream"].get_extra_info("client_addr")[1]
        [owner] = [
            child
            for child in psutil.Process(server.process.pid).children()
            if any(open.raddr and open.raddr.port == port for open in child.net_connections())
        ]
        if found.setdefault(owner, api) is not api:
            api.close()
        return len(found) == 2

    eventually(add_one)
    yield list(found.items())
    for api in found.values():
        api.close()


@pytest.mark.long
def test_a_worker_that_missed_a_write_catches_up_before_it_answers(tmp_path):
    with Server(tmp_path, "--workers=2") as server, two_workers(server) as workers:
        (_, writer), (stopped, reader) = workers
        docs = writer.create(1)
        docs.put([[0]])
        waiting = reader.get("/healthz").extensions["network_stream"].get_extra_info("socket")
        stopped.suspend()
        try:
            docs.call("delete", ids=[0])
            assert writer.metrics()[LAG] > 2
            body = b'{"vector":[0]}'
            head = f"POST {docs.path}/query HTTP/1.1\r\nContent-Length: {len(body)}\r\n\r\n"
            waiting.sendall(head.encode() + body)  # so that it is the first thing that it sees
        finally:
            stopped.resume()
        waiting.settimeout(30)
        assert b'{"hits":[],' in waiting.recv(4096)


@pytest.mark.long
def test_a_worker_that_cannot_catch_up_refuses_to_answer_from_the_past(tmp_path):
    with Server(tmp_path, "--workers=2") as server, two_workers(server) as workers:
        (_, writer), (starved, reader) = workers
        docs = writer.create(4096)
        docs.put([[0] * 4096])
        copy, usual = Remote(reader, docs.name), starved.rlimit(resource.RLIMIT_AS)
        assert copy.call("count") == {"count": 1}
        starved.rlimit(resource.RLIMIT_AS, (starved.memory_info().vms + (8 << 20), usual[1]))
        docs.put([[1] * 4096] * 2500, range(1, 2501))
        assert copy.send("count").status_code == 503
        starved.rlimit(resource.RLIMIT_AS, usual)
        assert copy.call("count") == {"count": 2501}


@pytest.mark.long
def test_a_hung_worker_is_replaced(tmp_path):
    with Server(tmp_path, "--workers=2") as server, two_workers(server) as workers:
        (_, api), (hung, _) = workers
        hung.suspend()
        eventually(lambda: f"worker {hung.pid} ended" in server.output, seconds=60)
        assert f"worker {hung.pid} has hung" in server.output
        eventually(lambda: api.get("/readyz").is_success and api.metrics()[LAG] < 2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("damage", "answers"),
    [
        ("UPDATE orthoplex_collections SET settings = '{\"tables\": 0}' WHERE key = ?", True),
        pytest.param(
            "UPDATE orthoplex_collections SET settings = 'not JSON' WHERE key = ?",
            True,
            marks=pytest.mark.long,
        ),
        ("UPDATE orthoplex_points SET vector = x'00' WHERE collection = ?", False),
        pytest.param(
            "UPDATE orthoplex_collections SET metric = 'unknown' WHERE key = ?",
            False,
            marks=pytest.mark.long,
        ),
    ],
)
def test_one_bad_collection_stops_no_other(tmp_path, damage, answers):
    with (
        Server(tmp_path, "--snapshot-seconds=0", "--max-lag-seconds=30") as server,
        Api(server) as api,
    ):
        bad, good = api.create(1), api.create(1)
        for docs in (bad, good):
            docs.put([[0]])
        server.stop()
        with closing(sqlite3.connect(server.data_dir / "orthoplex.db")) as sql, sql:
            key = sql.execute("SELECT key FROM orthoplex_collections WHERE name = ?", [bad.name])
            sql.execute(damage, key.fetchone())
        server.start()
        assert good.ids() == ["0"]
        assert bad.name in server.output
        if answers:
            assert bad.ids() == ["0"]
            assert "default settings" in bad.info()["index"]["error"]
            assert api.metrics()["orthoplex_index_error", bad.name] == 1
            assert bad.call("rebuild", index={}, wait=True)["index"]["error"] is None
        else:
            assert refusal(bad.send("count"))[:2] == (503, "not_ready")
        if "metric" not in damage:  # that one has no description to return
            bad.drop()
        assert [each["name"] for each in api.get("/v1/collections").json()["collections"]] == [
            good.name
        ]
