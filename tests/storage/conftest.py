from contextlib import closing

import pytest

from orthoplex.storage.sqlite import SqliteDatabase
from orthoplex.storage.store import Store


@pytest.fixture
def open_database(tmp_path):
    """Opens one database again at each call, as another process would."""
    return lambda: SqliteDatabase(tmp_path / "test.db")


@pytest.fixture
def store(open_database):
    with closing(Store(open_database())) as opened:
        yield opened
