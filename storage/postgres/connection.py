"""Connecting to Postgres: what a URL asks for, and a connection that never waits for ever.

TCP keepalives do not notice a backend that is stopped or stuck, since its kernel still answers
them, and `statement_timeout` is kept by that same backend. So the deadline is kept here.
"""

import re
import time
from collections.abc import Generator
from typing import Any, TypeVar

import psycopg
from psycopg.conninfo import conninfo_to_dict

from ..deadlines import QUESTION_SECONDS, Timed
from ..records import StorageError

Result = TypeVar("Result")

# Unless the URL says otherwise. With these a server that has gone silent is an error in seconds.
DEFAULTS = {
    "connect_timeout": str(QUESTION_SECONDS),
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
    "fallback_application_name": "orthoplex",
}

# In `options`, spaces part the words, and a backslash escapes the next character.
SEARCH_PATH = re.compile(r"(?:^|(?<!\\)\s)(?:-c\s*|--)search[_-]path=((?:\\.|[^\s\\])*)", re.I)


class CannotConnect(psycopg.OperationalError):
    """Its message may name the host, the port, the database and the role."""


class BinaryCursor(psycopg.ServerCursor[Any]):
    """Streams rows without the hex that doubles each vector."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.format = psycopg.pq.Format.BINARY


class TimedConnection(psycopg.Connection[Any], Timed):
    """Closes itself and raises if Postgres neither sends nor takes a byte within the deadline."""

    abandoned = False  # set from any thread, to end a wait at once

    def wait(self, gen: Generator[Any, Any, Result], *arguments: Any, **options: Any) -> Result:
        """Every exchange passes through here: statements, fetches, COPY, commit and rollback."""
        return super().wait(self._within_deadline(gen), *arguments, **options)

    def close(self) -> None:
        """Waits for a heartbeat that another thread may be sending, but not for Postgres."""
        with self.lock:
            super().close()

    def _within_deadline(
        self, exchange: Generator[Any, Any, Result]
    ) -> Generator[Any, Any, Result]:
        """psycopg sends in what the socket is ready for, or 0 after each tenth of a second."""
        try:
            awaited, heard_at = next(exchange), time.monotonic()
            while True:
                if ready := (yield awaited):
                    heard_at = time.monotonic()
                elif self.abandoned:
                    raise self._given_up("the database has been closed")
                elif time.monotonic() - heard_at > self.deadline_seconds:
                    raise self._given_up(f"no answer in {self.deadline_seconds:g} seconds")
                awaited = exchange.send(ready)
        except StopIteration as end:
            result: Result = end.value
            return result
        except ValueError:  # the driver's, where a pooler adds its own error to Postgres's last
            if not self.broken:
                raise
            raise self._given_up("the connection is lost") from None

    def _given_up(self, why: str) -> psycopg.OperationalError:
        self.pgconn.finish()  # SQLAlchemy sees that, and replaces every connection of its pool
        return psycopg.OperationalError(why)


class Connector:
    """Opens connections to a URL.

    Poolers refuse or ignore a `search_path` given when connecting. So it is taken out of the
    URL's `options`, for each transaction to set.
    """

    def __init__(self, url: str) -> None:
        # Without an encoding, the driver gives the text of a SQL_ASCII database as bytes.
        self._parameters: dict[str, Any] = DEFAULTS | _parsed(url) | {"client_encoding": "UTF8"}
        self.search_path: str | None = None
        if paths := SEARCH_PATH.findall(self._parameters.get("options", "")):
            self.search_path = re.sub(r"\\(.)", r"\1", paths[-1])
            self._parameters["options"] = SEARCH_PATH.sub("", self._parameters["options"]).lstrip()

    def connect(self) -> TimedConnection:
        """A new connection, which prepares no statement."""
        try:
            connection = TimedConnection.connect(prepare_threshold=None, **self._parameters)
        except psycopg.Error as error:
            raise CannotConnect(str(error)) from None
        connection.server_cursor_factory = BinaryCursor
        return connection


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
