"""The SQLite backend: one file, in WAL mode, synced at every commit."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import chain
from pathlib import Path

from sqlalchemy import URL, Connection, bindparam, create_engine, event
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import DBAPIError

from .database import PointRow
from .records import StorageError
from .schema import points

BUSY_SECONDS = 30  # how long to wait for another process's write

# The driver gives up the interpreter lock at each statement, and under load waits to get it back.
# So a statement carries many rows: this many stay under the 999 parameters of an old SQLite.
ROWS_A_STATEMENT = 128

FILE_PRAGMAS = (
    "page_size = 16384",  # 4 KiB pages hold only two 384-number points, and are slower to fill
    "auto_vacuum = INCREMENTAL",
    "journal_mode = WAL",
)
CONNECTION_PRAGMAS = (
    "synchronous = FULL",
    "fullfsync = ON",  # on macOS a plain fsync does not reach the disk
    "secure_delete = FAST",  # some builds default to rewriting every freed page
    "cache_size = -16384",  # KiB: holds a usual batch, so that no page is written twice
    "wal_autocheckpoint = 2048",  # pages: 32 MiB
    "journal_size_limit = 67108864",
)


class SqliteDatabase:
    def __init__(self, path: Path) -> None:
        # SQLite lets in one writer, and others poll. Within a process they queue here instead.
        self._writer = threading.Lock()
        self._engine = create_engine(
            URL.create("sqlite", database=str(path)),
            connect_args={"timeout": BUSY_SECONDS, "isolation_level": None},
            max_overflow=-1,
            pool_use_lifo=True,  # the connection last used has the warm cache
        )
        event.listen(self._engine, "connect", _configure)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with _own_errors(), self._engine.connect() as connection:
            connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        with self._writer, _own_errors(), self._engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        self._prepare_file()
        with self.writing() as connection:
            yield connection

    def upsert_points(self, connection: Connection, rows: Sequence[PointRow]) -> None:
        start = 0
        while left := len(rows) - start:
            size = min(ROWS_A_STATEMENT, 1 << (left.bit_length() - 1))  # few shapes to prepare
            values = tuple(chain.from_iterable(rows[start : start + size]))
            connection.exec_driver_sql(_upsert_statement(size), values)
            start += size

    def reclaim(self) -> None:
        with self._writer, _own_errors(), self._engine.connect() as connection:
            connection.detach()  # so that no one inherits its impatience with long readers
            connection.connection.executescript(
                "PRAGMA incremental_vacuum; PRAGMA busy_timeout = 100;"
                "PRAGMA wal_checkpoint(TRUNCATE)"
            )

    def erase_remnants(self, key: int) -> None:
        with self._writer, _own_errors(), self._engine.connect() as connection:
            connection.detach()
            connection.connection.executescript("VACUUM; PRAGMA busy_timeout = 5000")
            if connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar():
                raise StorageError("deleted data cannot be erased while a long read is under way")

    def close(self) -> None:
        self._engine.dispose()

    def _prepare_file(self) -> None:
        """SQLite does not wait for the lock that turning WAL on needs, so this does."""
        deadline = time.monotonic() + BUSY_SECONDS
        while True:
            try:
                with _own_errors(), self._engine.connect() as connection:
                    for pragma in FILE_PRAGMAS:
                        connection.exec_driver_sql(f"PRAGMA {pragma}")
                return
            except StorageError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    connection.text_factory = lambda text: text.decode(errors="replace")  # a row may be damaged
    for pragma in CONNECTION_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


@contextmanager
def _own_errors() -> Iterator[None]:
    try:
        yield
    except DBAPIError as error:  # its own text would carry the statement, and users' data
        raise StorageError(f"SQLite: {error.orig}") from None
    except sqlite3.Error as error:
        raise StorageError(f"SQLite: {error}") from None


@cache
def _upsert_statement(rows: int) -> str:
    insert = sqlite.insert(points).values(
        [{column: bindparam(f"{column.name}{i}") for column in points.c} for i in range(rows)]
    )
    upsert = insert.on_conflict_do_update(
        index_elements=points.primary_key.columns,
        set_={name: insert.excluded[name] for name in ("version", "vector", "metadata")},
    )
    return str(upsert.compile(dialect=sqlite.dialect()))
