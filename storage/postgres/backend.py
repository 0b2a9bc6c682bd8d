"""The Postgres backend, through psycopg 3.

No setting, lock or table outlasts its transaction and no statement is prepared, so it works behind
a pooler in transaction mode.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from weakref import WeakSet

import psycopg
from sqlalchemy import (
    ColumnElement,
    Connection,
    Engine,
    Table,
    create_engine,
    delete,
    event,
    func,
    select,
)
from sqlalchemy.exc import DBAPIError, OperationalError

from ..database import PointRow
from ..deadlines import (
    BULK_SECONDS,
    LOCK_SECONDS,
    PING_SECONDS,
    QUESTION_SECONDS,
    SCAN_SECONDS,
    STATEMENT_SECONDS,
    allow,
)
from ..queries.points import count_live_rows, select_points
from ..records import Share, StorageError
from ..schema import collections, points
from .connection import Connector, TimedConnection
from .lease import END_LAPSED_LEASES, TAKE_LEASE, Heartbeat

MIGRATION_LOCK = int.from_bytes(b"orthoplx")
COPIED_ROWS = 200  # fewer are not worth a staging table
COPIED_BYTES = 4 << 20  # in one COPY: within a lease even at half a megabyte a second
ROW_BYTES = 200  # that a row and its index entries take, beside its values
POOLED = 8
LOCK_TRY_SECONDS = 3  # of waiting for a collection, between looks for a lapsed lease

SYNC_COMMIT = """
    SELECT set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off'
"""
LOCK_TIMEOUT = "SET LOCAL lock_timeout = '{}s'"
LOCK_COLLECTION = f"SELECT FROM {collections.name} WHERE key = {{:d}} FOR UPDATE"

TYPES = ("int8", "bytea", "int4", "int8", "bytea", "bytea")
COLUMNS = ", ".join(points.c.keys())
UPSERT = f"""
    INSERT INTO {points.name} ({COLUMNS}) SELECT * FROM {{}}
    ON CONFLICT (collection, id) DO UPDATE
    SET version = excluded.version, vector = excluded.vector, metadata = excluded.metadata
"""
ARRAYS = "unnest({})".format(", ".join(f"%b::{name}[]" for name in TYPES))
STAGING = "pg_temp.orthoplex_incoming"
STAGE = f"""
    CREATE TABLE {STAGING} (LIKE {points.name} INCLUDING STORAGE) WITH (toast_tuple_target = 8160)
"""


class PostgresDatabase:
    """A `Database`, whose docstrings say what each method is for."""

    def __init__(self, url: str) -> None:
        self._connector = Connector(url)
        self._connections: WeakSet[TimedConnection] = WeakSet()
        self._closed = False
        self._lock = threading.Lock()  # of those two
        self._heartbeats: dict[Connection, Heartbeat] = {}  # of the open writes
        self._engine = create_engine(
            "postgresql+psycopg://",
            creator=self._connect,
            isolation_level="READ COMMITTED",  # a writer that waited must see what it waited for
            pool_pre_ping=True,
            pool_size=POOLED,
            max_overflow=-1,  # the server's threads are the bound
            pool_use_lifo=True,
            use_native_hstore=False,
        )
        event.listen(self._engine, "checkin", _expect_a_ping)
        self._one_moment = self._engine.execution_options(isolation_level="REPEATABLE READ")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with _connected(self._one_moment) as connection:
            self._begin(connection)
            yield connection

    @contextmanager
    def writing(self, key: int | None = None, frees: bool = False) -> Iterator[Connection]:
        with _connected(self._engine) as connection:
            if key is None:
                self._begin_write(connection, LOCK_TIMEOUT.format(LOCK_SECONDS))
                allow(connection, LOCK_SECONDS + QUESTION_SECONDS)  # another may hold the name
            else:
                self._begin_write_to(connection, key)
                allow(connection, STATEMENT_SECONDS)
            try:
                with Heartbeat(_driver(connection)) as self._heartbeats[connection]:
                    yield connection
            finally:
                self._heartbeats.pop(connection, None)
            allow(connection, STATEMENT_SECONDS)
            connection.commit()

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        with self.writing() as connection:
            connection.exec_driver_sql(LOCK_TIMEOUT.format(0))
            allow(connection, BULK_SECONDS)
            connection.execute(select(func.pg_advisory_xact_lock(MIGRATION_LOCK)))
            yield connection

    def prepare_to_write(self) -> None:
        """Postgres is always ready to."""

    def read_points(
        self, connection: Connection, key: int, after: int | None, share: Share
    ) -> Iterator[PointRow]:
        # From the index, the first rows come at once. From a sort, they come after the last.
        connection.exec_driver_sql("SET LOCAL enable_sort = off")
        allow(connection, SCAN_SECONDS if after is None else STATEMENT_SECONDS)
        return iter(connection.execute(select_points(key, after, share)))

    def count_points(self, connection: Connection, key: int) -> int:
        allow(connection, SCAN_SECONDS)
        return count_live_rows(connection, key)

    def upsert_points(self, connection: Connection, rows: Sequence[PointRow]) -> None:
        allow(connection, STATEMENT_SECONDS)
        if len(rows) >= COPIED_ROWS:
            self._copy(connection, rows)
        elif rows:
            columns = tuple(map(list, zip(*rows, strict=True)))
            connection.exec_driver_sql(UPSERT.format(ARRAYS), columns)

    def delete_rows(self, key: int, table: Table, *conditions: ColumnElement[bool]) -> None:
        with self.writing(key) as connection:
            allow(connection, BULK_SECONDS)
            connection.execute(delete(table).where(table.c.collection == key, *conditions))

    def finish_deletions(self) -> None:
        """None is ever put off."""

    def reclaim(self) -> None:
        """Left to autovacuum."""

    def erase_remnants(self, key: int) -> None:
        """The files are Postgres's own."""

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for connection in self._connections:
                connection.abandoned = True  # or its thread would keep the process from exiting
        self._engine.dispose()

    def _connect(self) -> TimedConnection:
        if self._closed:
            raise psycopg.OperationalError("the database has been closed")
        connection = self._connector.connect()
        with self._lock:
            connection.abandoned = self._closed
            self._connections.add(connection)
        return connection

    def _begin(self, connection: Connection) -> None:
        allow(connection, QUESTION_SECONDS)
        if (path := self._connector.search_path) is not None:
            connection.exec_driver_sql("SELECT set_config('search_path', %s, true)", (path,))

    def _begin_write(self, connection: Connection, *statements: str) -> None:
        self._begin(connection)
        allow(connection, LOCK_TRY_SECONDS + QUESTION_SECONDS)
        connection.exec_driver_sql(";".join((TAKE_LEASE, SYNC_COMMIT, *statements)))

    def _begin_write_to(self, connection: Connection, key: int) -> None:
        """Waits for the collection in short tries, and between them ends any lapsed lease."""
        deadline = time.monotonic() + LOCK_SECONDS
        while True:
            try:
                return self._begin_write(
                    connection,
                    LOCK_TIMEOUT.format(LOCK_TRY_SECONDS),
                    LOCK_COLLECTION.format(key),
                    # For any later lock, Postgres gives up before this side does, and says why.
                    LOCK_TIMEOUT.format(STATEMENT_SECONDS - QUESTION_SECONDS),
                )
            except OperationalError as error:
                is_held = isinstance(error.orig, psycopg.errors.LockNotAvailable)
                if not is_held or time.monotonic() >= deadline:
                    raise
            connection.rollback()
            connection.exec_driver_sql(END_LAPSED_LEASES)
            connection.rollback()

    def _copy(self, connection: Connection, rows: Sequence[PointRow]) -> None:
        """COPY cannot overwrite a row, so it fills a temporary table, which is not logged."""
        connection.exec_driver_sql(STAGE)
        start = 0
        while start < len(rows):
            end = _end_of_copy(rows, start)
            with (
                self._heartbeats[connection].paused(),
                _driver(connection).cursor() as cursor,
                cursor.copy(f"COPY {STAGING} FROM STDIN BINARY") as copy,
            ):
                copy.set_types(TYPES)
                for row in rows[start:end]:
                    copy.write_row(row)
            clear = "TRUNCATE" if end < len(rows) else "DROP TABLE"
            connection.exec_driver_sql(f"{UPSERT.format(STAGING)}; {clear} {STAGING}")
            start = end


def _end_of_copy(rows: Sequence[PointRow], start: int) -> int:
    room = COPIED_BYTES
    for number in range(start, len(rows)):
        _, id, _, _, vector, metadata = rows[number]
        room -= ROW_BYTES + len(id) + (0 if vector is None else len(vector) + len(metadata))
        if room <= 0:
            return number + 1
    return len(rows)


def _driver(connection: Connection) -> TimedConnection:
    driver = connection.connection.driver_connection
    assert isinstance(driver, TimedConnection)
    return driver


def _expect_a_ping(connection: TimedConnection | None, _record: object) -> None:
    """That is the next use of a connection that goes back to the pool."""
    if connection is not None:
        connection.deadline_seconds = PING_SECONDS


@contextmanager
def _connected(engine: Engine) -> Iterator[Connection]:
    """What is not committed is rolled back. If that fails, closing the connection does as much."""
    with _own_errors(), engine.connect() as connection:
        try:
            yield connection
        finally:
            if not connection.invalidated:
                allow(connection, QUESTION_SECONDS)
            with suppress(DBAPIError):  # which would hide the first error
                connection.rollback()


@contextmanager
def _own_errors() -> Iterator[None]:
    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        # Later lines may carry the statement, and users' data.
        raise StorageError("Postgres: " + str(cause).strip().partition("\n")[0]) from None
