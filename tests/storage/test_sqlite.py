import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from orthoplex.storage.backup import back_up
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, StorageError
from orthoplex.storage.sqlite import backend as sqlite
from orthoplex.storage.sqlite import deletions, fillers
from orthoplex.storage.store import Store
from tests.disks import size_of_files
from tests.postgres import stopped

FULL = 2  # of PRAGMA synchronous
BATCH = Batch([str(i) for i in range(2000)], np.ones((2000, 256), np.float32), [b"{}"] * 2000)


@pytest.fixture
def location(sqlite_location):
    return sqlite_location


def test_commits_are_synced_to_a_write_ahead_log(store, database):
    with database.writing() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == FULL


def test_a_drop_gives_the_disk_space_back(store, tmp_path):
    def size():
        return sum(path.stat().st_size for path in tmp_path.iterdir())

    key = store.create("c", 256, "l2", {}).key
    with store.writing(key) as write:
        write.put(BATCH)
    assert size() > BATCH.vectors.nbytes
    store.drop(key)
    store.reclaim()
    assert size() < BATCH.vectors.nbytes / 5


def test_giving_space_back_lets_writers_in_once_a_steps_time_is_up(store, tmp_path, monkeypatch):
    gone, kept = (store.create(name, 256, "l2", {}).key for name in "ab")
    for key in gone, kept:
        with store.writing(key) as write:
            write.put(Batch(BATCH.ids[:100], BATCH.vectors[:100], BATCH.metadata[:100]))
    store.drop(gone)

    def free_pages(_=None):
        with closing(sqlite3.connect(tmp_path / "test.db", timeout=0)) as other:
            other.execute("BEGIN IMMEDIATE")
            seen.append(other.execute("PRAGMA freelist_count").fetchone()[0])

    seen = []
    monkeypatch.setattr(sqlite, "STEP_SECONDS", 0)
    monkeypatch.setattr(sqlite, "time", SimpleNamespace(monotonic=time.monotonic, sleep=free_pages))
    store.reclaim()
    free_pages()
    assert len(seen) > 20
    assert (seen, store.count(kept)) == ([*reversed(range(len(seen)))], 100)


@pytest.mark.parametrize("is_much_left", [True, False])
def test_a_drop_keeps_few_free_pages_unless_a_vacuum_will_follow(
    store, database, monkeypatch, is_much_left
):
    gone, kept = (store.create(name, 256, "l2", {}).key for name in "ab")
    for key in gone, kept:
        with store.writing(key) as write:
            write.put(BATCH)
    monkeypatch.setattr(sqlite, "QUICK_VACUUM_BYTES", (1 if is_much_left else 3) << 20)
    monkeypatch.setattr(sqlite, "FEW_FREE_PAGES", 50)
    store.drop(gone)
    with database.reading() as connection:
        free = connection.exec_driver_sql("PRAGMA freelist_count").scalar()
        assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
    assert (free <= 50, store.count(gone), store.count(kept)) == (is_much_left, 0, 2000)


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_huge_delete_is_given_back_from_short_lists_of_free_pages(
    store, database, location, monkeypatch, is_interrupted
):
    """SQLite searches that list for each page that it cuts off."""

    def give_back(connection, *progress, usual=sqlite._give_back_free_pages):
        lengths.append(connection.exec_driver_sql("PRAGMA freelist_count").scalar())
        if is_interrupted and len(lengths) == 1:
            raise KeyboardInterrupt
        return usual(connection, *progress)

    key, ids, lengths = store.create("c", 4096, "l2", {}).key, BATCH.ids[:100], []
    vectors = np.random.default_rng(0).random((100, 4096), np.float32)
    for batch in Batch(ids, vectors, BATCH.metadata[:100]), Batch.deleting(ids[:75], 4096):
        with store.writing(key) as write:
            write.put(batch)
    monkeypatch.setattr(fillers, "MANY_FREE_PAGES", 100)
    for name, value in {"FEW_FREE_PAGES": 20, "FIRST_STEP": 10, "STEP_SECONDS": 0}.items():
        monkeypatch.setattr(sqlite, name, value)
    monkeypatch.setattr(sqlite, "LOCK_POLL_SECONDS", 0)
    monkeypatch.setattr(sqlite, "_give_back_free_pages", give_back)
    with suppress(KeyboardInterrupt):
        store.reclaim()
    store.reclaim()
    assert max(lengths) < 110  # of the 300 that were freed
    assert location.path.stat().st_size < vectors.nbytes / 2
    with database.reading() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM orthoplex_parts").scalar() == 0
        assert connection.exec_driver_sql("PRAGMA freelist_count").scalar() == 0
        assert connection.exec_driver_sql("PRAGMA integrity_check").scalar() == "ok"
    with store.changes(key, None) as whole:
        assert [batch.vectors.tolist() for batch in whole.batches] == [vectors[75:].tolist()]


@pytest.mark.parametrize("name", ["test.db", "test.db-wal"])
def test_a_backup_does_not_take_the_place_of_the_database(store, tmp_path, name):
    store.create("c", 1, "l2", {})
    with pytest.raises(FileExistsError, match="belongs to a database"):
        back_up(store, tmp_path / name)
    with closing(Location(tmp_path / "test.db").open()) as again:
        assert again.find("c")


def test_a_full_database_refuses_a_write_whole(store, database):
    key = store.create("c", 256, "l2", {}).key
    with database.reading() as connection:
        connection.exec_driver_sql("PRAGMA max_page_count = 40")
    with pytest.raises(StorageError, match=r"disk is full$"), Store(database).writing(key) as write:
        write.put(BATCH)
    assert (store.count(key), store.find("c").version) == (0, 0)


def test_a_file_that_is_no_database_is_left_alone(tmp_path):
    path = tmp_path / "notes.db"
    path.write_text("not a database\n" * 100)
    with pytest.raises(StorageError, match="not a database"):
        Location(path).open()
    assert path.read_text() == "not a database\n" * 100


def test_a_path_is_taken_literally(tmp_path):
    path = tmp_path / "100% a?b#c.db"
    Location(path).open().close()
    assert list(tmp_path.iterdir()) == [path]


def test_a_copy_made_by_vacuum_into_is_served_in_wal_mode(store, location, tmp_path):
    key, copy = store.create("c", 256, "l2", {}).key, Location(tmp_path / "copy.db")
    with closing(sqlite3.connect(location.path)) as own:
        own.execute("VACUUM INTO ?", [str(copy.path)])
    with closing(copy.open()) as served, closing(sqlite3.connect(copy.path)) as own:
        assert own.execute("PRAGMA journal_mode").fetchall() == [("wal",)]
        with served.reading() as backup:
            backup.collections()
            with served.writing(key) as write:
                write.put(BATCH)


CHECKPOINTER = """
import pathlib, sys, numpy as np
from orthoplex.storage.sqlite import backend as sqlite
from orthoplex.storage.sqlite import deletions
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch
store = Location(pathlib.Path(sys.argv[1])).open()
for turn in range(10):
    ids = [f"{turn}-{i}" for i in range(10_000)]
    with store.writing(store.find("c").key) as write:
        write.put(Batch(ids, np.ones((len(ids), 1024), np.float32), [b"{}"] * len(ids)))
"""


def test_no_process_commits_while_another_checkpoints(store, location, monkeypatch):
    """SQLite would let it, and before 3.51.3 that can corrupt the file: its WAL-reset bug.

    Each batch is larger than the log may be, so its commit is followed by a checkpoint. Only a
    checkpoint makes the main file grow.
    """
    monkeypatch.setattr(sqlite, "BUSY_SECONDS", 0.3)
    store.create("c", 1024, "l2", {})
    size = location.path.stat().st_size
    with subprocess.Popen([sys.executable, "-c", CHECKPOINTER, location.path]) as other:
        try:
            while True:
                while location.path.stat().st_size == size:
                    assert other.poll() is None, "no checkpoint was caught"
                with stopped(other.pid), closing(sqlite3.connect(location.path)) as own:
                    time.sleep(0.05)
                    size = location.path.stat().st_size
                    [(pages,)] = own.execute("PRAGMA page_count")
                    if size < pages * sqlite.PAGE_BYTES:
                        with pytest.raises(StorageError, match="locked"):
                            store.create("during", 1, "l2", {})
                        break
        finally:
            other.kill()
    store.create("after", 1, "l2", {})


def test_a_small_database_keeps_a_small_reserve(location, tmp_path):
    with closing(location.open()) as store:
        key = store.create("c", 256, "l2", {}).key
        assert size_of_files(tmp_path) < 1 << 20
        with store.writing(key) as write:
            write.put(BATCH)
    assert 0 < size_of_files(tmp_path, "*-reserve") < 0.6 * location.path.stat().st_size


def test_settings_that_are_not_utf8_are_unreadable_and_no_more(store, database):
    store.create("c", 1, "l2", {})
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE orthoplex_collections SET settings = x'7bff' || ''")
    assert [record.settings for record in store.collections()] == [{"unreadable": "{\ufffd"}]


@pytest.mark.parametrize("statement", [deletions.BURY, deletions.BURY_PARTS])
def test_burying_a_point_looks_its_rows_up_by_id(store, database, statement):
    with database.reading() as connection:
        values = {"key": 1, "id": b"a", "version": 2}
        [step] = connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {statement}", values)
    assert "collection=? AND id=?" in step.detail
