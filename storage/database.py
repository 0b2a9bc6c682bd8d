"""What differs between databases, and bringing one's schema up to date."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Protocol

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from .records import StorageError
from .schema import VERSION_TABLE


class Database(Protocol):
    """A backend. Its methods raise StorageError, never a driver's errors."""

    def reading(self) -> AbstractContextManager[Connection]:
        """A transaction that sees one moment throughout, and holds up no writer."""

    def writing(self) -> AbstractContextManager[Connection]:
        """A transaction that is durable once its block has ended, and undone by an exception."""

    def upsert_points(self, connection: Connection, rows: list[tuple[Any, ...]]) -> None:
        """Writes rows, given in the table's column order, over any with the same keys."""

    def reclaim(self) -> None:
        """Gives the space of deleted rows back to the system."""

    def close(self) -> None: ...


def migrate(connection: Connection) -> None:
    """Upgrades the schema inside the caller's transaction, so that it happens whole or not."""
    config = Config(attributes={"connection": connection, "version_table": VERSION_TABLE})
    folder = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))

    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    found = context.get_current_revision()
    if found is not None and found not in known:
        raise StorageError(
            f"the database has schema {found}, from a newer release of Orthoplex; upgrade to use it"
        )
    command.upgrade(config, "head")
