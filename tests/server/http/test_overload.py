"""Too much at once is refused, the rest goes on, and SIGTERM finishes what was begun."""

import http.client
import json
import re
import socket
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from orthoplex.client import make_token
from orthoplex.server.admission import LARGEST_BODIES
from tests.rest import Api, eventually, refusal
from tests.serving import KEY, Server

MIB = 1 << 20


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    flags = ("--max-requests=3", "--max-body-mib=1")
    with Server(tmp_path_factory.mktemp("small"), *flags) as running:
        yield running


@pytest.fixture
def docs(small):
    with Api(small) as api:
        collection = api.create(1)
        collection.put([[0]])
        yield collection


@contextmanager
def database_held(server):
    """Writes wait meanwhile, as behind another process's long one."""
    with closing(sqlite3.connect(server.data_dir / "orthoplex.db", timeout=30)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def begun(server, path, size):
    """A request whose head the server has accepted, and whose body is still to be sent."""
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)) as connection:
        connection.request("POST", path, headers={"Content-Length": size, "Expect": "100-continue"})
        assert connection.sock.recv(12, socket.MSG_PEEK | socket.MSG_WAITALL) == b"HTTP/1.1 100"
        yield connection


def unread_bytes(connection):
    """What was sent on a loopback connection, and is still in the queue of either end."""
    own, peer = connection.getsockname()[1], connection.getpeername()[1]
    table = Path("/proc/net/tcp").read_text()
    sending = re.search(rf":{own:04X} \w+:{peer:04X} 01 (\w+):", table)
    receiving = re.search(rf":{peer:04X} \w+:{own:04X} 01 \w+:(\w+)", table)
    if not (sending and receiving):  # the table changed while it was read
        return unread_bytes(connection)
    return int(sending[1], 16) + int(receiving[1], 16)


def test_writes_past_the_queue_get_429_while_reads_go_on(small, docs):
    def write(id):
        return docs.send("insert", points=[{"id": id, "vector": [id]}])

    with ThreadPoolExecutor(8) as pool:
        with database_held(small):
            answers = as_completed([pool.submit(write, id) for id in range(1, 9)], timeout=30)
            for refused in [next(answers).result() for _ in range(5)]:
                assert refusal(refused)[:2] == (429, "overloaded")
                assert refused.headers["Retry-After"] == "1"
            assert docs.nearest([0]) == docs.ids() == ["0"]
            assert docs.http.get("/healthz").is_success
        assert [answer.result().status_code for answer in answers] == [200] * 3
    assert write(9).json()["version"] == 5


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_large_bodies_past_the_room_for_them_get_429_until_others_end(small, docs):
    def large():
        return docs.http.post(f"{docs.path}/count", content=b"{}".ljust(MIB))

    with ExitStack() as stack:
        for _ in range(LARGEST_BODIES):
            assert large().is_success
            upload = stack.enter_context(begun(small, f"{docs.path}/insert", MIB))
            upload.send(b" " * (MIB - 1))
            # Until the server has counted it, the next request could take its room.
            eventually(lambda upload=upload: not unread_bytes(upload.sock))
            assert docs.http.get("/healthz").is_success
        assert refusal(large())[:2] == (429, "overloaded")
        assert docs.put([[1]], [1])["count"] == 1
    eventually(lambda: large().is_success)


def test_an_endless_head_is_cut_off(small):
    def send_endlessly(connection):
        connection.sendall(b"GET /healthz HTTP/1.1\r\nX: ")
        for _ in range(1000):
            connection.sendall(b"x" * 65536)

    with socket.create_connection(("127.0.0.1", small.port)) as own, pytest.raises(ConnectionError):
        send_endlessly(own)


@pytest.mark.parametrize(
    ("route", "opening", "item"),
    [
        ("query", b'{"vector":[', b"0,"),
        ("query", b'{"id":1,"filter":{"$or":[', b"{},"),
        ("insert", b'{"points":[{"id":1,"vector":[0],"metadata":{"a":[', b"[],"),
    ],
)
def test_millions_of_values_are_refused_unparsed(api, route, opening, item):
    response = api.post(f"/v1/collections/any/{route}", content=opening + item * 3_000_000)
    status, code, message = refusal(response)
    assert (status, code) == (422, "limit_exceeded")
    assert "over 2,500,000 values" in message


@pytest.mark.long
def test_sigterm_finishes_a_write_in_flight(small, docs):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", small.port)) == 0

    body = json.dumps({"points": [{"id": "last", "vector": [1]}]}).encode()
    with begun(small, f"{docs.path}/insert", len(body)) as connection:
        small.process.terminate()
        eventually(lambda: not is_listening())
        connection.send(body)
        assert json.load(connection.getresponse()) == {"count": 1, "version": 2}
    assert small.process.wait(60) == 0
    small.start()
    assert docs.ids() == ["0", "last"]


def test_a_tenant_that_takes_every_place_keeps_no_other_out(tmp_path):
    def write(tenant, id):
        grant = {"collection": docs.name, "access": "rw", "filter": {"tenant": tenant}}
        point = {"id": id, "vector": [id], "metadata": {"tenant": tenant}}
        fresh = {"api-key": make_token(KEY, [grant], expires_in=1000 + id)}
        return api.post(f"{docs.path}/insert", json={"points": [point]}, headers=fresh).status_code

    with (
        Server(tmp_path, "--max-requests=4", "--workers=1", env={"ORTHOPLEX_API_KEY": KEY}) as own,
        Api(own, headers={"api-key": KEY}) as api,
        ThreadPoolExecutor(10) as pool,
    ):
        docs = api.create(1)
        with database_held(own):
            of_a = as_completed([pool.submit(write, "a", id) for id in range(6)], timeout=30)
            assert [next(of_a).result() for _ in range(2)] == [429] * 2
            of_b = as_completed([pool.submit(write, "b", id) for id in range(6, 9)], timeout=30)
            assert next(of_b).result() == 429
        assert [answer.result() for answer in (*of_a, *of_b)] == [200] * 6
