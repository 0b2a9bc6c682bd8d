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
CLIENTS, TURNS = 10, 80  # eight write and two read, each so often in a quarter of the load
# A server's heap keeps tens of MiB that it has freed, and gives that back when writes stall for
# a second, as they do on a busy machine. That would hide a leak, or pass for one.
TIDY_HEAP = {"MALLOC_TRIM_THRESHOLD_": "65536", "MALLOC_MMAP_THRESHOLD_": "65536"}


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


def run_quarter(pool, servers, rngs, seconds):
    """Returns each server's usual memory, in MiB. A busy machine takes longer, and does as much."""
    processes = [psutil.Process(server.process.pid) for server in servers]
    ends_at, memory = time.monotonic() + seconds, []

    def client(number):
        act, checked = write if number < 8 else read, Counter()
        with Api(servers[number % 2]) as near, Api(servers[1 - number % 2]) as far:
            own, other = Remote(near, "shared"), Remote(far, "shared")
            while checked["turns"] < TURNS or time.monotonic() < ends_at:
                checked.update(act(own, other, rngs[number]), turns=1)
                memory.append([process.memory_info().rss for process in processes])
        return checked

    checked = sum(pool.map(client, range(CLIENTS)), Counter())
    assert checked["own writes"] > 0
    assert checked["filtered hits"] > 0
    return np.median(memory, axis=0) / 2**20


@pytest.mark.long
def test_two_servers_end_as_sql_does_and_their_memory_stays_level(location, tmp_path, pytestconfig):
    servers = [Server(tmp_path / name, location=location, env=TIDY_HEAP) for name in "ab"]
    seconds, rngs = pytestconfig.getoption("load_seconds"), [*map(random.Random, range(CLIENTS))]
    with ExitStack() as stack, ThreadPoolExecutor(CLIENTS) as pool:
        list(pool.map(stack.enter_context, servers))  # they start together, on an empty database
        apis = [stack.enter_context(Api(server)) for server in servers]
        metadata = [{"n": id % 10} for id in range(IDS)]
        apis[0].create(DIM, name="shared").put(VECTORS, metadata=metadata)
        quarters = np.array([run_quarter(pool, servers, rngs, seconds / 4) for _ in range(4)])

        record, expected = in_sql(location)
        for docs in (Remote(api, "shared") for api in apis):
            eventually(lambda docs=docs: docs.info()["version"] == record.version)
            assert in_memory(docs) == expected
            eventually(lambda docs=docs: docs.info()["index"]["asked"] == record.settings)
    assert not any("ERROR" in server.output for server in servers)
    print("MiB in each quarter:", quarters.T.round().tolist())
    assert (quarters[3] < 1.07 * quarters[1]).all()
