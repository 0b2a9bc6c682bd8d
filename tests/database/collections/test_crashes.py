"""`kill -9` amid inserts, deletes, rebuilds, linking and saves. `--kills 100` is the long form."""

import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import numpy as np
import psutil
import pytest

from tests.rest import Api, Remote, clustered, eventually
from tests.serving import Server

DIM, BALLAST = 64, 10_000  # points that only make rebuilds and snapshots take a while


def vector(id, turn):
    return np.random.default_rng([*id.encode(), turn]).standard_normal(DIM).astype(np.float32)


class Writer:
    """Writes ids of its own, and knows for each the turn that last wrote it."""

    def __init__(self, name):
        self.name, self.rng = name, random.Random(name)
        self.turn = 0
        self.acknowledged, self.attempted = {}, {}

    def write_until_killed(self, docs):
        with suppress(httpx.TransportError):
            while True:
                self.turn += 1
                count = self.rng.choice([1, 20, 300])
                ids = [f"{self.name}{i}" for i in self.rng.sample(range(600), count)]
                if self.rng.random() < 0.6:
                    self.attempted = self.acknowledged | dict.fromkeys(ids, self.turn)
                    metadata = [{"by": self.name, "turn": self.turn}] * count
                    docs.put([vector(id, self.turn) for id in ids], ids, metadata)
                else:
                    kept = self.acknowledged.keys() - ids
                    self.attempted = {id: self.acknowledged[id] for id in kept}
                    docs.call("delete", ids=ids)
                self.acknowledged = self.attempted

    def check(self, docs):
        """The write that was cut off is there whole or not at all, and all before it are."""
        points = list(docs.scrolled(filter={"by": self.name}))
        stored = {point["id"]: point["metadata"]["turn"] for point in points}
        assert stored in (self.acknowledged, self.attempted)
        vectors = [vector(id, turn) for id, turn in stored.items()]
        assert [point["vector"] for point in points] == [each.tolist() for each in vectors]
        assert docs.nearest_each(vectors, k=1) == [[id] for id in stored]
        self.acknowledged = self.attempted = stored


def rebuild_until_killed(docs):
    with suppress(httpx.TransportError):
        while True:
            docs.call("rebuild", wait=True)


@pytest.mark.long
@pytest.mark.parametrize("workers", ["1", "2"])
def test_kills_lose_no_acknowledged_write_and_leave_no_half_batch(
    location, tmp_path, pytestconfig, workers
):
    rng, writers, seen = random.Random(0), [Writer("a"), Writer("b")], Counter()
    server = Server(tmp_path, "--snapshot-seconds=1", "--workers", workers, location=location)

    def half_written():
        return any(server.data_dir.glob("snapshots/*.partial"))

    def connected(work):
        with Api(server) as own:
            work(Remote(own, "crashed"))

    with server, Api(server) as api:
        docs = api.create(DIM, name="crashed")
        docs.put(clustered(BALLAST, DIM))
        for kill in range(pytestconfig.getoption("kills")):
            moment = ("snapshot", "link", "rebuild", "write")[(kill + int(workers) // 2) % 4]
            if moment == "link":  # which waits for a pause in the writes
                docs.call("rebuild", index={"links": 0}, wait=True)
                docs.call("rebuild", index={}, wait=True)
            with ThreadPoolExecutor() as pool:
                works = [writer.write_until_killed for writer in writers if moment != "link"]
                running = pool.map(
                    connected, works + [rebuild_until_killed] * (moment == "rebuild")
                )
                try:
                    time.sleep(rng.uniform(0.1, 1) * (moment != "link"))
                    if moment == "snapshot":
                        eventually(half_written, pause=0.001)
                    if moment == "rebuild":
                        eventually(lambda: docs.info()["index"]["state"] == "rebuilding")
                    if moment == "link":
                        eventually(lambda: docs.info()["index"]["linking"], 60)
                finally:
                    processes = psutil.Process(server.process.pid).children()
                    server.kill()
                    for process in processes:
                        with suppress(psutil.NoSuchProcess):
                            process.kill()
                list(running)
            seen.update({f"kills at a {moment}": 1, "snapshots cut short": half_written()})
            server.start()
            seen["starts from a snapshot"] += "from its snapshot in" in server.output
            for writer in writers:
                writer.check(docs)
            assert docs.info()["count"] == BALLAST + sum(len(w.acknowledged) for w in writers)
    print(dict(seen), "writes:", sum(writer.turn for writer in writers))
