"""`orthoplex.open`: what it adds to the tests that every client passes."""

import asyncio
import gc
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import orthoplex
from orthoplex.client import ApiError, Client, OrthoplexError
from orthoplex.database.runtime.pools import Pool
from tests import reference
from tests.rest import clustered, eventually
from tests.serving import PATIENCE, Server, database_url

VECTORS = clustered(20_000, 32)


@pytest.fixture
def our_threads(monkeypatch):
    """Lists them, but for the pools of databases that were open before, which may grow any time."""
    made, begin = [], Pool.__init__
    monkeypatch.setattr(Pool, "__init__", lambda *args: made.append(args[0]) or begin(*args))

    def is_of_an_older_pool(thread):
        owner = getattr(getattr(thread, "_target", None), "__self__", None)
        return isinstance(owner, Pool) and owner not in made

    return lambda: {
        thread
        for thread in threading.enumerate()
        if thread.name.startswith("orthoplex") and not is_of_an_older_pool(thread)
    }


def run(script, *arguments):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


def test_it_has_every_method_of_the_client():
    with orthoplex.open(":memory:") as db:
        assert {name for name in dir(Client) if name[0] != "_"} <= set(dir(db))


def test_it_uses_no_socket_and_imports_nothing_of_http():
    done = run("""
import sys
sys.addaudithook(lambda event, _: event == "socket.__new__" and print(event))
import orthoplex
with orthoplex.open(":memory:") as db:
    db.create_collection("c", 2)
    db.insert("c", ["a"], [[1, 2]], [{"n": 1}])
    print(db.query("c", [1, 2], filter={"n": 1}).ids, "orthoplex_points" in db.metrics())
http = {"fastapi", "starlette", "uvicorn", "httpx", "httptools", "orthoplex.server"}
print(http & {*sys.modules})
""")
    assert (done.stdout, done.stderr) == ("['a'] True\nset()\n", "")


def test_what_is_written_is_there_at_the_next_opening(location, tmp_path):
    with orthoplex.open(database_url(location)) as db:
        db.create_collection("c", 32, "l2")
        db.insert("c", range(300), VECTORS[:300])
        assert "of-postgres" not in f"{db!r} {db.url}"
    for _ in range(2):
        with orthoplex.open(database_url(location), data_dir="indexes") as db:
            assert db.query("c", VECTORS[7], k=1).ids == ["7"]
        assert len(list(tmp_path.glob("indexes/snapshots/*.snapshot"))) == 1


def test_each_in_memory_is_its_own_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with orthoplex.open(":memory:") as one, orthoplex.open(":memory:") as other:
        one.create_collection("c", 1)
        assert other.list_collections() == []
    assert list(tmp_path.iterdir()) == []


def test_it_links_and_saves_in_the_background_and_leaves_no_thread(tmp_path, our_threads):
    before = our_threads()
    with orthoplex.open("db") as db:
        os.chdir("/")
        db.create_collection("c", 32, "l2")
        db.insert("c", range(len(VECTORS)), VECTORS)

        def is_linked_and_saved():
            index = db.get_collection("c").index
            return index.linked and index.linking is None and index.mapped_bytes

        eventually(is_linked_and_saved, PATIENCE)
        queries = VECTORS[:100] + 0.1
        truth = [np.argsort(reference.distances(VECTORS, each, "l2"))[:10] for each in queries]
        found = [db.query("c", each).ids for each in queries]
        shared = [len({*map(int, ids)} & {*true}) for ids, true in zip(found, truth, strict=True)]
        assert np.mean(shared) >= 9.5
        db.rebuild("c")  # which closing abandons
    assert our_threads() <= before
    assert list(tmp_path.glob("db/snapshots/*.snapshot"))
    with pytest.raises(OrthoplexError, match="has been closed"):
        db.count("c")
    db.close()


def test_one_that_is_forgotten_is_closed(our_threads):
    before = our_threads()
    orthoplex.open("db").create_collection("c", 1)
    gc.collect()
    eventually(lambda: our_threads() <= before)


def test_it_works_inside_a_running_event_loop():
    async def cell():
        with orthoplex.open("db") as db:
            db.create_collection("c", 32)
            db.insert("c", range(50), VECTORS[:50], [{"body": f"w{n}"} for n in range(50)])
            db.rebuild("c", wait=True)
            return db.query("c", VECTORS[3], text={"body": "w3"}, k=1, diversity=0.1).ids

    assert asyncio.run(cell()) == ["3"]


def test_many_threads_and_two_openings_see_each_others_writes():
    with orthoplex.open("db") as one, orthoplex.open(Path("db")) as other:
        one.create_collection("c", 32, "l2")

        def write_and_read(row):
            writer, reader = (one, other) if row % 2 else (other, one)
            writer.insert("c", [row], VECTORS[[row]])
            return reader.query("c", VECTORS[row], k=1).ids == [str(row)]

        with ThreadPoolExecutor(8) as threads:
            assert all(threads.map(write_and_read, range(200)))
        assert one.count("c") == other.count("c") == 200


@pytest.mark.parametrize("ending", ["pass", "os._exit(0)", "os.kill(os.getpid(), 9)", "1 / 0"])
def test_a_program_that_ends_without_closing_loses_nothing(ending):
    script = f"""
import os, numpy, orthoplex
db = orthoplex.open("db")
db.create_collection("c", 32)
db.insert("c", range(3000), numpy.random.default_rng(0).normal(size=(3000, 32)))
db.rebuild("c")
{ending}
"""
    assert run(script).stderr.count("Traceback") == (ending == "1 / 0")
    with orthoplex.open("db") as db:
        assert db.count("c") == 3000


@pytest.mark.filterwarnings("ignore:This process.*is multi-threaded")
def test_a_fork_gets_a_clear_error_and_leaves_its_parent_alone():
    def child():
        for call in (lambda: db.count("c"), lambda: orthoplex.open("db")):
            with pytest.raises(OrthoplexError, match=r"is a fork.*'spawn'"):
                call()
        db.close()
        with orthoplex.open("other") as own:
            own.create_collection("c", 1)

    with orthoplex.open("db") as db:
        db.create_collection("c", 1)
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join(PATIENCE)
        assert process.exitcode == 0
        assert db.insert("c", [1], [[1]]).count == db.count("c") == 1


@pytest.mark.parametrize(
    ("where", "error", "message"),
    [
        ("http://me:secret@localhost:7373", ValueError, "use orthoplex.Client"),
        ("host=db password=secret", ValueError, "takes a folder"),
        ("", ValueError, "give one folder"),
        ("file/db", OrthoplexError, "its folder cannot be made"),
        ("postgres://me:secret@127.0.0.1:1/db", OrthoplexError, "cannot open the Postgres"),
    ],
)
def test_a_wrong_place_is_named_and_makes_nothing(where, error, message, tmp_path, our_threads):
    Path("file").touch()
    before = our_threads()
    with pytest.raises(error, match=message) as raised:
        orthoplex.open(where)
    assert "secret" not in str(raised.value)
    assert (os.listdir(), our_threads() <= before) == (["file"], True)


REFUSED = [
    lambda db, c: db.create_collection("bad name", 1),
    lambda db, c: db.create_collection("other", 0),
    lambda db, c: db.create_collection("other", 2, index={"tables": 0}),
    lambda db, c: db.insert(c, ["a"], [[1, 2, 3]]),
    lambda db, c: db.insert(c, ["a", ""], [[1, 2], [3, 4]]),
    lambda db, c: db.insert(c, ["a"], [[np.nan, 2]]),
    lambda db, c: db.insert(c, ["a"], [[0, 0]]),
    lambda db, c: db.insert(c, ["a"]),
    lambda db, c: db.insert(c, ["a"], {"absent": [[1, 2]]}),
    lambda db, c: db.insert(c, ["a"], [[1, 2]], [{"text": "x" * (1 << 20)}]),
    lambda db, c: db.insert(c, ["a"], [[1, 2]], [[1]]),
    lambda db, c: db.query(c, [1, 2], k=0),
    lambda db, c: db.query(c, [1, 2], k=True),
    lambda db, c: db.query(c, [1, 2], k=np.float32(2.5)),
    lambda db, c: db.query(c, [1, 2], recall=float("nan")),
    lambda db, c: db.query(c, [1, 2], filter={"n": {"$near": 1}}),
    lambda db, c: db.query(c, [1, 2], filter={"n": float("inf")}),
    lambda db, c: db.query(c, [1, 2], include=("everything",)),
    lambda db, c: db.query(c, {1: 2.0}),
    lambda db, c: db.query(c, id="absent"),
    lambda db, c: db.query(c),
    lambda db, c: db.query_batch(c, queries=[{"vector": [1, 2]}, {"vectr": [1, 2]}]),
    lambda db, c: db.scroll(c, after="x", order_by="n"),
    lambda db, c: db.edit_metadata(c, ["a"]),
    lambda db, c: db.set_text(c, "body", language="klingon"),
    lambda db, c: db.drop_unnamed_vector(c),
    lambda db, c: db.change_aliases(set={"live": "absent"}),
    lambda db, c: db.count("absent"),
]


def test_it_refuses_what_a_server_does_in_the_same_words(client, opened, name):
    def refusal(db, call):
        with pytest.raises(ApiError) as raised:
            call(db, name)
        return type(raised.value), raised.value.args

    for db in client, opened:
        db.create_collection(name, 2)
    for call in REFUSED:
        assert refusal(opened, call) == refusal(client, call)


WRITER = """
import itertools, sys, orthoplex
db = orthoplex.open(sys.argv[1])
for n in itertools.count():
    ids = [f"{sys.argv[2]}-{n}-{i}" for i in range(3)]
    db.insert("c", ids, [[n, i] for i in range(3)], [{"n": n}] * 3)
    print(*ids, flush=True)
"""


@pytest.mark.long
def test_a_server_and_an_open_folder_write_at_once_through_kills_of_either(tmp_path):
    acknowledged, rng = set(), random.Random(0)

    def start_writer(round):
        command = [sys.executable, "-c", WRITER, server.data_dir, f"open-{round}"]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)

    def note(line):
        acknowledged.update(line.split() if line.endswith("\n") else ())
        return line.split()

    def write_to_the_server(prefix):
        with pytest.raises(OrthoplexError):  # noqa: PT012
            for n in range(10**9):
                client.insert("c", ids := [f"{prefix}-{n}-{i}" for i in range(3)], [[n, 0]] * 3)
                acknowledged.update(ids)

    def kill(writer):
        writer.send_signal(signal.SIGKILL)
        for line in writer.communicate()[0].splitlines(keepends=True):
            note(line)

    with (
        Server(tmp_path) as server,
        Client(server.url, retries=0) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        client.create_collection("c", 2, "l2")
        writer, writing = start_writer("first"), thread.submit(write_to_the_server, "first")
        try:
            for round in range(20):
                for _ in range(rng.randint(1, 30)):
                    ids = note(writer.stdout.readline())
                    assert client.get("c", ids).ids == ids != []
                if round % 2:
                    kill(writer)
                    writer = start_writer(round)
                else:
                    server.kill()
                    writing.result()
                    server.start()
                    writing = thread.submit(write_to_the_server, round)
        finally:
            kill(writer)
            server.kill()
        writing.result()
        server.start()
        with orthoplex.open(server.data_dir) as db:
            for reader in client, db:
                stored = {point.id for point in reader.points("c", include=[])}
                assert acknowledged <= stored
                assert len(stored) % 3 == 0
    assert {id.startswith("open") for id in acknowledged} == {True, False}
