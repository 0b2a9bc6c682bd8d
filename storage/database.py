"""What differs between databases, and bringing one's schema up to date."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from sqlalchemy import ColumnElement, Connection, Table, column, inspect, select, table

from .peers import Peers
from .records import CollectionRecord, RecordMark, Share, StorageError
from .schema import REVISION, VERSION_TABLE

PointRow = tuple[Any, ...]  # columns of the points table
PartRow = tuple[Any, ...]  # columns of the parts table


class Database(Protocol):
    """A backend. Its methods raise StorageError, never a driver's errors."""

    @property
    def peers(self) -> Peers:
        """Whoever else uses it."""

    def reading(self) -> AbstractContextManager[Connection]:
        """A transaction that sees one moment throughout, and holds up no writer."""

    def writing(
        self, key: int | None = None, frees: bool = False
    ) -> AbstractContextManager[Connection]:
        """A transaction that is durable once its block has ended, and undone by an exception.

        It holds the collection `key` against other writers. One that `frees` space is small, and
        is let through on a full disk.
        """

    def locked_record(self, connection: Connection, key: int) -> CollectionRecord:
        """As it was when `writing(key)` began. Raises Dropped if there was none."""

    def migrating(self) -> AbstractContextManager[Connection]:
        """As `writing`, but for one process at a time, on a database that may be empty."""

    def backup_turn(self) -> AbstractContextManager[bool]:
        """True for one process at a time, until its block ends or it dies. It never waits."""

    def prepare_to_write(self) -> None:
        """Called when a database of the newest schema is opened for more than reading."""

    def activity(self) -> object:
        """A value that differs whenever anything has been committed since it was last asked for."""

    def marks(self, names: Collection[str]) -> dict[str, RecordMark]:
        """The mark of the record that each name or alias leads to, by one quick statement."""

    def free_memory(self) -> None:
        """Lets go of what this process has cached of the database."""

    def read_points(
        self, connection: Connection, key: int, after: int | None, share: Share
    ) -> Iterator[PointRow]:
        """Id, vector and metadata of what was written after a version; for None, of all points."""

    def read_parts(
        self, connection: Connection, key: int, after: int | None, share: Share
    ) -> Iterator[PartRow]:
        """Id, number and value of the parts written after a version; for None, of named vectors."""

    def written_ids(self, connection: Connection, key: int, after: int) -> set[bytes]:
        """Of the points that were written, changed in part or deleted after a version."""

    def count_points(self, connection: Connection, key: int) -> int:
        """How many points a collection has. Tombstones do not count."""

    def lock_names(self, connection: Connection, exclusive: bool) -> None:
        """Keeps others from changing aliases until the write ends.

        If `exclusive`, it also keeps them from creating or dropping a collection.
        """

    def upsert_points(
        self, connection: Connection, rows: Sequence[PointRow], may_defer: bool = False
    ) -> None:
        """Writes rows of one collection and version over any old, and deletes their ids' parts.

        The rows are in the table's column order. With `may_defer` they are tombstones and the whole
        of the write, and a backend that is short of room may leave them to `finish_deletions`.
        """

    def upsert_parts(self, connection: Connection, rows: Sequence[PartRow]) -> None:
        """Writes rows of one collection, part and version, in the table's order, over any old."""

    def mark_remnants(self, connection: Connection, key: int) -> None:
        """Tells `erase_remnants` that the caller's own statement overwrote or deleted values."""

    def delete_rows(self, key: int, table: Table, *conditions: ColumnElement[bool]) -> None:
        """Deletes rows of a collection, however many, perhaps in several steps, oldest first."""

    def finish_deletions(self) -> None:
        """Writes the tombstones of any deletion that was committed without them, to save room."""

    def reclaim(self) -> None:
        """Gives the space of deleted rows back to the system."""

    def erase_remnants(self, key: int) -> None:
        """Removes from the files, if it can reach them, every trace of a collection's old rows."""

    def close(self) -> None:
        """Does not wait for a database that is silent, nor leave other threads waiting for it."""


def prepare(database: Database, may_migrate: bool) -> None:
    """Makes sure of the newest schema. A database that has it, or a newer one, is only read."""
    with database.reading() as connection:
        found = stored_revision(connection)
    if found == REVISION:
        return
    if not may_migrate:
        older = f"its schema, {found}, is older than this release's; serve it once to upgrade it"
        raise StorageError(older if found else "it holds no data of Orthoplex")
    with database.migrating() as connection:
        if stored_revision(connection) != REVISION:  # another server may have been quicker
            migrate(connection, REVISION)


def stored_revision(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    found: str | None = connection.scalar(select(table(VERSION_TABLE, column("version_num"))))
    if found is not None and found > REVISION:
        raise StorageError(
            f"the database has schema {found}, from a newer release of Orthoplex; upgrade to use it"
        )
    return found


def migrate(connection: Connection, revision: str) -> None:
    """Upgrades to a revision in the caller's transaction, so it happens whole or not at all."""
    from alembic import command, config  # slow to import, and seldom needed

    settings = config.Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
    folder = str(Path(__file__).with_name("migrations"))
    settings.set_main_option("script_location", folder.replace("%", "%%"))
    command.upgrade(settings, revision)
