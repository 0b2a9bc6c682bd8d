"""What differs between databases, and bringing one's schema up to date."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from sqlalchemy import Connection, column, inspect, select, table

from .records import StorageError
from .schema import REVISION, VERSION_TABLE

PointRow = tuple[Any, ...]


class Database(Protocol):
    """A backend. Its methods raise StorageError, never a driver's errors."""

    def reading(self) -> AbstractContextManager[Connection]:
        """A transaction that sees one moment throughout, and holds up no writer."""

    def writing(self) -> AbstractContextManager[Connection]:
        """A transaction that is durable once its block has ended, and undone by an exception."""

    def migrating(self) -> AbstractContextManager[Connection]:
        """As `writing`, but for one process at a time, on a database that may be empty."""

    def upsert_points(self, connection: Connection, rows: Sequence[PointRow]) -> None:
        """Writes rows, given in the table's column order, over any with the same keys."""

    def reclaim(self) -> None:
        """Gives the space of deleted rows back to the system."""

    def erase_remnants(self, key: int) -> None:
        """Removes from the files, if it can reach them, every trace of a collection's old rows."""

    def close(self) -> None: ...


def prepare(database: Database, may_migrate: bool) -> None:
    """Makes sure of the newest schema. A database that has it, or a newer one, is only read."""
    with database.reading() as connection:
        found = _revision(connection)
    if found == REVISION:
        return
    if not may_migrate:
        older = f"its schema, {found}, is older than this release's; serve it once to upgrade it"
        raise StorageError(older if found else "it holds no data of Orthoplex")
    with database.migrating() as connection:
        if _revision(connection) != REVISION:  # another server may have been quicker
            _migrate(connection)


def _revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    found: str | None = connection.scalar(select(table(VERSION_TABLE, column("version_num"))))
    if found is not None and found > REVISION:
        raise StorageError(
            f"the database has schema {found}, from a newer release of Orthoplex; upgrade to use it"
        )
    return found


def _migrate(connection: Connection) -> None:
    """Runs inside the caller's transaction, so that it happens whole or not at all."""
    from alembic import command, config  # slow to import, and seldom needed

    settings = config.Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
    folder = str(Path(__file__).with_name("migrations"))
    settings.set_main_option("script_location", folder.replace("%", "%%"))
    command.upgrade(settings, "head")
