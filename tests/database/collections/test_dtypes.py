"""What float16 and uint8 vectors take in SQL and in backups, and that they come back whole."""

import shutil
from contextlib import closing

import numpy as np
import pytest

import orthoplex
from orthoplex.storage.backup import back_up, restore
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch
from tests.rest import clustered
from tests.serving import database_url
from tests.storage.model import put, stored

DIM = 768
IDS = [f"{i:04}" for i in range(2100)]  # enough for a snapshot
VECTORS = clustered(len(IDS), DIM)
BYTES = np.clip(128 + 30 * VECTORS[:, :5], 0, 255).round()
NAMED = {
    "bytes": {"dim": 5, "metric": "l2", "dtype": "uint8"},
    "multi": {"kind": "multi", "dim": 3, "dtype": "float16"},
}


def assert_whole(db):
    expected = VECTORS.astype(np.float16)
    expected[0] = -expected[0]
    points = db.get("c", IDS, include=["vector", "vectors"])
    assert np.array_equal(points.vectors, expected)
    assert np.array_equal([p.vectors["bytes"] for p in points], BYTES)
    multi = VECTORS[:, :6].reshape(-1, 2, 3).astype(np.float16)
    assert np.array_equal([p.vectors["multi"] for p in points], multi)
    assert db.query("c", VECTORS[9], k=1).ids == [IDS[9]]


def test_they_take_their_own_size_and_outlast_restarts_and_a_restore(location, tmp_path):
    def opened():
        return orthoplex.open(database_url(location), data_dir=tmp_path / "files")

    with opened() as db:
        db.create_collection("c", DIM, dtype="float16", vectors=NAMED)
        db.insert(
            "c", IDS, {"": VECTORS, "bytes": BYTES, "multi": VECTORS[:, :6].reshape(-1, 2, 3)}
        )
        db.set_vectors("c", IDS[:1], -VECTORS[:1])
        assert_whole(db)
    files = (tmp_path / "files" / "snapshots").rglob("*")
    assert 0.5 < sum(each.stat().st_size for each in files) / VECTORS.nbytes < 0.8
    for _ in ("from the snapshot", "from SQL"):
        with opened() as db:
            assert_whole(db)
        shutil.rmtree(tmp_path / "files")
    with closing(location.open()) as store:
        for point in stored(store, store.find("c").key).values():
            assert sorted(map(len, point.values())) == [len(b"{}"), 5, 2 * 6, 2 * DIM]
        back_up(store, backup := tmp_path / "backup")
    assert backup.stat().st_size < 0.55 * VECTORS.nbytes
    with closing(Location.of(None, tmp_path / "restored").open()) as store:
        restore(store, backup)
    with orthoplex.open(tmp_path / "restored") as db:
        assert_whole(db)


@pytest.mark.parametrize(("datatype", "vector"), [("float16", [0.1, 1e9]), ("uint8", [7, 255])])
def test_a_datatype_that_an_earlier_release_stored_as_float32_stays_so(tmp_path, datatype, vector):
    properties, vectors = {"qdrant_vectors": {"1": {"datatype": datatype}}}, np.float32([vector])
    with closing(Location.of(None, tmp_path).open()) as store:
        put(store, store.create("c", 2, "l2", {}, properties).key, Batch(["a"], vectors, [b"{}"]))
    with orthoplex.open(tmp_path) as db:
        db.insert("c", ["b"], vectors)
        assert db.get_collection("c").dtype == "float32"
        assert np.array_equal(db.get("c", ["a", "b"]).vectors, [*vectors] * 2)
