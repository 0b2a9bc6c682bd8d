"""Large backups, and what goes wrong in the middle of one."""

import asyncio
import filecmp
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import numpy as np
import psutil
import psycopg
import pytest

from orthoplex import open as open_database
from orthoplex.client import (
    AsyncClient,
    Client,
    InvalidRequestError,
    UnavailableError,
    UnreachableError,
)
from orthoplex.storage.backup import back_up, restore
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch
from tests.disks import small_disk
from tests.postgres import backends, end_backends
from tests.rest import Api, eventually
from tests.server.backups.samples import fill, held
from tests.serving import Server

POINTS, METADATA = 5000, b'{"text":"%b"}' % (b"x" * 50_000)  # 250 MB


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A backup of the large collection `c`, and the small one `d`."""
    folder = tmp_path_factory.mktemp("large")
    with closing(Location(folder / "db").open()) as store:
        for name, count in ("c", POINTS), ("d", 250):
            key = store.create(name, 1, "l2", {}).key
            for start in range(0, count, 50):
                ids = [str(id) for id in range(start, start + 50)]
                with store.writing(key) as write:
                    write.put(Batch(ids, np.ones((50, 1), np.float32), [METADATA] * 50))
        back_up(store, folder / "backup")
    for path in folder.glob("db*"):
        path.unlink()
    yield folder / "backup"
    (folder / "backup").unlink()


def bytes_in(location):
    """With those of a transaction that is under way."""
    if location.path:
        return sum(path.stat().st_size for path in location.path.parent.glob("test.db*"))
    with psycopg.connect(location.url) as connection:
        return connection.execute("SELECT pg_current_wal_insert_lsn() - '0/0'").fetchone()[0]


@pytest.mark.long
@pytest.mark.parametrize("ending", ["kill", "hang-up"])
def test_a_restore_that_is_ended_changes_nothing(location, large, tmp_path, ending):
    with Server(tmp_path, location=location) as server, Client(server.url) as client:
        fill(client, "c")
        saved, before = held(client, "c"), bytes_in(location)
        with socket.create_connection(("127.0.0.1", server.port)) as connection:
            head = (
                b"POST /v1/restore?replace=true HTTP/1.1\r\nhost: localhost\r\ncontent-length: %d"
            )
            connection.sendall(head % large.stat().st_size + b"\r\n\r\n")
            with large.open("rb") as file:
                connection.sendfile(file)
            eventually(lambda: bytes_in(location) > before + 100_000, pause=0.002)
            if ending == "kill":
                server.kill()
        if ending == "kill":
            server.start()
        else:
            eventually(lambda: 'route="/v1/restore",status="499"' in client.metrics())
        assert [each.name for each in client.list_collections()] == ["c"]
        assert held(client, "c") == saved
    files = [path for path in server.data_dir.rglob("*") if path.is_file()]
    assert sum(path.stat().st_size for path in files) < 1 << 20


def peak_growth(process, work):
    """Of the memory that the system cannot take back, sampled."""

    def private():
        memory = process.memory_info()
        return memory.rss - memory.shared

    start, peak = private(), 0
    with ThreadPoolExecutor() as pool:
        done = pool.submit(work)
        while not done.done():
            peak = max(peak, private() - start)
            threading.Event().wait(0.002)
    done.result()
    return peak


@pytest.mark.long
def test_a_large_backup_goes_both_ways_in_flat_memory(large, tmp_path):
    copy, half = tmp_path / "copy", large.stat().st_size / 2
    with Server(tmp_path, "--max-body-mib=1") as server, Client(server.url) as client:
        serving, calling = psutil.Process(server.process.pid), psutil.Process()
        assert peak_growth(serving, partial(client.restore, large, "d")) < half
        assert peak_growth(calling, partial(client.restore, large, "c")) < half
        eventually(lambda: client.ready() and client.count("c") == POINTS)
        server.restart()  # so that no freed memory is there to be used again
        serving = psutil.Process(server.process.pid)
        for process in serving, calling:
            assert peak_growth(process, partial(client.backup, copy)) < half
    assert filecmp.cmp(copy, large, shallow=False)
    copy.unlink()


@pytest.mark.long
def test_downloads_that_break_never_look_whole_and_free_what_they_held(
    postgres_location, large, tmp_path
):
    url, reading = postgres_location.url, "state = 'idle in transaction' AND query LIKE 'FETCH%'"
    with closing(postgres_location.open()) as store:
        restore(store, large, ["c"])
    with Server(tmp_path, location=postgres_location) as server, Api(server) as api:

        def begun(downloads):
            answer = downloads.enter_context(api.stream("GET", "/v1/backup"))
            assert answer.status_code == 200
            return answer

        with ExitStack() as downloads:
            for _ in range(4):
                begun(downloads)
            assert api.get("/v1/backup").status_code == 429
            eventually(lambda: len(backends(url, reading)) == 4)
        eventually(lambda: not backends(url, reading))

        for fault in partial(end_backends, url, reading), server.kill:
            with ExitStack() as downloads:
                answer = begun(downloads)
                eventually(lambda: backends(url, reading))
                fault()
                with pytest.raises(httpx.TransportError):
                    answer.read()
    assert "a backup was cut short" in server.output
    assert "Traceback" not in server.output


@pytest.mark.long
def test_an_upload_that_would_fill_the_disk_is_refused(large, tmp_path, pytestconfig):
    with (
        small_disk(pytestconfig) as disk,
        Server(tmp_path, data_dir=disk) as server,
        Client(server.url) as client,
        Api(server) as api,
        large.open("rb") as file,
    ):
        fill(client, "c")
        saved = held(client, "c")
        with pytest.raises(InvalidRequestError, match="half the server's free disk"):
            client.restore(large, replace=True)
        of_no_stated_length = (file.read(1 << 20) for _ in range(40))
        assert api.post("/v1/restore", content=of_no_stated_length).status_code == 413
        with open_database(":memory:") as source:  # the upload fits, but not the database too
            fill(source, "c", padding=220_000)
            source.backup("medium")
        with pytest.raises(UnavailableError, match="disk is full"):
            client.restore("medium", replace=True)
        assert held(client, "c") == saved
        fill(client, "another", padding=100_000)


class Proxy(BaseHTTPRequestHandler):
    """Sends its server's `body` as if that were all, once its `may_end` is set."""

    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        self.wfile.write(self.server.body[:-1])
        self.server.may_end.wait(60)
        with suppress(OSError):
            self.wfile.write(self.server.body[-1:])

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(api, client, name):
    fill(client, name)
    with HTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        proxy.body = api.get("/v1/backup", params={"collection": name}).content
        proxy.url, proxy.may_end = f"http://127.0.0.1:{proxy.server_port}", threading.Event()
        threading.Thread(target=proxy.serve_forever, args=[0.01]).start()
        Path("b").write_bytes(b"the last one")
        try:
            yield proxy
            assert {path.name: path.read_bytes() for path in Path().iterdir()} == {
                "b": b"the last one"
            }
        finally:
            proxy.may_end.set()
            proxy.shutdown()


def test_the_client_keeps_no_download_that_a_proxy_has_cut_or_damaged(proxy):
    whole = proxy.body
    proxy.may_end.set()
    with Client(proxy.url, retries=0) as client:
        for proxy.body in whole[:-1], whole[:500], whole.replace(b"seed", b"weed", 1), b"<html>":
            with pytest.raises(UnreachableError, match="no whole backup"):
                client.backup("b")


def test_a_cancelled_download_leaves_nothing(proxy):
    async def cancel():
        async with AsyncClient(proxy.url) as client:
            task = asyncio.create_task(client.backup("b"))
            await asyncio.to_thread(eventually, Path("b.partial").exists)
            task.cancel()
            await asyncio.wait([task])

    asyncio.run(cancel())
    proxy.may_end.set()
    eventually(lambda: not Path("b.partial").exists())
