"""Calls of SQLite's driver that go around SQLAlchemy, and the errors of both."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from ..queries.direct import run
from ..records import DiskFull, StorageError

NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE)


def driver_of(connection: Connection) -> sqlite3.Connection:
    driver = connection.connection.driver_connection
    assert isinstance(driver, sqlite3.Connection)
    return driver


def begin(connection: Connection, statement: str) -> None:
    if not connection.in_transaction():
        connection.begin()  # which sends nothing, but makes SQLAlchemy pass on the commit
    run(connection, statement)


def number(connection: Connection, query: str) -> int:
    return int(run(connection, query)[0][0] or 0)


def database_bytes(connection: Connection) -> int:
    """As the open transaction leaves it, with the pages that are only in the log."""
    return number(connection, "PRAGMA page_count") * number(connection, "PRAGMA page_size")


def used_bytes(connection: Connection) -> int:
    """Without the free pages."""
    free = number(connection, "PRAGMA freelist_count") * number(connection, "PRAGMA page_size")
    return database_bytes(connection) - free


@contextmanager
def own_errors() -> Iterator[None]:
    try:
        yield
    except (DBAPIError, sqlite3.Error) as error:
        # SQLAlchemy's own text would carry the statement, and users' data.
        cause = error.orig if isinstance(error, DBAPIError) else error
        is_full = getattr(cause, "sqlite_errorcode", None) in NO_ROOM
        raise (DiskFull if is_full else StorageError)(f"SQLite: {cause}") from None
