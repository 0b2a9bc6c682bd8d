"""A server links its collections by itself, and keeps the links."""

import gc
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest

from orthoplex.client import Client
from orthoplex.database.filters.tree import HasId, Not
from orthoplex.database.query.narrowing import NarrowedRead
from orthoplex.database.query.ranking.by_vector import ByVector
from orthoplex.database.query.search.pipeline import Search
from orthoplex.database.query.search.tree import Ranking
from orthoplex.database.replica import building
from orthoplex.database.runtime.background import Abandoned
from orthoplex.database.state.recent_searches import RecentSearches
from orthoplex.index.links.linking import Linking
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch
from tests.database.in_process import nearest, put, read, replica_of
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


def batch(rows):
    return Batch([*map(str, rows)], VECTORS[[*rows]], [b"{}"] * len(rows))


@pytest.fixture
def replica(tmp_path):
    with closing(Location(tmp_path / "test.db").open()) as store:
        store.create("c", 32, "l2", {})
        made = replica_of(store)
        put(made, batch(range(6000)))
        yield made


@pytest.mark.parametrize("tenant", [None, Not(HasId(frozenset({"0"})))])
def test_pages_repeat_no_hit_though_links_arrive_between_them(tmp_path, tenant):
    vectors = np.random.default_rng(0).normal(size=(6000, 32)).astype(np.float32)
    with closing(Location(tmp_path / "test.db").open()) as store:
        store.create("c", 32, "l2", {})
        replica = replica_of(store)
        put(replica, Batch([*map(str, range(6000))], vectors, [b"{}"] * 6000))

        def pages(state, offset):
            space = state.schema.spaces[""]
            for query in vectors[:100] + vectors[100:200]:
                ranking = Ranking(ByVector(space, query.tobytes()), recall=0.1)
                search = Search(ranking, 10, offset=offset)
                found = read(state, NarrowedRead(search, tenant) if tenant else search)
                yield set(found.hits.points.ids)

        first = [*pages(replica.state, 0)]
        building.link(replica, "", lambda progress: None)
        assert not replica.state.views[""].unlinked
        forgetful = replace(replica.state, recent=RecentSearches())
        assert any(map(set.intersection, first, pages(forgetful, 10)))
        second, third = [*pages(replica.state, 10)], [*pages(replica.state, 20)]
        assert {len(a | b | c) for a, b, c in zip(first, second, third, strict=True)} == {30}

        put(replica, Batch([], vectors[:0], [], deleted=[*second[0]]))
        assert not second[0] & next(pages(replica.state, 10))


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
