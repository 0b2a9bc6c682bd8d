"""A client that is silent, slow or one of thousands holds nothing for long, and hurts no other."""

import resource
import socket
import time
from contextlib import ExitStack, suppress

import psutil
import pytest

from tests.rest import Api, eventually, refusal
from tests.server.http.test_overload import MIB, begun
from tests.server.http.test_protocol import NEAREST, connected, post, reply
from tests.serving import Server


@pytest.fixture(scope="module")
def impatient(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("impatient"), "--client-seconds=1") as running:
        yield running
    assert "Traceback" not in running.output


def is_open(server, connection):
    ends = psutil.Process(server.process.pid).net_connections()
    return connection.getsockname() in [end.raddr for end in ends]


def test_uploads_that_only_declare_their_size_take_no_room(server, api):
    docs = api.create(1)
    with ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(begun(server, f"{docs.path}/insert", 64 * MIB)).send(b"{")
        assert docs.put([[1]], metadata=[{"text": "x" * 500_000}])["count"] == 1


@pytest.mark.long
def test_a_request_that_stalls_or_trickles_is_closed(impatient):
    query, get = (post(f"/v1/collections/any/{route}", b" " * 900) for route in ("query", "get"))
    probe = b"GET /healthz HTTP/1.1\r\n\r\n"
    starts = [b"", b"\r\n", query[:20], query[:-800], get[:-800], probe + get[:20]]
    with ExitStack() as stack:
        stalled, trickling = (
            [stack.enter_context(connected(impatient)) for _ in starts] for _ in range(2)
        )
        for (connection, _), start in zip(stalled + trickling, starts * 2, strict=True):
            connection.sendall(start)

        def all_closed():
            for (connection, _), start in zip(trickling, starts, strict=True):
                with suppress(ConnectionError):
                    connection.send(b"x" if start.strip() else b"\n")
            return not any(is_open(impatient, each) for each, _ in stalled + trickling)

        eventually(all_closed, seconds=15, pause=0.2)
        told = [b"request_timeout" in replies.read() for _, replies in stalled]
    assert told == [False, False, True, True, True, True]


def test_a_slow_but_steady_client_and_an_idle_one_are_kept(impatient):
    with Api(impatient) as api, connected(impatient) as (slow, replies):
        request = post(f"{api.create(1).path}/count", b"{}".ljust(100_000))
        with connected(impatient) as (idle, answers):
            idle.sendall(request)
            assert reply(answers)[0] == 200
            for start in range(0, len(request), 4000):
                slow.sendall(request[start : start + 4000])
                time.sleep(0.1)
            idle.sendall(request)
            assert reply(replies)[0] == reply(answers)[0] == 200


@pytest.mark.long
@pytest.mark.parametrize(("route", "body"), [("scroll", b"{}"), ("query", b'{"id":0,"k":100}')])
def test_an_answer_that_is_not_read_is_dropped(impatient, route, body):
    with Api(impatient) as api, ExitStack() as stack:
        docs = api.create(1)
        docs.put([[0]] * 30, metadata=[{"text": "x" * 1_000_000}] * 30)
        connection, _ = stack.enter_context(connected(impatient))
        connection.sendall(post(f"{docs.path}/{route}", body))
        assert connection.recv(12) == b"HTTP/1.1 200"
        eventually(lambda: not is_open(impatient, connection), seconds=15)
        assert len(api.post(f"{docs.path}/{route}", content=body).content) > 29_000_000
        docs.drop()


@pytest.mark.long
def test_unread_answers_share_a_bounded_room(server, api):
    docs = api.create(1)
    docs.put([[0]] * 15, metadata=[{"text": "x" * 1_000_000}] * 15)
    huge = b'{"vectors":[%b],"k":15}' % b",".join([b"[0]"] * 14)  # 210 MB
    with ExitStack() as stack:
        statuses = []
        for _ in range(4):
            connection, _ = stack.enter_context(connected(server))
            connection.sendall(post(f"{docs.path}/query/batch", huge))
            statuses.append(connection.recv(12)[-3:])
        assert statuses == [b"200", b"200", b"429", b"429"]
        assert refusal(api.post(f"{docs.path}/query/batch", content=huge))[1] == "overloaded"
        assert len(docs.call("scroll")["points"]) == 15
    eventually(lambda: api.post(f"{docs.path}/query/batch", content=huge).is_success)
    docs.drop()


@pytest.mark.long
def test_the_soft_limit_on_descriptors_is_raised(tmp_path):
    server = Server(tmp_path)
    server.limits = {resource.RLIMIT_NOFILE: (64, 1000)}
    with server, ExitStack() as stack:
        held = [stack.enter_context(connected(server)) for _ in range(200)]
        for connection, replies in reversed(held):
            connection.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
            assert reply(replies)[0] == 200


@pytest.mark.long
def test_at_the_hard_limit_idle_connections_make_way_for_new_ones(tmp_path):
    server = Server(tmp_path)
    server.limits = {resource.RLIMIT_NOFILE: (200, 200)}
    with server, ExitStack() as stack:
        for _ in range(400):
            stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
        with Api(server) as api:
            assert api.get("/healthz", timeout=10).is_success
            assert api.create(1).put([[0]])["count"] == 1


@pytest.mark.long
def test_a_probe_does_not_wait_a_turn_for_each_connection_ahead_of_it(tmp_path):
    """Turns are counted by the answers that one busy connection gets meanwhile."""
    with Server(tmp_path, "--access-log") as server, Api(server) as api, ExitStack() as stack:
        query = post(f"{api.create(1).path}/query", NEAREST)
        busy, _ = stack.enter_context(connected(server))
        process = psutil.Process(server.process.pid)
        process.suspend()
        try:
            busy.sendall(query * 400)
            for _ in range(400):
                stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
            probe, replies = stack.enter_context(connected(server))
            probe.sendall(b"GET /healthz HTTP/1.1\r\n\r\n")
        finally:
            process.resume()
        assert reply(replies)[0] == 200
        assert server.output.partition("/healthz")[0].count("/query") < 20
