import numpy as np
import pytest

from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, StorageError
from orthoplex.storage.store import Store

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
