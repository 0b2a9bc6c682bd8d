"""While the database cannot be written, writes get 503 and queries go on; then all recovers."""

import os
import resource
import shutil
import sys
import tempfile
from contextlib import contextmanager

import pytest

from tests.server.api import Api, clustered, eventually, packed, refusal
from tests.serving import Server

VECTORS = clustered(2000, 64)
NEW = [{"id": f"new-{i}", "vector": packed(vector + 1)} for i, vector in enumerate(VECTORS)]


def assert_only_writes_fail(api, docs):
    for response in (
        docs.send("insert", points=NEW),
        docs.send("delete", filter={}),
        docs.send("metadata", filter={}, set={"a": 1}),
        api.post("/v1/collections", json={"name": "other", "dim": 1}),
    ):
        assert refusal(response)[:2] == (503, "storage_unavailable")
        assert response.headers["Retry-After"] == "1"
    assert docs.nearest(VECTORS[5], k=1) == ["5"]
    assert api.metrics()["orthoplex_points", docs.name] == len(VECTORS)
    assert docs.call("count", filter={"a": None}) == {"count": len(VECTORS)}
    assert (docs.info()["version"], api.get("/readyz").status_code) == (1, 200)


def assert_recovered(docs):
    assert docs.call("insert", points=NEW) == {"count": len(NEW), "version": 2}
    assert docs.nearest_each([VECTORS[5], VECTORS[5] + 1], k=1) == [["5"], ["new-5"]]


@contextmanager
def files_limited(server):
    """Only the log is still small enough to be written."""
    usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (16_384, usual[1]))
    yield
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)


@contextmanager
def disk_filled(server):
    with tempfile.TemporaryFile(dir=server.data_dir) as filler:
        os.posix_fallocate(filler.fileno(), 0, shutil.disk_usage(server.data_dir).free)
        yield


def assert_outlasts(outage, server):
    with server, Api(server) as api:
        docs = api.create(64)
        docs.put(VECTORS)
        with outage(server):
            assert_only_writes_fail(api, docs)
        assert_recovered(docs)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
def test_with_no_file_allowed_to_grow(tmp_path):
    assert_outlasts(files_limited, Server(tmp_path))


@pytest.mark.parametrize("workers", ["1", "2"])
def test_with_the_disk_full(workers, small_disk):
    """The log and the temporary folder are on that disk too."""
    with tempfile.TemporaryDirectory(dir=small_disk) as folder:
        server = Server(folder, "--workers", workers, env={"TMPDIR": small_disk})
        assert_outlasts(disk_filled, server)


def test_with_postgres_stopped(postgres, postgres_location, tmp_path):
    with Server(tmp_path, location=postgres_location) as server, Api(server) as api:
        docs = api.create(64)
        docs.put(VECTORS)
        postgres.stop()
        try:
            assert_only_writes_fail(api, docs)
            eventually(lambda: api.metrics()["orthoplex_follower_lag_seconds",] > 0.5)
            assert api.metrics()["orthoplex_database_up",] == 0
        finally:
            postgres.start()
        assert_recovered(docs)
        eventually(lambda: api.metrics()["orthoplex_database_up",] == 1)
    assert "of-postgres" not in server.output
