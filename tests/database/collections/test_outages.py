"""While the database cannot be written, writes get 503 and queries go on; then all recovers."""

import resource
import sys
from contextlib import contextmanager

import pytest

from tests.disks import filled, size_of_files, small_disk
from tests.rest import Api, clustered, eventually, packed, refusal
from tests.serving import Server

VECTORS = clustered(2000, 64)
NEW = [{"id": f"new-{i}", "vector": packed(vector + 1)} for i, vector in enumerate(VECTORS)]


def assert_unavailable(response):
    assert refusal(response)[:2] == (503, "storage_unavailable")
    assert response.headers["Retry-After"] == "1"


def assert_only_writes_fail(api, docs):
    for response in (
        docs.send("insert", points=NEW),
        docs.send("delete", filter={}),
        docs.send("metadata", filter={}, set={"a": 1}),
        api.post("/v1/collections", json={"name": "other", "dim": 1}),
    ):
        assert_unavailable(response)
    assert_unchanged(api, docs)


def assert_unchanged(api, docs):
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


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's files")
def test_with_no_file_allowed_to_grow(tmp_path):
    with Server(tmp_path) as server, Api(server) as api:
        docs = api.create(64)
        docs.put(VECTORS)
        with files_limited(server):
            assert_only_writes_fail(api, docs)
        assert_recovered(docs)


@pytest.mark.long
@pytest.mark.parametrize("workers", ["1", "2"])
def test_with_the_disk_full(workers, pytestconfig):
    """The log and the temporary folder are on that disk too."""
    with small_disk(pytestconfig) as disk:
        server = Server(disk, "--workers", workers, env={"TMPDIR": str(disk)})
        with server, Api(server) as api:
            docs = api.create(64)
            docs.put(VECTORS)
            with filled(disk):
                for response in (
                    docs.send("insert", points=NEW),
                    docs.send("metadata", filter={}, set={"a": 1}),
                    api.post("/v1/collections", json={"name": "other", "dim": 1}),
                ):
                    assert_unavailable(response)
                assert_unchanged(api, docs)
            assert_recovered(docs)


@pytest.mark.long
@pytest.mark.parametrize("workers", ["1", "2"])
def test_deleting_and_dropping_free_a_full_disk_again_and_again(workers, pytestconfig):
    vectors = clustered(3000, 512)
    more = [{"id": f"new-{i}", "vector": packed(vector)} for i, vector in enumerate(vectors[:300])]
    with small_disk(pytestconfig) as disk:
        server = Server(disk, "--workers", workers, env={"TMPDIR": str(disk)})
        with server, Api(server) as api:
            kept, docs = api.create(512), api.create(512)
            kept.put(vectors[:10])
            docs.put(vectors, metadata=[{"third": i % 3} for i in range(len(vectors))])
            for free, left in (
                (lambda: docs.call("delete", filter={"third": 0}), 2000),
                (lambda: docs.call("delete", ids=list(range(1, 3000, 3))), 1000),
                (docs.drop, None),
            ):
                before = size_of_files(server.data_dir, "*.db*")
                with filled(disk):
                    assert_unavailable(kept.send("insert", points=more))
                    free()
                    assert before - size_of_files(server.data_dir, "*.db*") > vectors.nbytes / 4
                    if left:
                        assert docs.call("count") == {"count": left}
                    assert kept.call("insert", points=more[:50])["count"] == 50
            server.restart()
            assert api.get(docs.path).status_code == 404
            assert kept.call("count") == {"count": 60}


@pytest.mark.long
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
