"""Small requests take a short way through HTTP. No client can tell, however it cuts them."""

import asyncio
import json
import random
import socket
import subprocess
import time
from contextlib import contextmanager
from http.client import parse_headers
from unittest.mock import Mock

import pytest
import uvicorn
from fastapi import Response

from orthoplex.cli.server import serve
from orthoplex.server.admission import Admission
from orthoplex.server.http.fast_path import HttpProtocol
from orthoplex.server.http.heads import small_head
from orthoplex.server.http.routing import LeanRoute, Router
from orthoplex.server.options import Options
from orthoplex.server.qdrant.service import ROUTERS
from orthoplex.server.rest.routes import routers
from tests.programs import program
from tests.rest import Api, eventually, refusal
from tests.serving import Server

NEAREST = b'{"vector":[0],"k":1}'


def post(path, body, *headers, version="1.1"):
    lines = [f"POST {path} HTTP/{version}", "Host: localhost", f"Content-Length: {len(body)}"]
    return "\r\n".join([*lines, *headers, "", ""]).encode() + body


@contextmanager
def connected(server):
    with socket.create_connection(("127.0.0.1", server.port), timeout=30) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        with connection.makefile("rb") as replies:
            yield connection, replies


def reply(replies):
    status = int(replies.readline().split()[1])
    headers = dict(parse_headers(replies))
    assert headers.pop("date")
    return status, headers, replies.read(int(headers["content-length"]))


@pytest.fixture
def docs(api):
    collection = api.create(1)
    collection.put([[row] for row in range(50)])
    return collection


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/collections/{}/query", NEAREST),
        ("/v1/collections/{}/query", b'{"vector":[0,0]}'),
        ("/v1/collections/{}/query", b"{"),
        ("/v1/collections/{}/query", b'{"id":3,"k":200}'),
        ("/v1/collections/{}/query?k=1", NEAREST),
        ("/v1/collections/{}/count", b""),
        ("/v1/collections/{}/get", b'{"ids":[3]}'),
        ("/collections/{}/points/scroll?consistency=all", b'{"limit":3}'),
        ("/collections/{}/points/query?timeout=0", b'{"query":[0]}'),
        ("/collections/{}/points/query", b'{"query":[0]}'),
    ],
)
@pytest.mark.parametrize("header", ["Accept: */*", "Api-Key: ey.a.token"])
def test_both_ways_give_one_answer(server, docs, path, body, header):
    def timeless(status, headers, text):
        assert int(headers.pop("content-length")) == len(text)
        return status, headers, json.loads(text) | {"time": 0}

    routes = [route for router in routers() + ROUTERS for route in router.routes]
    router = Router(None, [route for route in routes if isinstance(route, LeanRoute)])
    short = post(path.format(docs.name), body, header)
    long = short.replace(b"/collections", b"/%63ollections")
    assert small_head(short, router)
    assert not small_head(long, router)
    with connected(server) as (connection, replies):
        connection.sendall(short + long)
        assert timeless(*reply(replies)) == timeless(*reply(replies))


@pytest.mark.parametrize(
    "flags", [[], ["-H", "Transfer-Encoding: chunked"], ["-H", "Expect: 100-continue"]]
)
def test_curl_offering_http2_is_served_as_any_other_client(server, docs, flags):
    docs.call("metadata", ids=[7], set={"n": 1})
    url, body = f"{server.url}{docs.path}/count", '{"filter": {"n": 1}}' + " " * 100_000
    command = [program("curl"), "-sS", "--noproxy", "*", "--http2", *flags, "-d", body, url, url]
    assert subprocess.check_output(command) == b'{"count":1}' * 2


@pytest.mark.parametrize("piece", [1, 7, 10_000])
@pytest.mark.parametrize("protocol", ["h2c", "websocket"])
def test_an_offer_of_another_protocol_is_declined_however_it_arrives(server, docs, protocol, piece):
    offer = ("Connection: Upgrade", f"Upgrade: {protocol}")
    plain, offering = (post(f"{docs.path}/query", NEAREST, *headers) for headers in ((), offer))
    last = post(f"{docs.path}/query", NEAREST, "Connection: Upgrade, close", offer[1])
    sent = offering + plain + offering + last
    with connected(server) as (connection, replies):
        for start in range(0, len(sent), piece):
            connection.sendall(sent[start : start + piece])
        bodies = [json.loads(reply(replies)[2]) for _ in range(4)]
    assert [[hit["id"] for hit in body["hits"]] for body in bodies] == [["0"]] * 4


@pytest.mark.parametrize("narrowing", [{"json": {"ids": [1]}}, {"params": {"id": 1}}])
def test_a_drop_refuses_what_it_would_ignore(api, docs, narrowing):
    assert refusal(api.request("DELETE", docs.path, **narrowing))[:2] == (422, "unknown_field")
    assert docs.call("count") == {"count": 50}


@pytest.mark.parametrize("seed", range(6))
def test_answers_keep_their_order_wherever_the_bytes_are_cut(server, docs, seed):
    rng, stream, wanted = random.Random(seed), b"", []
    for row in range(40):
        route, body, id = rng.choice(
            [
                ("query", {"vector": [row], "k": 1}, row),
                ("query", {"vector": [row], "k": 500}, row),  # answered on a thread
                ("get", {"ids": [row]}, row),
                ("query", {"id": "absent"}, None),
            ]
        )
        stream += post(f"{docs.path}/{route}", json.dumps(body).encode())
        wanted.append(id)
    starts = [at for at in range(len(stream)) if stream.startswith(b"POST", at)]
    cuts = sorted({0, *rng.sample(starts, 25), *rng.sample(range(len(stream)), 8 * seed)})
    with connected(server) as (connection, replies):
        for start, stop in zip(cuts, [*cuts[1:], None], strict=True):
            connection.sendall(stream[start:stop])
            time.sleep(rng.choice([0, 0.004]))
        answers = [json.loads(reply(replies)[2]) for _ in wanted]
    found = [answer.get("hits") or answer.get("points") for answer in answers]
    assert [points and int(points[0]["id"]) for points in found] == wanted


@pytest.mark.parametrize("route", ["query", "get"])
def test_a_body_that_looks_like_a_query_is_only_a_body(server, docs, route):
    inner = post(f"{docs.path}/query", NEAREST)
    with connected(server) as (connection, replies):
        connection.sendall(post(f"{docs.path}/{route}", inner).removesuffix(inner))
        time.sleep(0.05)
        connection.sendall(inner + post(f"{docs.path}/count", b"{}"))
        assert b"invalid_json" in reply(replies)[2]
        assert reply(replies)[2] == b'{"count":50}'


@pytest.mark.parametrize(
    ("header", "version", "status"),
    [
        ("Content-Length: 1", "1.1", 400),
        ("Transfer-Encoding: chunked", "1.1", 400),
        ("Bad name: 1", "1.1", 400),
        ("Connection: close", "1.1", 200),
        ("Connection: keep-alive", "1.0", 200),
    ],
)
def test_heads_that_end_a_connection_still_do(server, docs, header, version, status):
    with connected(server) as (connection, replies):
        connection.sendall(post(f"{docs.path}/query", NEAREST, header, version=version))
        assert reply(replies)[0] == status
        assert replies.read() == b""


@pytest.mark.long
def test_sigterm_finishes_a_query_that_has_begun_and_closes_an_idle_connection(tmp_path):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", server.port)) == 0

    with Server(tmp_path) as server, Api(server) as api:
        query = post(f"{api.create(1).path}/query", NEAREST)
        with connected(server) as (connection, _):
            connection.sendall(query)  # and leaves without its answer
        with connected(server) as (idle, ended), connected(server) as (connection, replies):
            idle.sendall(query)
            connection.sendall(query + query[:-5])
            assert reply(ended)[0] == reply(replies)[0] == 200
            server.process.terminate()
            eventually(lambda: not is_listening())
            assert ended.read() == b""
            connection.sendall(query[-5:])
            assert reply(replies)[0] == 200
            assert replies.read() == b""
        assert server.process.wait(60) == 0
    assert "Traceback" not in server.output


def test_a_connection_lasts_while_it_is_used_and_closes_when_it_is_not():
    async def slowly(seconds: str):
        await asyncio.sleep(float(seconds))
        return Response(b"done")

    async def converse(listener):
        router = Router(None, [LeanRoute("/{seconds}", slowly)])
        options = Options(**serve.run.make_context("serve", []).params)
        state = {"router": router, "admission": Admission(Mock(), options)}

        def protocol(app_state, **others):
            return HttpProtocol(app_state=state, **others)

        config = uvicorn.Config(
            router, http=protocol, lifespan="off", log_config=None, timeout_keep_alive=0.1
        )
        server = uvicorn.Server(config)
        serving = asyncio.create_task(server.serve([listener]))
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        for seconds in (b"0", b"0.35", b"0"):
            writer.write(b"GET /%b HTTP/1.1\r\n\r\n" % seconds)
            await reader.readuntil(b"done")
        rest = await asyncio.wait_for(reader.read(), 30)
        writer.close()
        server.should_exit = True
        await serving
        return rest

    with socket.create_server(("127.0.0.1", 0)) as listener:
        assert asyncio.run(converse(listener)) == b""
