"""`--kills 24` is the long form."""

import time
from contextlib import closing

import pytest

from tests.database.shards.clusters import shards_of, worker_process
from tests.database.shards.load import Load
from tests.rest import clustered, eventually


@pytest.mark.long
def test_a_worker_killed_under_load_costs_only_503s_for_a_while(server, api, dask, pytestconfig):
    with Load(server, api) as load:
        for turn in range(max(1, pytestconfig.getoption("kills") // 3)):
            _, address = sorted(shards_of(dask, 4).items())[turn % 4]
            worker_process(dask, address).kill()
            killed_at = time.monotonic()
            load.until_refused()
            assert api.get("/readyz").status_code == 503
            index = load.docs.info()["index"]
            assert (index["state"], index["shards"]) == ("loading", 4)
            assert api.metrics()["orthoplex_points", load.docs.name] > 3000
            load.until_served()
            print(f"back after {time.monotonic() - killed_at:.1f} s")
            eventually(lambda: len(set(shards_of(dask, 4).values())) == 4)
    print("served:", dict(load.served), "refused:", dict(load.refused))
    assert "was lost with its worker" in server.output


@pytest.mark.long
def test_a_lost_shard_comes_back_from_its_own_files(server, api, dask):
    docs, vectors = api.create(64, index={"links": 0}), clustered(12_000, 64)
    docs.put(vectors)
    eventually(lambda: docs.info()["index"]["mapped_bytes"] > 0.9 * vectors.nbytes)
    with closing(server.location.open(create=False)) as store:
        snapshots = f"snapshots/shard-?-of-4/{store.find(docs.name).key:016x}.snapshot"
    eventually(lambda: len(list(server.data_dir.glob(snapshots))) == 4)  # each saves by itself
    worker_process(dask, min(shards_of(dask, 4).values())).kill()
    eventually(lambda: f"loaded '{docs.name}' from its snapshot" in server.output, 60)
    eventually(lambda: api.get("/readyz").is_success)
    assert docs.nearest_each(vectors[:100], k=1) == [[str(i)] for i in range(100)]
