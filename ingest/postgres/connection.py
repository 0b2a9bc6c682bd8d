"""The connection to the user's database. No message here repeats the URL."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Composed

from ...client.errors import OrthoplexError
from ..files.table import Note

# Unless the URL says otherwise. A host that has gone is then noticed within a minute.
_PARAMETERS: dict[str, Any] = {
    "connect_timeout": 10,
    "keepalives_idle": 20,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "fallback_application_name": "orthoplex ingest",
}
# For each transaction, since a pooler keeps nothing longer. With the first four, a value has one
# text, from which it can be read back exactly. pg_dump lifts the same time limits. A query of the
# catalog can look costly enough to compile.
_SETTINGS = """
    SET LOCAL DateStyle = ISO; SET LOCAL IntervalStyle = iso_8601;
    SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex;
    SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0;
    SET LOCAL idle_in_transaction_session_timeout = {idle};
    SET LOCAL synchronous_commit = on; SET LOCAL jit = off;
    SELECT set_config('transaction_timeout', '0', true)
    WHERE current_setting('transaction_timeout', true) <> '0'
"""
STALL_MS = 10_000  # the longest that a follower which is frozen or cut off keeps its locks
LOCK_WAIT_MS = 200  # the longest that the application's writes queue behind one try for a lock
LOCK_PAUSE_SECONDS = 1.0


class TableError(OrthoplexError):
    """The table cannot be loaded or followed as it is."""


class Database:
    """One connection, which is made again by the next transaction if it breaks."""

    def __init__(self, url: str) -> None:
        self._parameters = _PARAMETERS | _parameters(url)
        self._parameters["client_encoding"] = "UTF8"
        self.connection = self._connect()

    def close(self) -> None:
        self.connection.close()

    @contextmanager
    def transaction(self, read_only: bool = False) -> Iterator[None]:
        """A transaction in which each statement sees all that was committed before it."""
        with ExitStack() as stack:
            try:
                self._begin(stack, read_only)
            except psycopg.Error:
                if not self.connection.closed:
                    raise
                self.connection = self._connect()  # as after an idle_session_timeout
                self._begin(stack, read_only)
            yield

    def run(self, statement: str | Composed, *values: Any) -> list[Any]:
        """The statement's rows, if it has any. One with names in it holds its values as well."""
        cursor = self.connection.execute(statement, values or None)
        return cursor.fetchall() if cursor.description is not None else []

    @contextmanager
    def copy(self, select: Composed, types: Sequence[str]) -> Iterator[Iterator[tuple[Any, ...]]]:
        """Streams a SELECT by binary COPY. A column that is read as bytea comes as it was sent."""
        statement = SQL("COPY ({}) TO STDOUT (FORMAT BINARY)").format(select)
        try:
            with self.connection.cursor().copy(statement) as copy:
                copy.set_types(types)
                yield copy.rows()
        except psycopg.ProgrammingError:  # also where a pooler adds an error to Postgres's last
            if not self.connection.broken:
                raise
            raise psycopg.OperationalError("the connection is lost") from None

    def alter(self, work: Callable[[], None], note: Note) -> None:
        """Runs `work`, which locks the user's table, in a transaction.

        Writers queue behind a lock that is waiting. So it gives up soon, and tries again.
        """
        told = False
        while True:
            try:
                with self.transaction():
                    self.run("SELECT set_config('lock_timeout', %s, true)", str(LOCK_WAIT_MS))
                    return work()
            except (psycopg.errors.LockNotAvailable, psycopg.errors.DeadlockDetected):
                if not told:
                    note("Waiting for the transactions that are open on the table to end")
                told = True
                time.sleep(LOCK_PAUSE_SECONDS)

    def _begin(self, stack: ExitStack, read_only: bool) -> None:
        self.connection.isolation_level = psycopg.IsolationLevel.READ_COMMITTED
        self.connection.read_only = read_only or None
        with ExitStack() as begun:
            begun.enter_context(self.connection.transaction())
            # One that only reads may be a load, which waits for the server.
            self.connection.execute(_SETTINGS.format(idle=0 if read_only else STALL_MS))
            stack.push(begun.pop_all())

    def _connect(self) -> psycopg.Connection[Any]:
        return psycopg.connect(autocommit=True, prepare_threshold=None, **self._parameters)


def explained(error: psycopg.Error) -> str:
    """What Postgres or its driver said, on one line and without the statement."""
    said = ". ".join(filter(None, [error.diag.message_primary, error.diag.message_hint]))
    return f"Postgres: {' '.join((said or str(error)).split())}"


def _parameters(url: str) -> dict[str, Any]:
    """A password that is not escaped spills into other parts, which libpq would then quote."""
    try:
        found = conninfo_to_dict(re.sub(r"^[\w+]+", "postgresql", url))
        host, port, name = (str(found.get(part, "")) for part in ("host", "port", "dbname"))
        if "@" not in host + name and not port.strip("0123456789,"):
            return found
    except (psycopg.Error, UnicodeError):
        pass
    raise TableError(
        "the Postgres URL cannot be read. It looks like postgres://USER:PASSWORD@HOST:PORT/NAME, "
        "takes only libpq's parameters, and has %40 %2F %3F %25 for a password's @ / ? %"
    )
