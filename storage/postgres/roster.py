"""The `Peers` of a Postgres database: a table lists the processes that use it.

A server that finds no other in the table counts as alone for ALONE_SECONDS. So a process that
enters its name beside others waits that long before it answers a write. A process among others
raises a count in its row, and they delete a row whose count has stopped. One that is alone writes
nothing. Only lengths of time are compared, so the machines' clocks need not agree.

The table is unlogged: it is no part of the data, costs no sync, and no publication takes it in.
A lock or a notification would need no table, but neither works behind a pooler.
"""

import math
import secrets
import threading
import time
from collections.abc import Hashable
from contextlib import suppress

import psycopg
from psycopg import errors

from .questions import Questions

ALONE_SECONDS = 0.5  # two and a half of a server's looks at the table
BEAT_SECONDS = 3
DEAD_SECONDS = 10  # without a beat; a killed server's successor asks SQL at each read for this long

TABLE = "orthoplex_servers"
CREATE = f"""
    CREATE UNLOGGED TABLE IF NOT EXISTS {TABLE}
    (process bigint PRIMARY KEY, server bigint NOT NULL, beats bigint NOT NULL)
"""
READ = f"SELECT process, server, beats FROM {TABLE}"
ENTER = f"INSERT INTO {TABLE} VALUES (%s, %s, 0) ON CONFLICT DO NOTHING"
BEAT = f"UPDATE {TABLE} SET beats = beats + 1 WHERE process = %s"
STRIKE_OFF = f"DELETE FROM {TABLE} WHERE process = %s AND beats = %s"
LEAVE = f"DELETE FROM {TABLE} WHERE process = %s"
MADE_MEANWHILE = (errors.UniqueViolation, errors.DuplicateTable, errors.DuplicateObject)

Row = tuple[int, int, int]


class Roster:
    def __init__(self, questions: Questions) -> None:
        self.server = self._process = secrets.randbits(63)
        self._ask = questions.ask
        self._stretch = 0  # rises whenever a peer may have written
        self._alone_until = 0.0
        self._listed_at = -math.inf  # no peer deletes its row within DEAD_SECONDS of this
        self._noticed_at = 0.0  # by when every peer knows of it
        self._refused_at = -math.inf
        self._seen_at: dict[Row, float] = {}  # when each of the others' rows first looked so
        self._lock = threading.Lock()

    def attend(self) -> None:
        if time.monotonic() > self._refused_at + DEAD_SECONDS:  # or it would fill Postgres's log
            with suppress(psycopg.Error):
                self._attend()

    def mark(self) -> Hashable | None:
        return self._stretch if time.monotonic() < self._alone_until else None

    def make_known(self) -> None:
        """Returns once no other server takes itself to be alone."""
        if time.monotonic() > self._listed_at + DEAD_SECONDS - BEAT_SECONDS:
            self._attend()
        if (seconds := self._noticed_at - time.monotonic()) > 0:
            time.sleep(seconds)

    def leave(self) -> None:
        """Spares the others the wait for its row to be found dead, if Postgres answers soon."""
        if self._listed_at > -math.inf:
            with suppress(psycopg.Error):
                self._ask(LEAVE, self._process, seconds=ALONE_SECONDS)

    def _attend(self) -> None:
        with self._lock:
            began, alone_until = time.monotonic(), self._alone_until
            if began < alone_until:  # while Postgres does not answer, reads are from memory anyway
                self._alone_until = math.inf
            try:
                is_alone = self._is_alone(began)
            except psycopg.OperationalError:
                raise
            except BaseException:
                self._alone_until, self._refused_at = 0.0, began
                raise
            if not (is_alone and time.monotonic() < alone_until < math.inf):
                self._stretch += 1
            self._alone_until = began + ALONE_SECONDS if is_alone else 0.0

    def _is_alone(self, began: float) -> bool:
        beats_now = bool(self._seen_at) and began > self._listed_at + BEAT_SECONDS
        if beats_now:
            with suppress(errors.UndefinedTable):
                self._ask(BEAT, self._process)
        if (rows := self._rows()) is None:
            self._refused_at = began
            return False
        if all(process != self._process for process, _, _ in rows):
            self._listed_at = -math.inf
            self._ask(ENTER, self._process, self.server)
            rows = self._ask(READ)
        now = time.monotonic()
        self._seen_at = {row: self._seen_at.get(row, now) for row in rows if row[1] != self.server}
        is_new = self._listed_at == -math.inf
        if is_new and self._seen_at:
            self._noticed_at = now + ALONE_SECONDS
        if is_new or beats_now or not self._seen_at:
            self._listed_at = began
        for (process, _, beats), seen_at in self._seen_at.items():
            if began > seen_at + DEAD_SECONDS:
                self._ask(STRIKE_OFF, process, beats)
        return not self._seen_at

    def _rows(self) -> list[Row] | None:
        """None if there is no table and this role cannot make one. Then no server is ever alone."""
        with suppress(errors.UndefinedTable):
            return self._ask(READ)
        try:
            with suppress(*MADE_MEANWHILE):
                self._ask(CREATE)
        except errors.InsufficientPrivilege:
            return None
        return self._ask(READ)
