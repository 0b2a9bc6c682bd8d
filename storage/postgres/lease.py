"""A writer's locks are a lease: they lapse if its process stops, and last for as long as it runs.

A running writer sends a heartbeat inside its transaction. Postgres ends a transaction that has
been idle for the length of the lease. But it keeps no such clock while it is in the middle of a
COPY, a message or an answer, so there a writer that is kept waiting ends the silent one. Either
way the transaction is rolled back, and its process finds the connection closed when it wakes.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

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


class Heartbeat:
    """Renews the lease of an open transaction from another thread, until its block ends."""

    def __init__(self, connection: TimedConnection) -> None:
        self._connection = connection
        self._ended = threading.Event()
        self._beating = threading.Lock()

    def __enter__(self) -> "Heartbeat":
        try:
            threading.Thread(target=self._beat, name="heartbeat", daemon=True).start()
        except RuntimeError as error:
            raise StorageError(f"cannot begin a write: {error}") from None
        return self

    def __exit__(self, raised: type[BaseException] | None, *details: object) -> None:
        with self._beating:
            self._ended.set()
        # Postgres would answer the COMMIT of a failed transaction with a rollback, and no error.
        if raised is None and self._connection.info.transaction_status != TransactionStatus.INTRANS:
            raise StorageError("Postgres: the write lost its lock or connection, and was undone")

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For a COPY, which no statement may interrupt, and which must be short."""
        with self._beating:
            yield

    def _beat(self) -> None:
        while not self._ended.wait(HEARTBEAT_SECONDS):
            with self._beating:
                if self._ended.is_set():
                    return
                try:
                    self._connection.execute("SELECT 1")
                except psycopg.Error:
                    return  # the transaction is lost, which its own thread will find
