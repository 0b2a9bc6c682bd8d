"""A writer's locks are a lease: they lapse if its process stops, and last for as long as it runs.

A running writer sends a heartbeat inside its transaction. Postgres ends a transaction that has
been idle for the length of the lease. But it keeps no such clock while it is in the middle of a
COPY, a message or an answer, so there a writer that is kept waiting ends the silent one. Either
way the transaction is rolled back, and its process finds the connection closed when it wakes.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import psycopg
from psycopg.pq import TransactionStatus

from ..records import StorageError
from .connection import TimedConnection

LEASE_SECONDS = 10  # a third of the time that other writers wait for a lock
HEARTBEAT_SECONDS = 2  # so a process may stall for 8 seconds and keep its lease

# A shared advisory lock that excludes nobody. It shows in pg_locks which transactions are leased,
# so that no other program's is ever ended.
LEASED = int.from_bytes(b"orth"), int.from_bytes(b"leas")

TAKE_LEASE = f"""
    SET LOCAL idle_in_transaction_session_timeout = '{LEASE_SECONDS}s';
    SELECT pg_advisory_xact_lock_shared({LEASED[0]}, {LEASED[1]})
"""
END_LAPSED_LEASES = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN pg_locks USING (pid)
    WHERE locktype = 'advisory' AND (classid, objid, objsubid) = ({LEASED[0]}, {LEASED[1]}, 2)
    AND datname = current_database() AND usename = current_user
    AND wait_event_type = 'Client' AND state_change < now() - interval '{LEASE_SECONDS}s'
"""


class Leases:
    """Renews those of one database's open writes.

    Nearly all end before that is due. So one thread looks for any that have not, and gives each a
    thread of its own: a heartbeat that gets no answer must not hold up another.
    """

    def __init__(self) -> None:
        self._open: dict[TimedConnection, _Heartbeat] = {}
        self._closed = threading.Event()
        self._looking: threading.Thread | None = None
        self._lock = threading.Lock()  # held to start that thread

    @contextmanager
    def renewed(self, connection: TimedConnection) -> Iterator[None]:
        """For the length of an open transaction's block."""
        self._start_looking()
        self._open[connection] = heartbeat = _Heartbeat(connection)
        try:
            yield
        finally:
            with heartbeat.beating:
                heartbeat.ended.set()
            del self._open[connection]
        # Postgres would answer the COMMIT of a failed transaction with a rollback, and no error.
        if connection.pgconn.transaction_status != TransactionStatus.INTRANS:
            raise StorageError("Postgres: the write lost its lock or connection, and was undone")

    def paused(self, connection: TimedConnection) -> AbstractContextManager[object]:
        """For a COPY, which no statement may interrupt, and which must be short."""
        return self._open[connection].beating

    def close(self) -> None:
        self._closed.set()
        if self._looking:
            self._looking.join()

    def _start_looking(self) -> None:
        with self._lock:
            try:
                self._looking = self._looking or _started(self._look)
            except RuntimeError as error:
                raise StorageError(f"cannot begin a write: {error}") from None

    def _look(self) -> None:
        earlier: set[_Heartbeat] = set()
        while not self._closed.wait(HEARTBEAT_SECONDS / 2):
            with suppress(RuntimeError, MemoryError):  # it is tried again at the next look
                now = set(self._open.copy().values())
                for heartbeat in now & earlier:
                    heartbeat.thread = heartbeat.thread or _started(heartbeat.beat)
                earlier = now


class _Heartbeat:
    def __init__(self, connection: TimedConnection) -> None:
        self._connection = connection
        self.thread: threading.Thread | None = None
        self.ended = threading.Event()
        self.beating = threading.Lock()

    def beat(self) -> None:
        while True:
            with self.beating:
                if self.ended.is_set():
                    return
                try:
                    self._connection.execute("SELECT 1")
                except psycopg.Error:
                    return  # the transaction is lost, which its own thread will find
            self.ended.wait(HEARTBEAT_SECONDS)


def _started(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, name="orthoplex-heartbeat", daemon=True)
    thread.start()
    return thread
