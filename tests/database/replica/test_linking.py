"""A server links its collections by itself, and keeps the links."""

import gc
import time
from contextlib import closing, suppress

import pytest

from orthoplex.client import Client
from orthoplex.database.replica import building
from orthoplex.database.runtime.background import Abandoned
from orthoplex.index.links.linking import Linking
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch
from tests.database.in_process import nearest, put, replica_of
from tests.rest import Api, clustered, eventually, packed
from tests.serving import Server

VECTORS = clustered(15_000, 32)


def linked(collection, count):
    def done():
        index = collection.info()["index"]
        return (index["linked"], index["linking"]) == (count, None) and index

    return eventually(done, 60)


def plan(collection):
    return collection.call("query", vector=packed(VECTORS[0]))["stats"]["plan"]


@pytest.mark.long
def test_links_are_made_extended_and_kept_across_a_restart(tmp_path):
    with Server(tmp_path) as server, Api(server) as api:
        docs, plain = api.create(32, name="docs"), api.create(32, index={"links": 0})
        plain.put(VECTORS[:10_000])
        docs.put(VECTORS[:10_000])
        waiting = docs.info()["index"]
        assert (waiting["state"], waiting["linked"], waiting["links"]) == ("ready", 0, 12)
        assert 0 <= waiting["linking"] < 1
        assert linked(docs, 10_000)["memory_bytes"] <= waiting["memory_bytes"]
        assert (plan(docs), plan(plain)) == ("walk", "lsh")
        assert linked(plain, 0)["links"] == 0

        docs.put(VECTORS[10_000:], range(10_000, 15_000))
        assert docs.nearest(VECTORS[-1], k=1) == ["14999"]
        linked(docs, 15_000)
        with Client(server.url) as client:
            measured = client.evaluate("docs")
            assert client.get_collection("docs").index.settings["links"] == 12
        assert measured.plans == {"walk": 200}
        assert measured.ask < measured.target <= measured.recall

        server.restart()
        assert (docs.info()["index"]["linked"], plan(docs)) == (15_000, "walk")
        assert "linked 'docs'" not in server.output
        assert docs.call("rebuild", wait=True)["index"]["linked"] == 15_000
        assert docs.call("rebuild", index={"links": 0}, wait=True)["index"]["linked"] == 0
        assert plan(docs) == "lsh"


@pytest.mark.long
def test_links_wait_while_a_search_is_being_paged(tmp_path):
    with Server(tmp_path) as server, Api(server) as api:
        docs = api.create(32)
        docs.put(VECTORS[:6000])

        def waits_with_its_links():
            page = docs.call("query", vector=packed(VECTORS[0]), offset=10)
            assert page["stats"]["plan"] != "walk"
            return docs.info()["index"]["linking"] == building.NEARLY_DONE

        eventually(waits_with_its_links, 60)
        time.sleep(1)
        assert waits_with_its_links()
        docs.put(VECTORS[6000:6001], [6000])  # after which pages may differ anyway
        eventually(lambda: docs.info()["index"]["linked"] >= 6000)


def batch(rows):
    return Batch([*map(str, rows)], VECTORS[[*rows]], [b"{}"] * len(rows))


@pytest.fixture
def replica(tmp_path):
    with closing(Location(tmp_path / "test.db").open()) as store:
        store.create("c", 32, "l2", {})
        made = replica_of(store)
        put(made, batch(range(6000)))
        yield made


def test_writes_go_on_while_it_links(replica):
    rows = iter(range(6000, 7000))

    def write(progress):
        row = next(rows)
        put(replica, batch([row]))

    building.link(replica, "", write)
    last = next(rows) - 1
    assert last > 6050
    assert (replica.state.views[""].linked_rows, replica.state.rows.count) == (6000, last + 1)
    assert nearest(replica.state, [VECTORS[last]], k=1)[0][0] == [str(last)]


def test_linking_is_abandoned_when_a_rebuild_renumbers_the_rows(replica):
    def rebuild(progress):
        put(replica, batch(range(100)))
        building.rebuild(replica, replica.state.record, [""], lambda fraction: None)

    with pytest.raises(Abandoned):
        building.link(replica, "", rebuild)
    assert replica.state.views[""].unlinked == 6000


def test_linking_that_is_abandoned_frees_its_memory_at_once(replica):
    def stop(fraction):
        if fraction:
            raise Abandoned

    gc.collect()
    gc.disable()
    try:
        with suppress(Abandoned):
            building.link(replica, "", stop)
        assert not any(type(each) is Linking for each in gc.get_objects())
    finally:
        gc.enable()
