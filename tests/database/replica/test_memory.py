"""Running out of memory is a 503 that changes nothing, and there is always a way back."""

import resource
import shutil
import sys
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from tests.rest import Api, clustered, eventually, packed, refusal
from tests.serving import Server

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="limits another process")

MIB = 1 << 20


@contextmanager
def capped(server, room):
    """Yields the limit on the server's address space."""
    process = psutil.Process(server.process.pid)
    usual, limit = process.rlimit(resource.RLIMIT_AS), process.memory_info().vms + room
    process.rlimit(resource.RLIMIT_AS, (limit, usual[1]))
    yield limit
    if process.is_running():
        process.rlimit(resource.RLIMIT_AS, usual)


@pytest.mark.long
def test_settings_that_do_not_fit_give_way_to_the_defaults(tmp_path):
    vectors = clustered(50_000, 8)
    with Server(tmp_path) as server, Api(server) as api:
        docs = api.create(8)
        docs.put(vectors)
        docs.call("rebuild", wait=True)
        with capped(server, 400 * MIB) as limit:
            failed = docs.send("rebuild", index={"tables": 4096}, wait=True)
            assert refusal(failed)[:2] == (503, "rebuild_failed")
        server.limits = {resource.RLIMIT_AS: limit}
        for source in ("its snapshot", "SQL", "its snapshot"):  # the first has the old index
            server.stop()
            if source == "SQL":
                shutil.rmtree(server.data_dir / "snapshots")
            server.start()
            assert docs.nearest(vectors[7], k=1) == ["7"]
            assert "default settings" in eventually(lambda: docs.info()["index"]["error"])
            index = docs.info()["index"]
            assert (index["tables"], index["asked"]) == (32, {"tables": 4096})
            eventually(lambda source=source: f"from {source} in" in server.output)
        index = docs.call("rebuild", index={}, wait=True)["index"]
        assert (index["asked"], index["error"]) == ({}, None)


@pytest.mark.long
def test_a_write_that_does_not_fit_is_refused_and_not_stored(tmp_path):
    vector = packed(np.ones(4096))
    with Server(tmp_path) as server, Api(server) as api:
        docs, count = api.create(4096), 0

        def insert():
            return docs.send(
                "insert", points=[{"id": count + i, "vector": vector} for i in range(50)]
            )

        count += insert().json()["count"]
        with capped(server, 100 * MIB):
            while (answer := insert()).is_success:
                count += 50
                assert count < 20_000
            assert refusal(answer)[:2] == (503, "out_of_memory")
            assert docs.call("count") == {"count": count}
        assert insert().json() == {"count": 50, "version": count // 50 + 1}


@pytest.mark.long
def test_evaluate_needs_little_memory_whatever_its_k(tmp_path):
    vectors = clustered(300, 4)
    with Server(tmp_path) as server, Api(server) as api:
        docs = api.create(4)
        docs.put(vectors)
        with capped(server, 150 * MIB):
            measured = docs.call("evaluate", vectors=[*map(packed, vectors)] * 10, k=10_000)
        assert (measured["queries"], measured["k"], measured["recall"]) == (3000, 10_000, 1)


@pytest.mark.long
def test_memory_returns_to_near_where_it_began_after_a_drop(tmp_path):
    vectors = clustered(30_000, 768)
    with Server(tmp_path) as server, Api(server) as api:
        process = psutil.Process(server.process.pid)
        before = process.memory_info().rss
        docs = api.create(768, index={"links": 0})
        docs.put(vectors, metadata=[{"text": "x" * 1000}] * len(vectors))
        assert docs.nearest(vectors[7], k=1) == ["7"]
        assert process.memory_info().rss > before + 40 * MIB
        docs.drop()
        eventually(lambda: process.memory_info().rss < before + 30 * MIB, 60)
