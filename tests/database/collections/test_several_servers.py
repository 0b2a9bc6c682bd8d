"""A write that one server has answered is seen by the next read on any other."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

import psycopg
import pytest

from orthoplex.storage.location import Location
from orthoplex.storage.postgres import roster
from tests.pgbouncer import pooled
from tests.postgres import Postgres, backends, stopped
from tests.rest import Api, Remote, eventually, refusal
from tests.serving import ORTHOPLEX, Server, database_url

pytestmark = pytest.mark.long


@contextmanager
def serving(folder, location, *flags):
    with Server(folder, *flags, location=location) as server, Api(server) as api:
        api.server = server
        yield api


@pytest.fixture(params=["sqlite", "postgres", "pgbouncer"])
def pair(request, tmp_path):
    with ExitStack() as stack:
        if request.param == "pgbouncer":
            url = request.getfixturevalue("postgres").new_database()
            location = Location.of(stack.enter_context(pooled(url)), tmp_path)
        else:
            location = request.getfixturevalue(f"{request.param}_location")
        yield [stack.enter_context(serving(tmp_path / name, location)) for name in "ab"]


def test_every_kind_of_write_is_seen_by_the_next_read(pair):
    for round in range(10):
        writer, reader = pair[round % 2], pair[1 - round % 2]
        here = writer.create(1, name="c")
        there, live = Remote(reader, "c"), Remote(reader, "live")
        assert len(reader.get("/v1/collections").json()["collections"]) == 1
        here.put([[1], [2]])
        assert there.nearest([0]) == ["0", "1"]
        here.call("delete", ids=[0])
        assert there.info()["count"] == 1
        here.call("metadata", ids=[1], set={"n": round})
        assert reader.get("/collections/c/points/1").json()["result"]["payload"] == {"n": round}
        here.put([[3]], [3])
        assert reader.get("/v1/collections").json()["collections"][0]["count"] == 2
        writer.put(f"{here.path}/vectors/more", json={"dim": 1}).raise_for_status()
        assert there.nearest([1], using="more") == []

        other = writer.create(1, name="other")
        for target, count in ("c", 2), ("other", 0):
            writer.post("/v1/aliases", json={"set": {"live": target}}).raise_for_status()
            assert live.call("count") == {"count": count}
        other.drop()
        assert reader.get("/v1/aliases").json() == {"aliases": {}}
        here.drop()
        assert refusal(there.send("count"))[:2] == (404, "collection_not_found")


def test_a_server_that_was_alone_sees_the_first_write_of_a_newcomer(location, tmp_path):
    with serving(tmp_path / "a", location, "--workers=2") as api:
        docs = api.create(1)
        for count in range(1, 4):
            assert docs.call("count") == {"count": count - 1}
            with serving(tmp_path / "b", location) as newcomer:
                Remote(newcomer, docs.name).put([[0]], [count])
                assert docs.call("count") == {"count": count}


def test_a_restore_is_seen_once_its_command_has_ended(location, tmp_path):
    def run(*words):
        command = [ORTHOPLEX, *words, tmp_path / "file"]
        subprocess.run([*command, "--database", database_url(location)], check=True)

    with serving(tmp_path, location) as api:
        docs = api.create(1)
        docs.put([[0]])
        run("backup")
        docs.put([[1]], [1])
        with stopped(api.server.process.pid):  # so it cannot have looked by itself
            run("restore", "--replace")
        assert docs.ids() == ["0"]


@pytest.fixture(scope="module")
def logging_postgres():
    with Postgres() as running:
        with psycopg.connect(running.url("postgres"), autocommit=True) as connection:
            connection.execute("ALTER ROLE postgres SET log_statement = 'all'")
        yield running


def log_of(postgres):
    return (postgres._folder / "log").read_text()


def looks_during(postgres, work):
    before = log_of(postgres).count("asked (name)")
    work()
    return log_of(postgres).count("asked (name)") - before


def test_only_a_server_among_others_looks_and_its_reads_share_looks(logging_postgres, tmp_path):
    location = Location.of(logging_postgres.new_database(), tmp_path)

    def looks(docs, reads=50):
        return looks_during(logging_postgres, lambda: [docs.ids() for _ in range(reads)])

    with serving(tmp_path / "a", location, "--workers=2") as api:
        docs = api.create(1)
        eventually(lambda: docs.put([[0]]) and looks(docs) == 0)
        with serving(tmp_path / "b", location) as other:
            there = Remote(other, docs.name)
            there.put([[1]], [1])
            assert (looks(docs), looks(there)) == (50, 50)
            with ThreadPoolExecutor(32) as threads:

                def crowd():
                    list(threads.map(lambda _: there.ids(), range(640)))

                eventually(lambda: looks_during(logging_postgres, crowd) < 600)
        eventually(lambda: looks(docs) == 0, seconds=roster.DEAD_SECONDS / 2)

        with serving(tmp_path / "c", location, "--stale-reads") as stale:
            there = Remote(stale, docs.name)
            assert (there.ids(), looks(there)) == (["0", "1"], 0)
            version = docs.put([[2]], [2])["version"]
            assert there.call("count", min_version=version) == {"count": 3}
            stale.server.kill()
        assert looks(docs) == 50
        eventually(lambda: looks(docs) == 0)


def test_reads_go_on_from_memory_while_postgres_is_down_or_silent(tmp_path):
    with Postgres() as postgres, ExitStack() as stack:
        location = Location.of(url := postgres.new_database(), tmp_path)
        a, b = (stack.enter_context(serving(tmp_path / name, location)) for name in "ab")
        here = a.create(1, name="c")
        a.post("/v1/aliases", json={"set": {"live": "c"}}).raise_for_status()
        here.put([[0]])
        there = Remote(b, "live")
        assert there.ids() == ["0"]

        def assert_reads_go_on():
            assert there.ids() == ["0"]
            assert b.get("/v1/aliases").json() == {"aliases": {"live": "c"}}
            assert len(b.get("/v1/collections").json()["collections"]) == 1
            for name, exists in ("c", True), ("absent", False):
                assert b.get(f"/collections/{name}/exists").json()["result"] == {"exists": exists}

        with stopped(postgres.pid, *backends(url)):
            assert_reads_go_on()
        postgres.stop()
        assert_reads_go_on()
        for refused in there.send("delete", ids=[0]), b.delete("/collections/c"):
            assert refused.status_code == 503
            assert not any(part in refused.text for part in ("127.0.0.1", str(postgres.port)))
        assert str(postgres.port) in b.server.output  # the operator is told

        postgres.start()
        eventually(lambda: b.metrics()["orthoplex_database_up",] == 1)
        here.put([[1]], [1])
        assert there.ids() == ["0", "1"]


def test_the_mark_of_a_lone_process_outlasts_its_own_writes(location):
    with closing(location.open()) as store, closing(location.open()) as sibling:
        sibling.peers.server = store.peers.server
        store.create("first", 1, "l2", {})

        def is_kept(writer, name):
            store.peers.attend()
            mark = store.peers.mark()
            writer.create(name, 1, "l2", {})
            return mark is not None and store.peers.mark() == mark

        names = map(str, range(10_000))
        eventually(lambda: is_kept(store, next(names)) and is_kept(sibling, next(names)))
        with closing(location.open()) as other:
            assert not any(is_kept(other, next(names)) for _ in range(3))
