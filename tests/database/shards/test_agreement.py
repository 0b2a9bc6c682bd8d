"""One process, and 1, 2 and 4 shards, all on one database, give the same answers."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest

from tests.database.shards.clusters import shards_of, without_dask
from tests.reference import distances
from tests.rest import Api, Remote, clustered, eventually, packed
from tests.serving import Server

RNG = np.random.default_rng(0)
GRID = RNG.integers(1, 5, (1500, 5))  # 1,024 places, so that ties and copies abound
GRID[0] = 5  # and one with no copy
IDS = [str(i) if i % 3 else f"é{i}" for i in range(len(GRID))]
VECTORS, QUERIES = np.split(clustered(12_200, 32), [12_000])


@pytest.fixture(scope="module")
def apis(server, api, dask, tmp_path_factory):
    """By their number of shards. 0 is the plain server, and "twin" shares the 4 shards."""
    folder = tmp_path_factory.mktemp
    others = {
        0: Server(folder("plain"), env=without_dask(folder("site")), location=server.location),
        1: server.front(folder("one"), 1),
        2: server.front(folder("two"), 2),
        "twin": server.front(folder("twin"), 4),
    }
    with ExitStack() as stack:
        with ThreadPoolExecutor() as pool:
            list(pool.map(stack.enter_context, others.values()))
        yield {4: api} | {n: stack.enter_context(Api(other)) for n, other in others.items()}
    eventually(lambda: not shards_of(dask, 1) and not shards_of(dask, 2))
    assert len(shards_of(dask, 4)) == 4
    assert not any("Traceback" in other.output for other in others.values())


def answers(apis, docs, route, **body):
    """The plain server's, once those of the shards have been found equal to it."""
    found = {}
    for shards in (0, 1, 2, 4):
        answer = Remote(apis[shards], docs.name).send(route, min_version=docs.version, **body)
        found[shards] = json.loads(answer.text, object_hook=lambda o: o | {"stats": None})
        assert found[shards] == found[0], (shards, route, body)
    return found[0]


@pytest.fixture(scope="module", params=["cosine", "l2", "dot", "l1"])
def grid(apis, request):
    docs = apis[4].create(5, request.param)
    longest = 8000 if request.param == "l2" else 0  # too much to send before the merge
    docs.put(GRID, IDS, [{"n": i % 7, "text": "x" * longest * (i % 2)} for i in range(len(GRID))])
    docs.call("delete", filter={"n": 6})
    docs.version = docs.call("metadata", ids=IDS[:40], set={"n": 9})["version"]
    docs.metric = request.param
    yield docs
    docs.drop()


def test_exact_answers_equal_one_processs(apis, grid):
    query = {"vector": [1, 3, 2, 4, 2.5], "exact": True, "include": []}
    assert len(answers(apis, grid, "query", **query, k=10_000)["hits"]) == 1286
    for options in [
        {"k": 1},
        {"k": 37, "filter": {"n": {"$in": [2, 9]}}, "include": ["metadata", "vector"]},
        {"k": 50, "max_distance": {"cosine": 0.01, "l2": 1.2, "dot": -48, "l1": 1.5}[grid.metric]},
        {"vector": None, "id": IDS[3], "k": 20},
    ]:
        assert answers(apis, grid, "query", **query | options)["hits"]
    assert "error" in answers(apis, grid, "query", id=IDS[6])
    batch = {"vectors": GRID[:60].tolist(), "exact": True, "include": []}
    assert len(answers(apis, grid, "query/batch", **batch)["results"]) == 60


@pytest.mark.parametrize("grid", ["l2"], indirect=True)
def test_every_other_read_equals_one_processs(apis, grid):
    large = {"exact": True, "k": 600, "include": ["metadata", "vector"]}  # fetched after the merge
    assert len(answers(apis, grid, "query", id=IDS[0], **large)["hits"]) == 600
    assert answers(apis, grid, "query/batch", vectors=GRID[:2].tolist(), **large)["results"]
    assert len(answers(apis, grid, "get", ids=[*IDS[20::-1], "none", IDS[3]])["points"]) == 18
    assert answers(apis, grid, "count", filter={"n": 9})["count"] == 35
    assert answers(apis, grid, "scroll", after="77", limit=40, filter={"n": 2})["next"]
    assert answers(apis, grid, "scroll", after="é9", include=[])["next"] is None
    for place, found in ((GRID[0], IDS[0]), (GRID[0] + 1, None)):
        hit = answers(apis, grid, "near", vector=place.tolist(), radius=0.1, success=1)["hit"]
        assert (hit and hit["id"]) == found
    pairs = answers(apis, grid, "duplicates", radius=1, recall=1)
    assert (len(pairs["pairs"]) > 5000, pairs["truncated"]) == (True, False)

    path, body = f"/collections/{grid.name}/points/scroll", {"offset": 1450, "limit": 40}
    pages = [apis[n].post(path, json=body).json()["result"] for n in (0, 1, 2, 4)]
    assert pages[0]["next_page_offset"].startswith("é")
    assert pages == [pages[0]] * 4


@pytest.mark.parametrize("shards", [1, 2, 4])
def test_recall_is_as_asked(apis, spread, shards):
    docs = Remote(apis[shards], spread.name)
    truths = [{*map(str, np.argsort(distances(VECTORS, q, "cosine"))[:10])} for q in QUERIES]
    for recall in (0.8, 0.95, 0.99):
        found = docs.nearest_each(QUERIES, recall=recall, min_version=spread.version)
        assert (
            np.mean([len(t & {*ids}) / 10 for t, ids in zip(truths, found, strict=True)]) >= recall
        )
    assert docs.info()["index"]["shards"] == shards


@pytest.fixture(scope="module")
def spread(apis):
    docs = apis[2].create(32, "cosine")
    docs.version = docs.put(VECTORS, metadata=[{"n": i % 3} for i in range(12_000)])["version"]
    yield docs
    docs.drop()


def test_queries_that_travel_together_each_get_their_own_answer(apis, dask, spread):
    def count_queries_a_trip():
        from orthoplex.database.query.ranking.nearest import Nearest

        def counted(self, *arguments):
            Nearest.sizes.append(len(self.queries))
            return Nearest.uncounted(self, *arguments)

        Nearest.sizes, Nearest.uncounted, Nearest._search = [], Nearest._search, counted

    def stop_counting():
        from orthoplex.database.query.ranking.nearest import Nearest

        Nearest._search = Nearest.uncounted
        return max(Nearest.sizes)

    def ask(i):
        target = {"id": i if i % 20 else "none"} if i % 4 == 0 else {"vector": packed(VECTORS[i])}
        options = {"k": 3 + i % 2, "filter": {"n": i % 3} if i % 5 == 0 else None}
        answer = docs.send("query", **target, **options).json()
        return answer.get("hits") or answer["error"]["code"]

    docs = Remote(apis[4], spread.name)
    docs.settle()
    alone = [ask(i) for i in range(80)]
    dask.run(count_queries_a_trip)
    with ThreadPoolExecutor(20) as pool:
        together = list(pool.map(ask, range(80)))
    assert min(dask.run(stop_counting).values()) > 1
    assert together == alone
    assert alone.count("point_not_found") == 4


def test_front_servers_share_one_set_of_shards_spread_over_the_workers(apis, dask):
    placed = shards_of(dask, 4)
    assert len(placed) == len(set(placed.values())) == 4


@pytest.mark.long
def test_a_write_is_seen_whole_or_not_at_all_while_several_servers_write(apis):
    name, ids = apis[4].create(1).name, list(range(24))
    Remote(apis[4], name).put([[0]] * 24, ids, [{"turn": 0}] * 24)

    def write(own, other):
        for turn in range(1, 7):
            docs = Remote(apis[own], name)
            if turn % 3:
                written = docs.put([[turn]] * 24, ids, [{"turn": f"{own} {turn}"}] * 24)
            else:
                written = docs.call("metadata", filter={}, set={"turn": f"{own} {turn}"})
            assert written["count"] == 24
            there = Remote(apis[other], name)
            there.call("count", min_version=written["version"])
            assert there.info()["version"] >= written["version"]

    def read(own):
        docs, seen = Remote(apis[own], name), set()
        while not all(writer.done() for writer in writers):
            hits = docs.call("query", vector=[0], k=30, min_version=1)["hits"]
            for points in (hits, docs.call("scroll")["points"]):
                [turn] = {point["metadata"]["turn"] for point in points}
                assert len(points) == 24
                seen.add(turn)
            time.sleep(0.02)
        return seen

    with ThreadPoolExecutor(5) as pool:
        writers = [pool.submit(write, *pair) for pair in [(4, "twin"), ("twin", 4), (0, 2)]]
        assert all(len(seen) > 1 for seen in pool.map(read, [4, "twin"]))
        for writer in writers:
            writer.result()
    assert Remote(apis[4], name).call("count", min_version=19) == {"count": 24}


def test_a_rebuild_reaches_every_shard_and_is_counted(apis, spread):
    docs, counter = Remote(apis[4], spread.name), ("orthoplex_rebuilds_total", "requested")
    before = apis[4].metrics().get(counter, 0)
    index = docs.call("rebuild", index={"tables": 3, "polytope_dim": 4}, wait=True)["index"]
    assert (index["tables"], index["segments"], index["state"]) == (3, 4, "ready")
    eventually(lambda: Remote(apis[2], spread.name).info()["index"]["tables"] == 3)
    eventually(lambda: apis[4].metrics().get(counter, 0) >= before + 4)
