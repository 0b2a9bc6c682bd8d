"""How long the database is waited for. docs/operations.md lists the main ones for users."""

from sqlalchemy import Connection

LOCK_SECONDS = 30  # for another process's write to end; as long as most clients wait

# How long Postgres may stay silent before its connection is given up.
PING_SECONDS = 2  # which leaves a question time to be asked on a new connection
QUESTION_SECONDS = 5  # for a look-up by key, which takes a millisecond
STATEMENT_SECONDS = 20  # for a commit, or a few megabytes read or written, on a struggling disk
SCAN_SECONDS = 300  # to count a collection, or to pass over tens of millions of its tombstones
BULK_SECONDS = 3600  # to migrate, or to delete a collection's rows


class Timed:
    """A driver's connection that gives up when the database has been silent for too long."""

    deadline_seconds: float = QUESTION_SECONDS


def allow(connection: Connection, seconds: float) -> None:
    """Sets the deadline of each statement that follows. SQLite has none."""
    driver = connection.connection.driver_connection
    if isinstance(driver, Timed):
        driver.deadline_seconds = seconds
