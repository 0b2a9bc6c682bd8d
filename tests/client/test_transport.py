"""What the clients keep of httpx's behaviour, though they go past its Client."""

import asyncio
import gzip
import multiprocessing
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from orthoplex.client import ApiError, AsyncClient, Client, UnreachableError
from tests.client.conftest import Awaited


class Balancer(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["content-length"]))
        self.server.seen.append((self.path, self.headers["cookie"]))
        self.server.may_answer.wait()
        self.send_response(200)
        self.send_header("Set-Cookie", "node=7; Path=/")
        self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        self.wfile.write(gzip.compress(b'{"count": 3}'))

    def log_message(self, *_):
        pass


@pytest.fixture
def balancer(monkeypatch):
    """It is also the environment's proxy."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Balancer) as server:
        server.seen, server.may_answer = [], threading.Event()
        server.may_answer.set()
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("http_proxy", server.url)
        monkeypatch.setenv("no_proxy", "elsewhere.invalid")
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        yield server
        server.may_answer.set()
        server.shutdown()


@pytest.fixture(params=["blocking", "async"])
def connect(request):
    def awaited(*arguments, **options):
        return Awaited(AsyncClient(*arguments, **options), runner)

    with asyncio.Runner() as runner:
        yield Client if request.param == "blocking" else awaited


@pytest.mark.parametrize("behind", ["", "http://orthoplex.invalid"])
def test_a_proxy_is_used_but_for_loopback_and_cookies_are_kept(balancer, connect, behind):
    client = connect((behind or balancer.url) + "/pre%20fix")
    assert [client.count("a"), client.count("a")] == [3, 3]
    client.close()
    path = behind + "/pre%20fix/v1/collections/a/count"
    assert balancer.seen == [(path, None), (path, "node=7")]
    with pytest.raises(RuntimeError, match="closed"):
        client.count("a")


def test_a_request_that_times_out_is_not_repeated(balancer, connect):
    balancer.may_answer.clear()
    client = connect(balancer.url, timeout=0.3)
    with pytest.raises(UnreachableError):
        client.count("a")
    client.close()
    assert len(balancer.seen) <= 1


def test_other_json_in_place_of_hits_is_an_error_of_the_call(balancer, connect):
    client = connect(balancer.url)
    for call, vectors in (("query", [1]), ("query_batch", [[1]])):
        with pytest.raises(ApiError, match="not as Orthoplex does"):
            getattr(client, call)("a", vectors)
    client.close()


@pytest.mark.filterwarnings("ignore:This process.*is multi-threaded")
def test_a_fork_does_not_share_its_parents_connection(balancer):
    class AnswersWithThePort(Balancer):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            self.rfile.read(int(self.headers["content-length"]))
            self.send_response(200)
            self.send_header(
                "Content-Length", len(body := b'{"count":%d}' % self.client_address[1])
            )
            self.end_headers()
            self.wfile.write(body)

    def child():
        assert port != client.count("a") == client.count("a")
        client.close()

    balancer.RequestHandlerClass = AnswersWithThePort
    with Client(balancer.url) as client:
        port = client.count("a")
        (process := multiprocessing.get_context("fork").Process(target=child)).start()
        process.join()
        assert (process.exitcode, client.count("a")) == (0, port)
