"""Real servers on a Postgres whose processes, or whose other clients, are stopped by SIGSTOP."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import psycopg
import pytest

from tests.postgres import backends, stopped
from tests.rest import Api, Remote, clustered, eventually, packed, refusal
from tests.serving import Server

VECTORS = clustered(300, 8)


@pytest.mark.long
def test_a_server_follows_again_and_exits_though_its_backends_are_stopped(
    postgres, postgres_location, tmp_path
):
    with ExitStack() as stack:
        name = {"PGAPPNAME": "follower"}
        follower = stack.enter_context(Server(tmp_path / "a", location=postgres_location, env=name))
        writer = stack.enter_context(Server(tmp_path / "b", location=postgres_location))
        docs = stack.enter_context(Api(writer)).create(8)
        followed = Remote(stack.enter_context(Api(follower)), docs.name)
        assert followed.nearest(VECTORS[5], k=1, min_version=docs.put(VECTORS)["version"]) == ["5"]

        def its_backends():
            return backends(postgres_location.url, "application_name = 'follower'")

        stack.enter_context(stopped(*eventually(its_backends)))
        docs.call("delete", ids=[5])
        eventually(lambda: followed.nearest(VECTORS[5], k=1) != ["5"], seconds=20)

        with stopped(*its_backends(), postgres.pid):
            time.sleep(0.5)  # so that a question is under way
            follower.process.terminate()
            assert follower.process.wait(30) == 0


@pytest.mark.long
def test_a_server_stopped_in_a_write_holds_up_no_other_and_wakes_to_a_clean_failure(
    postgres_location, tmp_path
):
    url = postgres_location.url
    with ExitStack() as stack:
        first = stack.enter_context(Server(tmp_path / "a", location=postgres_location))
        second = stack.enter_context(Server(tmp_path / "b", location=postgres_location))
        docs = stack.enter_context(Api(first)).create(8)
        other = Remote(stack.enter_context(Api(second)), docs.name)
        points = [{"id": f"late-{i}", "vector": packed(row)} for i, row in enumerate(VECTORS)]

        with ThreadPoolExecutor() as threads, psycopg.connect(url) as own:
            own.execute("LOCK orthoplex_commits IN SHARE MODE")  # the last thing that it writes
            late = threads.submit(docs.send, "insert", points=points)
            waiting = "wait_event = 'relation' AND query LIKE '%INSERT INTO orthoplex_commits%'"
            eventually(lambda: backends(url, waiting))
            with stopped(first.process.pid):
                own.rollback()
                assert other.put(VECTORS[:1], ids=["other"])["version"] == 1
        assert refusal(late.result())[:2] == (503, "storage_unavailable")
        assert docs.put(VECTORS[:1], ids=["again"])["version"] == 2
        assert docs.ids() == other.ids(min_version=2) == ["again", "other"]
