"""A connection of its own for short statements that must cost one round trip.

A transaction from the pool costs four: its check, BEGIN, the statement and ROLLBACK.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psycopg

from ..deadlines import PING_SECONDS, QUESTION_SECONDS
from .connection import TimedConnection


class Questions:
    """Safe to share among threads, which take turns."""

    def __init__(self, connect: Callable[[], TimedConnection], search_path: str | None) -> None:
        self._connect, self._search_path = connect, search_path
        self._connection: TimedConnection | None = None
        self._lock = threading.Lock()

    def ask(self, statement: str, *values: object, seconds: float | None = None) -> list[Any]:
        """The rows of a statement that is safe to run twice. It is a transaction by itself.

        With `seconds` it waits no longer than that, and opens no new connection.
        """
        if not self._lock.acquire(timeout=seconds or QUESTION_SECONDS):
            raise psycopg.OperationalError("an earlier question has had no answer")
        try:
            if self._connection:
                with suppress(psycopg.OperationalError):  # as when Postgres has been restarted
                    return self._run(self._connection, statement, values, seconds or PING_SECONDS)
                self._forget()
            if seconds:
                raise psycopg.OperationalError("there is no connection")
            self._connection = self._connect()
            self._connection.autocommit = True
            return self._run(self._connection, statement, values, QUESTION_SECONDS)
        finally:
            self._lock.release()

    def close(self) -> None:
        with self._lock:
            self._forget()

    def _run(
        self, connection: TimedConnection, statement: str, values: tuple[object, ...], wait: float
    ) -> list[Any]:
        connection.deadline_seconds = wait
        if self._search_path is not None:
            statement = f"SELECT set_config('search_path', %s, true); {statement}"
            values = (self._search_path, *values)
        cursor = psycopg.ClientCursor(connection).execute(statement, values)
        cursor.nextset()
        return cursor.fetchall() if cursor.description else []

    def _forget(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
