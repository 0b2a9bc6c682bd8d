"""Two servers under mixed load on one database. `--load-seconds 600` is the longest form."""

import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest

from tests.rest import Api, Remote, clustered, eventually, packed
from tests.serving import Server
from tests.storage.model import changed

DIM, IDS = 64, 5000
VECTORS = clustered(IDS, DIM)
PAUSE = 0.1  # seconds between one client's requests


def write(own, other, rng):
    """At times also reads its own write from the other server. Returns what it checked."""
    ids = rng.sample(range(IDS), rng.choice([1, 10, 300]))
    if (luck := rng.random()) < 0.6:
        own.put(VECTORS[ids] + rng.random(), ids, [{"n": rng.randrange(10)} for _ in ids])
    elif luck < 0.8:
        own.call("delete", ids=ids)
    elif luck < 0.97:
        own.call("metadata", ids=ids, set={"n": rng.randrange(10)})
    else:
        own.call("rebuild", index={"tables": rng.randint(4, 16)})
    if luck < 0.1:
        id, mark = f"own-{threading.get_ident()}", {"mark": rng.random()}
        version = own.put(VECTORS[:1], [id], [mark])["version"]
        assert other.call("get", ids=[id], min_version=version)["points"][0]["metadata"] == mark
    return {"own writes": luck < 0.1}


def read(own, _, rng):
    vector, filter = rng.choice(VECTORS), {"n": {"$lt": rng.randrange(10)}}
    own.nearest(vector)
    hits = own.call("query", vector=packed(vector), filter=filter)["hits"]
    assert all(hit["metadata"]["n"] < filter["n"]["$lt"] for hit in hits)
    rng.choice(
        [
            lambda: own.nearest_each(VECTORS[:20]),
            lambda: own.call("scroll", filter=filter, after=str(rng.randrange(IDS))),
            lambda: own.call("count", filter=filter),
            lambda: own.http.create(2, name=f"brief-{rng.random()}").drop(),
            own.http.metrics,
            own.info,
        ]
    )()
    return {"filtered hits": len(hits)}


def in_sql(location):
    with closing(location.open()) as store:
        changes = changed(store, store.find("shared").key, None)
    batch = changes.batch
    return changes.record, sorted(
        zip(batch.ids, map(packed, batch.vectors), batch.metadata, strict=True)
    )


def in_memory(docs):
    return [
        (point["id"], point["vector"], json.dumps(point["metadata"], separators=",:").encode())
        for point in docs.scrolled(encoding="base64")
    ]


def run_load(location, tmp_path, seconds):
    """Checks that both servers end as SQL does. Returns each one's memory at 40 moments."""
    done = threading.Event()
    servers = [Server(tmp_path / name, location=location) for name in "ab"]

    def client(number):
        act, rng = write if number < 8 else read, random.Random(number)
        checked = Counter()
        with Api(servers[number % 2]) as near, Api(servers[1 - number % 2]) as far:
            while True:
                checked.update(act(Remote(near, "shared"), Remote(far, "shared"), rng), turns=1)
                if done.wait(PAUSE):
                    return checked

    with ExitStack() as stack, ThreadPoolExecutor(10) as pool:
        list(pool.map(stack.enter_context, servers))  # they start together, on an empty database
        apis = [stack.enter_context(Api(server)) for server in servers]
        # With points from the start, so that the first filtered queries already have hits to check.
        apis[0].create(DIM, name="shared").put(VECTORS[:100], metadata=[{"n": 0}, {"n": 9}] * 50)
        clients, memory = pool.map(client, range(10)), []
        try:
            for _ in range(40):
                time.sleep(seconds / 40)
                memory.append([psutil.Process(s.process.pid).memory_info().rss for s in servers])
        finally:
            done.set()
        checked = sum(clients, Counter())
        print(dict(checked))
        assert checked["own writes"] > 0
        assert checked["filtered hits"] > 0

        record, expected = in_sql(location)
        for docs in (Remote(api, "shared") for api in apis):
            eventually(lambda docs=docs: docs.info()["version"] == record.version)
            assert in_memory(docs) == expected
            eventually(lambda docs=docs: docs.info()["index"]["asked"] == record.settings)
    assert not any("ERROR" in server.output for server in servers)
    return memory


@pytest.mark.long
@pytest.mark.parametrize(
    "location", ["sqlite", pytest.param("postgres", marks=pytest.mark.long)], indirect=True
)
def test_two_servers_and_eight_writers_end_as_sql_does(location, tmp_path):
    run_load(location, tmp_path, seconds=4)


@pytest.mark.long
def test_their_memory_stops_growing_once_the_collection_is_full(location, tmp_path, pytestconfig):
    memory = run_load(location, tmp_path, pytestconfig.getoption("load_seconds"))
    quarters = np.median(np.reshape(memory, (4, 10, 2)), axis=1) / 2**20
    print("MiB in each quarter:", quarters.T.round().tolist())
    assert (quarters[3] < 1.1 * quarters[1]).all()
