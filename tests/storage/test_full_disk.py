"""SQLite on a disk that really fills."""

import random
import shutil
import sqlite3
import uuid
from contextlib import closing

import numpy as np
import pytest

from orthoplex.storage.location import Location
from orthoplex.storage.records import METADATA_PART, Batch, Share, StorageError
from orthoplex.storage.sqlite import backend as sqlite
from tests.disks import filled, size_of_files, small_disk
from tests.storage.model import batch_of, changed, put, stored
from tests.storage.test_released import RELEASED

DIM = 256


@pytest.fixture
def disk(pytestconfig):
    with small_disk(pytestconfig) as folder:
        yield folder


@pytest.fixture
def location(disk):
    return Location(disk / "test.db")


@pytest.fixture
def empty_size(tmp_path):
    """Of the files of an open database that has never held a collection."""
    with closing(Location(tmp_path / "empty.db").open()) as store:
        store.reclaim()
        return size_of_files(tmp_path)


@pytest.fixture(autouse=True)
def little_patience_with_readers(monkeypatch):
    monkeypatch.setattr(sqlite, "READER_SECONDS_IF_FULL", 0.01, raising=False)


def write(store, key, ids=(), deleted=()):
    batch = Batch(ids, np.ones((len(ids), DIM), np.float32), [b"{}"] * len(ids), deleted)
    with store.writing(key) as opened:
        return opened.put(batch).position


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
    return set(changed(store, key, None).batch.ids)


def sql(location, query):
    with closing(sqlite3.connect(location.path)) as own:
        return own.execute(query).fetchall()


@pytest.mark.long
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


def test_a_database_that_was_closed_opens_on_a_full_disk_and_drops(location, disk, empty_size):
    with closing(location.open()) as store:
        key = store.create("c", DIM, "l2", {}).key
        write(store, key, [str(i) for i in range(5000)])
    with filled(disk), closing(location.open()) as store:
        store.drop(key)
        store.reclaim()
        assert size_of_files(disk) <= empty_size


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
        missed = [changed(reader, key, first, Share(n, 2)).batch for n in range(2)]
        assert sorted(id for part in missed for id in part.deleted) == sorted(ids[10:-1])
        later = changed(reader, key, deletion).batch
        assert (later.ids, later.deleted) == (["5999"], [])

    with closing(location.open()) as other:
        assert_whole(other)
        other.reclaim()
        assert sql(location, tombstones) == [(5989,)]
        assert_whole(other)


def test_a_drop_that_was_cut_short_is_finished_later(store, location, disk, empty_size):
    key = store.create("c", DIM, "l2", {}).key
    write(store, key, [str(i) for i in range(6000)])
    with store.reading() as backup:
        backup.collections()
        with filled(disk):
            store.drop(key)
    assert store.collections() == []
    assert sql(location, "SELECT count(*) FROM orthoplex_points") != [(0,)]
    store.reclaim()
    assert size_of_files(disk) <= empty_size


def test_a_scrub_with_no_room_says_so_and_can_be_repeated(store, disk):
    key = store.create("c", DIM, "l2", {}).key
    write(store, key, ["secret-id", *map(str, range(5000))])
    version = write(store, key, deleted=["secret-id"]).version
    with filled(disk), pytest.raises(StorageError, match="bytes free"):
        store.scrub(key, version)
    store.scrub(key, version)
    assert not any(b"secret-id" in path.read_bytes() for path in disk.iterdir())


@pytest.mark.long
@pytest.mark.parametrize("how", ["drop", "delete every other"])
def test_named_vectors_that_filled_the_disk_give_their_room_back(store, location, disk, how):
    key, held = store.create("c", 0, "l2", {}).key, {}

    def point():  # each vector is long enough to have a tail
        return {METADATA_PART: b"{}", 2: random.randbytes(4 * DIM), 3: random.randbytes(4 * DIM)}

    def insert_for_ever():
        while True:
            points = {str(len(held) + i): point() for i in range(500)}
            put(store, key, batch_of(points, 0))
            held.update(points)

    with pytest.raises(StorageError, match="disk is full"):
        insert_for_ever()
    doomed = list(held)[:: 1 if how == "drop" else 2]
    with filled(disk):
        if how == "drop":
            store.drop(key)
            store.reclaim()
        else:
            put(store, key, Batch.deleting(doomed, 0))
            assert stored(store, key) == {id: held[id] for id in list(held)[1::2]}
        assert shutil.disk_usage(disk).free > 0.75 * len(doomed) * 8 * DIM > 4e6
    left = 2 * (len(held) - len(doomed))
    assert sql(location, "SELECT count(*) FROM orthoplex_parts") == [(left,)]
    assert sql(location, "SELECT count(*) FROM orthoplex_tails") == [(left,)]


def test_an_older_database_is_upgraded_on_a_full_disk(location, disk):
    shutil.copy(RELEASED / "0001.db", location.path)
    (disk / "test.db-reserve").write_bytes(bytes(location.path.stat().st_size))
    with closing(sqlite3.connect(location.path)) as reader:  # so opening needs no new file
        reader.execute("SELECT * FROM orthoplex_commits").fetchall()
        with filled(disk), closing(location.open()) as store:
            assert (store.count(store.find("songs").key), store.aliases()) == (3, {})
