"""The files in released/ were written by earlier releases, and must open for ever.

Each holds DEFINITIONS and POINTS. `python -m tests.storage.test_released NAME` adds today's.
"""

import shutil
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from orthoplex.server.local.replica import Replica
from orthoplex.storage import schema
from orthoplex.storage.backup import back_up, restore
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, Definition

RELEASED = Path(__file__).with_name("released")
DEFINITIONS = [
    Definition("empty", 1, "l1", {}, {}),
    Definition("songs", 2, "cosine", {"tables": 4, "projection": {"kind": "none"}}, {"own": True}),
]
POINTS = {
    "a": ([3.0, 4.0], b"{}"),
    "A\0é😀": ([-0.5, 2.0**-149], '{"title":"é\\u0000","n":1180591620717411303425}'.encode()),
    "9007199254740993": ([0.0, 2.0**127], b'{"tags":["jazz",null]}'),
}


def batch_of(points):
    vectors, metadata = zip(*points.values(), strict=True)
    return Batch(list(points), np.array(vectors, np.float32), metadata)


def release(name):
    with closing(Location(RELEASED / f"{name}.db").open()) as store:
        _, songs = (store.create(**vars(definition)) for definition in DEFINITIONS)
        first = batch_of(dict.fromkeys(["a", "deleted"], ([1, 1], b'{"old":true}')))
        for batch in (first, batch_of(POINTS), Batch.deleting(["deleted"], 2)):
            with store.writing(songs.key) as write:
                write.put(batch)
        back_up(store, RELEASED / f"{name}.backup")


def assert_holds_the_points_and_takes_more(store):
    records = sorted(store.collections(), key=lambda record: record.name)
    assert [record.definition for record in records] == DEFINITIONS
    assert [record.version for record in records] == [0, 3]
    batch = store.changes(records[1].key, None).batch
    stored = zip(batch.vectors.tolist(), batch.metadata, strict=True)
    assert dict(zip(batch.ids, stored, strict=True)) == POINTS

    replica = Replica(store, records[1])
    assert replica.write(lambda _: batch_of({"a": ([1, 0], b"{}")})).version == 4
    assert replica.state.view.count == store.count(records[1].key) == len(POINTS)


def test_the_newest_schema_is_among_them():
    assert (RELEASED / f"{schema.REVISION}.db").exists()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.db")), ids=lambda path: path.name)
def test_a_released_database_opens(path, tmp_path):
    with closing(Location(Path(shutil.copy(path, tmp_path))).open()) as store:
        assert_holds_the_points_and_takes_more(store)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.backup")), ids=lambda path: path.name)
def test_a_released_backup_is_restored(path, store):
    restore(store, path)
    assert_holds_the_points_and_takes_more(store)


if __name__ == "__main__":
    release(sys.argv[1])
