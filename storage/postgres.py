"""The Postgres backend, through psycopg 3.

No setting, lock or table outlasts its transaction and no statement is prepared, so it works behind
a pooler in transaction mode.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Connection, create_engine, func, select
from sqlalchemy.exc import DBAPIError

from .database import PointRow
from .records import StorageError
from .schema import points

MIGRATION_LOCK = int.from_bytes(b"orthoplx")
COPIED_ROWS = 200  # fewer are not worth a staging table
POOLED = 8

# Unless the URL says otherwise. With these a server that has gone silent is an error in seconds.
DEFAULTS = {
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
    "fallback_application_name": "orthoplex",
}

BEGIN_WRITE = """
    SET LOCAL lock_timeout = '30s';
    SELECT set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off'
"""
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


class BinaryCursor(psycopg.ServerCursor[Any]):
    """Streams rows without the hex that doubles each vector."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.format = psycopg.pq.Format.BINARY


class PostgresDatabase:
    def __init__(self, url: str) -> None:
        self._parameters: dict[str, Any] = DEFAULTS | _parsed(url)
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
        self._one_moment = self._engine.execution_options(isolation_level="REPEATABLE READ")

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with _own_errors(), self._one_moment.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        with _own_errors(), self._engine.begin() as connection:
            connection.exec_driver_sql(BEGIN_WRITE)
            yield connection

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        with _own_errors(), self._engine.begin() as connection:
            connection.execute(select(func.pg_advisory_xact_lock(MIGRATION_LOCK)))
            yield connection

    def upsert_points(self, connection: Connection, rows: Sequence[PointRow]) -> None:
        if len(rows) >= COPIED_ROWS:
            _copy(connection, rows)
        elif rows:
            columns = tuple(map(list, zip(*rows, strict=True)))
            connection.exec_driver_sql(UPSERT.format(ARRAYS), columns)

    def reclaim(self) -> None:
        """Left to autovacuum."""

    def erase_remnants(self, key: int) -> None:
        """The files are Postgres's own."""

    def close(self) -> None:
        self._engine.dispose()

    def _connect(self) -> psycopg.Connection[Any]:
        connection = psycopg.connect(prepare_threshold=None, **self._parameters)
        connection.server_cursor_factory = BinaryCursor
        return connection


def _copy(connection: Connection, rows: Sequence[PointRow]) -> None:
    """COPY cannot overwrite a row, so it fills a temporary table, which is not logged."""
    connection.exec_driver_sql(STAGE)
    driver = connection.connection.driver_connection
    assert driver is not None
    with driver.cursor() as cursor, cursor.copy(f"COPY {STAGING} FROM STDIN BINARY") as copy:
        copy.set_types(TYPES)
        for row in rows:
            copy.write_row(row)
    connection.exec_driver_sql(f"{UPSERT.format(STAGING)}; DROP TABLE {STAGING}")


def _parsed(url: str) -> dict[str, Any]:
    """libpq's own complaints about a URL quote it, and so may quote the password."""
    unreadable = StorageError(
        "the URL is not one that libpq takes; check the names of its parameters, "
        "and percent-encode any of @ / ? % and spaces in the password"
    )
    try:
        parameters = conninfo_to_dict(url)
    except (psycopg.Error, UnicodeError):
        raise unreadable from None
    if any("@" in str(parameters.get(name, "")) for name in ("host", "port", "dbname")):
        raise unreadable  # the rest of a password
    return parameters


@contextmanager
def _own_errors() -> Iterator[None]:
    try:
        yield
    except (DBAPIError, psycopg.Error) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        # Later lines may carry the statement, and users' data.
        raise StorageError("Postgres: " + str(cause).strip().partition("\n")[0]) from None
