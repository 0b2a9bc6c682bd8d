"""SQLite on a disk that really fills."""

import random
import shutil
import sqlite3
import uuid
from contextlib import closing

import numpy as np
import pytest

from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, Share, StorageError
from orthoplex.storage.sqlite import backend as sqlite
from tests.disks import filled, size_of_files, small_disk

DIM = 256


@pytest.fixture
def disk(pytestconfig):
    with small_disk(pytestconfig) as folder:
        yield folder


@pytest.fixture
def location(disk):
    return Location(disk / "test.db")


@pytest.fixture(autouse=True)
def little_patience_with_readers(monkeypatch):
    monkeypatch.setattr(sqlite, "READER_SECONDS_IF_FULL", 0.01, raising=False)


def write(store, key, ids=(), deleted=()):
    batch = Batch(ids, np.ones((len(ids), DIM), np.float32), [b"{}"] * len(ids), deleted)
    with store.writing(key) as opened:
        return opened.put(batch).record.position


def fill_up(store, key, rng):
    """Inserts until that is refused, and returns the ids that were acknowledged."""
    held = []
    while True:
        ids = [str(uuid.UUID(int=rng.getrandbits(128))) for _ in range(500)]
        try:
            write(store, key, ids)
        except StorageError as error:
            refusal = str(error)
            break
        held += ids
    assert refusal.endswith("disk is full")
    return held


def stored_ids(store, key):
    return set(store.changes(key, None).batch.ids)


def sql(location, query):
    with closing(sqlite3.connect(location.path)) as own:
        return own.execute(query).fetchall()


@pytest.mark.parametrize("how", ["drop", "delete all", "delete every other"])
def test_a_collection_that_filled_the_disk_makes_room_again_and_again(store, location, disk, how):
    rng, capacity = random.Random(0), shutil.disk_usage(disk).total / (4 * DIM)
    key, held = store.create("c", DIM, "l2", {}).key, []
    for _ in range(3):
        added = fill_up(store, key, rng)
        assert len(added) > capacity / 5
        held += added
        assert len(held) > capacity / 2
        assert stored_ids(store, key) == set(held)
        with filled(disk):
            if how == "drop":
                store.drop(key)
                store.reclaim()
                key, held = store.create("c", DIM, "l2", {}).key, []
            else:
                doomed = held if how == "delete all" else held[::2]
                version = write(store, key, deleted=doomed).version
                held = [] if how == "delete all" else held[1::2]
                assert shutil.disk_usage(disk).free > len(doomed) * 4 * DIM / 2
                store.purge(key, version)
                store.reclaim()
        assert (stored_ids(store, key), store.count(key)) == (set(held), len(held))
    assert sql(location, "PRAGMA integrity_check") == [("ok",)]


def test_a_database_that_was_closed_opens_on_a_full_disk_and_drops(location, disk):
    with closing(location.open()) as store:
        key = store.create("c", DIM, "l2", {}).key
        write(store, key, [str(i) for i in range(5000)])
    with filled(disk), closing(location.open()) as store:
        store.drop(key)
        store.reclaim()
        assert size_of_files(disk) < 300_000


def test_a_deletion_is_whole_even_while_its_rows_cannot_be_rewritten(store, location, disk):
    """A long reader keeps the log from being emptied, so the steps run out of room."""
    key, ids = store.create("c", DIM, "l2", {}).key, [str(i) for i in range(6000)]
    first = write(store, key, ids)
    with store.reading() as backup:
        backup.collections()
        with filled(disk):
            deletion = write(store, key, deleted=ids[10:])
    tombstones = "SELECT count(*) FROM orthoplex_points WHERE vector IS NULL"
    assert sql(location, tombstones)[0][0] < 5990
    write(store, key, ["5999"])

    def assert_whole(reader):
        assert (stored_ids(reader, key), reader.count(key)) == ({*ids[:10], "5999"}, 11)
        missed = [reader.changes(key, first, Share(n, 2)).batch for n in range(2)]
        assert sorted(id for part in missed for id in part.deleted) == sorted(ids[10:-1])
        later = reader.changes(key, deletion).batch
        assert (later.ids, later.deleted) == (["5999"], [])

    with closing(location.open()) as other:
        assert_whole(other)
        other.reclaim()
        assert sql(location, tombstones) == [(5989,)]
        assert_whole(other)


def test_a_drop_that_was_cut_short_is_finished_later(store, location, disk):
    key = store.create("c", DIM, "l2", {}).key
    write(store, key, [str(i) for i in range(6000)])
    with store.reading() as backup:
        backup.collections()
        with filled(disk):
            store.drop(key)
    assert store.collections() == []
    assert sql(location, "SELECT count(*) FROM orthoplex_points") != [(0,)]
    store.reclaim()
    assert size_of_files(disk) < 300_000


def test_a_scrub_with_no_room_says_so_and_can_be_repeated(store, disk):
    key = store.create("c", DIM, "l2", {}).key
    write(store, key, ["secret-id", *map(str, range(5000))])
    version = write(store, key, deleted=["secret-id"]).version
    with filled(disk), pytest.raises(StorageError, match="bytes free"):
        store.scrub(key, version)
    store.scrub(key, version)
    assert not any(b"secret-id" in path.read_bytes() for path in disk.iterdir())
