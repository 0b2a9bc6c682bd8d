"""Keys, retries and foreign answers, against a loopback server that follows a script."""

import asyncio
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from orthoplex.client import (
    ApiError,
    AsyncClient,
    AuthError,
    Client,
    InvalidRequestError,
    UnavailableError,
    UnreachableError,
)

HANG_UP = 0
PAGE = 1  # answers 200 with HTML
TOO_LONG = 2  # answers 503 deadline_exceeded


class Scripted(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers.get("content-length", 0)))
        self.server.seen.append(self.headers)
        status = self.server.script.pop(0) if self.server.script else 200
        if status == HANG_UP:
            return
        status, code = (503, "deadline_exceeded") if status == TOO_LONG else (status, "scripted")
        problem = {"error": {"code": code, "message": "as scripted"}}
        body = json.dumps({"count": 1, "version": 1} if status == 200 else problem).encode()
        self.send_response(200 if status == PAGE else status)
        if status == 429:
            self.send_header("Retry-After", "7")
        self.end_headers()
        self.wfile.write(b"<html>" if status in (PAGE, 502) else body)

    do_GET = do_POST

    def log_message(self, *_):
        pass


@pytest.fixture
def scripted():
    with HTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.script, server.seen = [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        yield server
        server.shutdown()


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr("orthoplex.client.clients.time.sleep", taken.append)
    return taken


def upsert(client):
    return client.insert("a", ["x"], [[1]])


def delete_by_filter(client):
    return client.delete("a", filter={"n": 1})


def test_it_backs_off_and_heeds_retry_after(scripted, pauses):
    scripted.script += [503, HANG_UP, 502, 429]
    with Client(scripted.url) as client:
        assert upsert(client).count == 1
    assert 0 < pauses[0] < pauses[1] < pauses[2] <= 1
    assert pauses[3:] == [7]


@pytest.mark.parametrize(
    ("call", "script", "error", "requests"),
    [
        (upsert, [503] * 9, UnavailableError, 3),
        (upsert, [HANG_UP] * 9, UnreachableError, 3),
        (upsert, [422], InvalidRequestError, 1),
        (upsert, [401], AuthError, 1),
        (upsert, [403], AuthError, 1),
        (upsert, [500], ApiError, 1),
        (upsert, [PAGE], ApiError, 1),
        (delete_by_filter, [503], UnavailableError, 1),
        (delete_by_filter, [429, HANG_UP], UnreachableError, 2),
        (delete_by_filter, [429, 502], UnavailableError, 2),
    ],
)
def test_it_retries_only_where_that_is_safe(scripted, pauses, call, script, error, requests):
    scripted.script += script
    with Client(scripted.url, retries=2) as client, pytest.raises(error) as raised:
        call(client)
    assert (type(raised.value), len(scripted.seen)) == (error, requests)


def test_work_that_ran_past_the_servers_deadline_is_not_asked_for_again(scripted):
    async def count():
        async with AsyncClient(scripted.url) as client:
            await client.count("a")

    scripted.script += [TOO_LONG, TOO_LONG]
    with Client(scripted.url) as client, pytest.raises(UnavailableError) as first:
        client.count("a")
    with pytest.raises(UnavailableError) as second:
        asyncio.run(count())
    assert [first.value.code, second.value.code] == ["deadline_exceeded"] * 2
    assert len(scripted.seen) == 2


def test_ready_does_not_wait(scripted, pauses):
    scripted.script += [503]
    with Client(scripted.url) as client:
        assert (client.ready(), client.ready(), pauses) == (False, True, [])


def test_the_url_and_key_come_from_the_environment(scripted, monkeypatch):
    monkeypatch.setenv("ORTHOPLEX_URL", scripted.url.removeprefix("http://") + "/")
    for variable, key, given in [("READ", "r", None), ("API", "w\n", None), ("API", "w", "given")]:
        monkeypatch.setenv(f"ORTHOPLEX_{variable}_KEY", key)
        with Client(api_key=given) as client:
            client.metrics()
    assert [seen["authorization"] for seen in scripted.seen] == [
        "Bearer r",
        "Bearer w",
        "Bearer given",
    ]


def test_secrets_stay_out_of_messages(scripted):
    scripted.script += [HANG_UP]
    with Client(scripted.url.replace("//", "//me:secret@"), api_key="k", retries=0) as client:
        with pytest.raises(UnreachableError) as raised:
            client.health()
        assert "secret" not in f"{raised.value} {client!r}"
    assert (scripted.seen[0]["api-key"], scripted.seen[0]["authorization"][:5]) == ("k", "Basic")
    with pytest.raises(ValueError, match="header") as refused:
        Client(scripted.url, api_key="sec\nret")
    assert "sec" not in str(refused.value)
