"""The Postgres backend, through psycopg 3.

No setting, lock or table outlasts its transaction and no statement is prepared, so it works behind
a pooler in transaction mode.
"""

import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from operator import length_hint
from typing import Any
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
from sqlalchemy.exc import DBAPIError

from ..database import PartRow, PointRow
from ..deadlines import (
    BULK_SECONDS,
    LOCK_SECONDS,
    PING_SECONDS,
    QUESTION_SECONDS,
    SCAN_SECONDS,
    STATEMENT_SECONDS,
    allow,
)
from ..queries.collections import MARKS_OF_ASKED, RECORDS, only
from ..queries.direct import run
from ..queries.parts import ANY_PART, has_parts, select_parts
from ..queries.points import count_live_rows, ids_after, select_points
from ..records import CollectionRecord, RecordMark, Share, StorageError
from ..schema import aliases, changing_columns, parts, points
from .connection import CannotConnect, Connector, TimedConnection
from .lease import END_LAPSED_LEASES, TAKE_LEASE, Leases
from .questions import Questions
from .roster import Roster
from .timeouts import lift_timeouts

MIGRATION_LOCK = int.from_bytes(b"orthoplx")
BACKUP_LOCK = MIGRATION_LOCK + 1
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
LOCK_COLLECTION = f"{RECORDS} WHERE key = {{:d}} FOR UPDATE"
MARKS = MARKS_OF_ASKED.format("unnest(%s::text[]) asked (name)")

# The first mode admits others of its kind. Neither holds up a reader.
SHARE_NAMES = f"LOCK {aliases.name} IN ROW EXCLUSIVE MODE"
HOLD_NAMES = f"LOCK {aliases.name} IN SHARE ROW EXCLUSIVE MODE"

# OFFSET keeps this a look-up for each id. As a join, stale statistics could make it a scan.
DELETE_PARTS = f"""
    DELETE FROM {parts.name} WHERE ctid = ANY(ARRAY(
        SELECT found.ctid FROM unnest(%b::bytea[]) AS given(id), LATERAL (
            SELECT ctid FROM {parts.name} WHERE collection = %s AND id = given.id OFFSET 0
        ) AS found
    ))
"""
IDS_A_STATEMENT = 8192  # at most a few megabytes

TYPES = {
    points: ("int8", "bytea", "int4", "int8", "bytea", "bytea"),
    parts: ("int8", "bytea", "int8", "int4", "int8", "bytea"),
}
STAGING = "pg_temp.orthoplex_incoming"
STAGE = f"CREATE TABLE {STAGING} (LIKE {{}} INCLUDING STORAGE) WITH (toast_tuple_target = 8160)"

Rows = Sequence[PointRow | PartRow]


class PostgresDatabase:
    """A `Database` on a Postgres server. That protocol says what each method promises."""

    def __init__(self, url: str) -> None:
        self._connector = Connector(url)
        self._connections: WeakSet[TimedConnection] = WeakSet()
        self._closed = False
        self._lock = threading.Lock()  # of those two
        self._leases = Leases()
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
        self._questions = Questions(self._connect, self._connector.search_path)
        self.peers = Roster(self._questions)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with _connected(self._one_moment) as connection:
            self._begin(connection)
            yield connection

    @contextmanager
    def writing(self, key: int | None = None, frees: bool = False) -> Iterator[Connection]:
        """The block ends only once other servers' reads would look for its commit."""
        with _own_errors():
            self.peers.make_known()
        with self._leased(key) as connection:
            yield connection
        with suppress(psycopg.Error):  # a long write may have outlasted its place on the roster
            self.peers.make_known()

    def locked_record(self, connection: Connection, key: int) -> CollectionRecord:
        """It came with the lock."""
        return only(connection.info["locked"])

    @contextmanager
    def _leased(self, key: int | None) -> Iterator[Connection]:
        """A transaction whose locks are a lease, which is renewed until the block ends."""
        with _connected(self._engine) as connection:
            if key is None:
                self._begin_write(connection, LOCK_TIMEOUT.format(LOCK_SECONDS))
                allow(connection, LOCK_SECONDS + QUESTION_SECONDS)  # another may hold the name
            else:
                self._begin_write_to(connection, key)
                allow(connection, STATEMENT_SECONDS)
            with self._leases.renewed(_driver(connection)):
                yield connection
            allow(connection, STATEMENT_SECONDS)
            connection.commit()

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        """A write under an advisory lock, which needs no table."""
        with self._leased(None) as connection:
            connection.exec_driver_sql(LOCK_TIMEOUT.format(0))
            allow(connection, BULK_SECONDS)
            connection.execute(select(func.pg_advisory_xact_lock(MIGRATION_LOCK)))
            yield connection

    @contextmanager
    def backup_turn(self) -> Iterator[bool]:
        """The lock is a transaction's, since a pooler keeps no session."""
        with self.reading() as connection:
            yield bool(connection.scalar(select(func.pg_try_advisory_xact_lock(BACKUP_LOCK))))

    def prepare_to_write(self) -> None:
        """Does nothing: Postgres is always ready to write."""

    def activity(self) -> object:
        """Which transactions have ended, in any database of the server."""
        with self.reading() as connection:
            return connection.exec_driver_sql("SELECT txid_current_snapshot()::text").scalar()

    def marks(self, names: Collection[str]) -> dict[str, RecordMark]:
        """In one round trip."""
        with _own_errors():
            return {row[0]: row[1:] for row in self._questions.ask(MARKS, [*names])}

    def free_memory(self) -> None:
        """Does nothing: the cache is the server's."""

    def read_points(
        self, connection: Connection, key: int, after: int | None, share: Share
    ) -> Iterator[PointRow]:
        _prepare_to_stream(connection, after)
        return iter(connection.execute(select_points(connection, key, after, share)))

    def read_parts(
        self, connection: Connection, key: int, after: int | None, share: Share
    ) -> Iterator[PartRow]:
        _prepare_to_stream(connection, after)
        return iter(connection.execute(select_parts(connection, key, after, share)))

    def written_ids(self, connection: Connection, key: int, after: int) -> set[bytes]:
        allow(connection, SCAN_SECONDS)
        return ids_after(connection, key, after)

    def count_points(self, connection: Connection, key: int) -> int:
        allow(connection, SCAN_SECONDS)
        return count_live_rows(connection, key)

    def lock_names(self, connection: Connection, exclusive: bool) -> None:
        connection.exec_driver_sql(HOLD_NAMES if exclusive else SHARE_NAMES)

    def upsert_points(
        self, connection: Connection, rows: Sequence[PointRow], may_defer: bool = False
    ) -> None:
        """Writes the rows at once: no deletion is ever put off."""
        key = rows[0][0]
        allow(connection, STATEMENT_SECONDS)
        if len(rows) < COPIED_ROWS:  # one round trip for both
            statement, values = _inserting(points, rows)
            any_part = bool(run(connection, f"WITH put AS ({statement}) {ANY_PART}", *values, key))
        else:
            self._copy(connection, points, rows)
            any_part = has_parts(connection, key)
        for start in range(0, len(rows), IDS_A_STATEMENT) if any_part else ():
            ids = [row[1] for row in rows[start : start + IDS_A_STATEMENT]]
            connection.exec_driver_sql(DELETE_PARTS, (ids, key))

    def upsert_parts(self, connection: Connection, rows: Sequence[PartRow]) -> None:
        allow(connection, STATEMENT_SECONDS)
        if len(rows) < COPIED_ROWS:
            statement, values = _inserting(parts, rows)
            run(connection, statement, *values)
        else:
            self._copy(connection, parts, rows)

    def mark_remnants(self, connection: Connection, key: int) -> None:
        """Does nothing, like `erase_remnants`."""

    def delete_rows(self, key: int, table: Table, *conditions: ColumnElement[bool]) -> None:
        """Deletes in one transaction, which holds the collection."""
        with self.writing(key) as connection:
            allow(connection, BULK_SECONDS)
            connection.execute(delete(table).where(table.c.collection == key, *conditions))

    def finish_deletions(self) -> None:
        """Does nothing: no deletion is ever put off."""

    def reclaim(self) -> None:
        """Does nothing: autovacuum reuses the space."""

    def erase_remnants(self, key: int) -> None:
        """Does nothing: the files are out of a client's reach."""

    def close(self) -> None:
        """Closes the idle connections, and makes calls that wait on the others fail."""
        self.peers.leave()
        with self._lock:
            self._closed = True
            for connection in self._connections:
                connection.abandoned = True  # or its thread would keep the process from exiting
        self._engine.dispose()
        self._questions.close()
        self._leases.close()

    def _connect(self) -> TimedConnection:
        if self._closed:
            raise psycopg.OperationalError("the database has been closed")
        connection = self._connector.connect()
        with self._lock:
            connection.abandoned = self._closed
            self._connections.add(connection)
        return connection

    def _begin(self, connection: Connection) -> None:
        connection.begin()  # or SQLAlchemy would not see a lost connection in `run`
        allow(connection, QUESTION_SECONDS)
        lift_timeouts(connection)
        if (path := self._connector.search_path) is not None:
            run(connection, "SELECT set_config('search_path', ?, true)", path)

    def _begin_write(self, connection: Connection, *statements: str) -> list[Any]:
        """Returns the rows of the last statement that is a query."""
        self._begin(connection)
        allow(connection, LOCK_TRY_SECONDS + QUESTION_SECONDS)
        cursor = _driver(connection).execute(";".join((TAKE_LEASE, SYNC_COMMIT, *statements)))
        rows = []
        while cursor.nextset():
            if (result := cursor.pgresult) and result.nfields:
                rows = cursor.fetchall()
        return rows

    def _begin_write_to(self, connection: Connection, key: int) -> None:
        """Waits for the collection in short tries, and between them ends any lapsed lease."""
        deadline = time.monotonic() + LOCK_SECONDS
        while True:
            try:
                connection.info["locked"] = self._begin_write(
                    connection,
                    LOCK_TIMEOUT.format(LOCK_TRY_SECONDS),
                    LOCK_COLLECTION.format(key),
                    # For any later lock, Postgres gives up before this side does, and says why.
                    LOCK_TIMEOUT.format(STATEMENT_SECONDS - QUESTION_SECONDS),
                )
                return
            except psycopg.errors.LockNotAvailable:
                if time.monotonic() >= deadline:
                    raise
            connection.rollback()
            connection.exec_driver_sql(END_LAPSED_LEASES)
            connection.rollback()

    def _copy(self, connection: Connection, table: Table, rows: Rows) -> None:
        """COPY cannot overwrite a row, so it fills a temporary table, which is not logged."""
        connection.exec_driver_sql(STAGE.format(table.name))
        start = 0
        while start < len(rows):
            end = _end_of_copy(rows, start)
            with (
                self._leases.paused(_driver(connection)),
                _driver(connection).cursor() as cursor,
                cursor.copy(f"COPY {STAGING} FROM STDIN BINARY") as copy,
            ):
                copy.set_types(TYPES[table])
                for row in rows[start:end]:
                    copy.write_row(row)
            clear = "TRUNCATE" if end < len(rows) else "DROP TABLE"
            connection.exec_driver_sql(f"{_upsert_statement(table, STAGING)}; {clear} {STAGING}")
            start = end


def _inserting(table: Table, rows: Rows) -> tuple[str, Sequence[object]]:
    """A statement that writes the rows, and its values."""
    if len(rows) == 1:  # the driver and Postgres both take longer over arrays
        row = ", ".join(f"%b::{name}" for name in TYPES[table])
        return _upsert_statement(table, f"(VALUES ({row})) one"), rows[0]
    arrays = ", ".join(f"%b::{name}[]" for name in TYPES[table])
    return _upsert_statement(table, f"unnest({arrays})"), [*map(list, zip(*rows, strict=True))]


def _prepare_to_stream(connection: Connection, after: int | None) -> None:
    # From the index, the first rows come at once. From a sort, they come after the last.
    connection.exec_driver_sql("SET LOCAL enable_sort = off")
    allow(connection, SCAN_SECONDS if after is None else STATEMENT_SECONDS)


@cache
def _upsert_statement(table: Table, source: str) -> str:
    changes = ", ".join(f"{name} = excluded.{name}" for name in changing_columns(table))
    return f"""
        INSERT INTO {table.name} ({", ".join(table.c.keys())}) SELECT * FROM {source}
        ON CONFLICT ({", ".join(table.primary_key.columns.keys())}) DO UPDATE SET {changes}
    """


def _end_of_copy(rows: Rows, start: int) -> int:
    room = COPIED_BYTES
    for number in range(start, len(rows)):
        row = rows[number]
        room -= ROW_BYTES + len(row[1]) + length_hint(row[4]) + length_hint(row[5])  # 0 if no bytes
        if room <= 0:
            return number + 1
    return len(rows)


def _driver(connection: Connection) -> TimedConnection:
    driver = connection.connection.driver_connection
    assert isinstance(driver, TimedConnection)
    return driver


def _expect_a_ping(connection: TimedConnection | None, _record: object) -> None:
    """A connection that goes back to the pool is pinged before its next use."""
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
        message = "Postgres: " + str(cause).strip().partition("\n")[0]
        if isinstance(cause, CannotConnect):
            raise StorageError("Postgres cannot be reached", in_full=message) from None
        raise StorageError(message) from None
