import itertools
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch
from tests.rest import Api, Remote, clustered, eventually


def settled(collection):
    """Its index, if that is not being rebuilt."""
    index = collection.info()["index"]
    return index if index["state"] == "ready" else None


@pytest.mark.long
def test_settings_are_replaced_when_given_and_kept_when_not(api):
    docs = api.create(16, index={"tables": 6, "seed": 3})
    docs.put(clustered(500, 16))
    kept = docs.call("rebuild", wait=True)["index"]
    assert (kept["tables"], kept["seed"], kept["state"]) == (6, 3, "ready")

    response = docs.send("rebuild", index={"family": "hyperplane"})
    assert response.status_code == 202
    replaced = eventually(lambda: settled(docs))
    assert (replaced["family"], replaced["seed"]) == ("hyperplane", 0)
    assert replaced["asked"] == {"family": "hyperplane"}
    assert docs.call("rebuild", index={}, wait=True)["index"]["family"] == "cross-polytope"


def test_deletions_start_a_rebuild_unasked(api):
    vectors = clustered(2000, 16)
    docs = api.create(16)
    docs.put(vectors)
    full = docs.info()["index"]["memory_bytes"]
    docs.call("delete", ids=list(range(100, 2000)))
    eventually(lambda: docs.info()["index"]["deleted"] == 0)
    assert docs.info()["index"]["memory_bytes"] < full / 4
    assert docs.nearest_each(vectors[:100], k=1) == [[str(i)] for i in range(100)]


@pytest.mark.long
def test_growth_starts_a_rebuild_unasked(server, api):
    docs = api.create(8)
    n = docs.info()["index"]["shards"]  # each decides by its own size
    built, few, many = 17_000 * n, 17_700 * n, 34_700 * n
    vectors = clustered(many, 8)
    docs.put(vectors[:built])
    docs.call("rebuild", wait=True)
    docs.put(vectors[built:few], range(built, few))  # else the doubling write itself would rebuild
    # In one write, larger than a request may be: a pause between two would start another rebuild.
    location = Location.of(server.env.get("ORTHOPLEX_DATABASE"), server.data_dir)
    with closing(location.open()) as store, store.writing(store.find(docs.name).key) as write:
        mark = len(server.output)
        write.put(Batch([*map(str, range(few, many))], vectors[few:], [b"{}"] * (many - few)))
    grown = re.compile(rf"rebuilt '{docs.name}' in .* \(growth\)")
    eventually(lambda: len(grown.findall(server.output, mark)) == n)
    rows = range(0, many, 400)
    found = docs.nearest_each(vectors[rows], k=1, min_version=write.record.version)
    assert found == [[str(i)] for i in rows]
    docs.drop()


def test_drift_starts_a_rebuild_unasked(server, api):
    docs = api.create(32, "cosine")
    n = docs.info()["index"]["shards"]
    docs.put(clustered(6000 * n, 32))
    docs.call("rebuild", wait=True)
    docs.put(clustered(500 * n, 32, seed=1) + 10, range(6000 * n, 6500 * n))  # too few for one
    assert docs.info()["index"]["drift"] > 1
    docs.put(clustered(1000 * n, 32, seed=2) + 10, range(6500 * n, 7500 * n))

    def reasons():
        return re.findall(rf"rebuilt '{docs.name}' in .* \((\w+)\)", server.output)

    eventually(lambda: len(reasons()) == 2 * n)
    assert reasons() == ["requested"] * n + ["drift"] * n
    assert docs.info()["index"]["drift"] < 0.1


@pytest.mark.long
def test_rebuilds_under_writes_and_queries_lose_nothing(server, api):
    base = clustered(8000, 32)
    docs = api.create(32)
    docs.put(base, metadata=[{"base": True}] * len(base))
    done = threading.Event()

    def write(own, prefix):
        """Each write must be seen at once. Returns the points that should remain."""
        rng, points = np.random.default_rng(ord(prefix)), {}
        for turn in itertools.count():
            ids = [f"{prefix}{i}" for i in rng.choice(200, 20, replace=False)]
            vectors = clustered(20, 32, seed=rng.integers(2**32))
            own.put(vectors, ids, [{"turn": turn}] * 20)
            own.call("delete", ids=ids[:5])
            points.update(zip(ids, vectors.tolist(), strict=True))
            points = {id: points[id] for id in points.keys() - ids[:5]}
            assert own.nearest(vectors[5], k=1) == [ids[5]]
            assert own.call("get", ids=ids[:5])["points"] == []
            if done.is_set():
                return points

    def query(own, _):
        for row in itertools.cycle(range(len(base))):
            assert own.nearest(base[row], k=1, filter={"base": True}) == [str(row)]
            if done.is_set():
                return {}

    def connected(work, prefix):
        with Api(server) as http:
            return work(Remote(http, docs.name), prefix)

    with ThreadPoolExecutor(3) as pool:
        results = pool.map(connected, [write, write, query], "abq")
        try:
            versions = [
                docs.call("rebuild", index={"seed": seed}, wait=True)["version"]
                for seed in range(6)
            ]
        finally:
            done.set()
        expected = {id: vector for points in results for id, vector in points.items()}

    assert versions[-1] > versions[0] + 6, "the writes did not overlap the rebuilds"
    written = docs.scrolled(filter={"turn": {"$exists": True}})
    assert {point["id"]: point["vector"] for point in written} == expected
    assert docs.info()["count"] == len(base) + len(expected)
    assert docs.nearest_each(expected.values(), k=1) == [[id] for id in expected]
