"""Where a database is, and opening it."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from .database import Database, prepare
from .records import StorageError
from .sqlite.backend import SqliteDatabase
from .store import Store

DATABASE_FILE = "orthoplex.db"
FOREIGN_PARAMETERS = ("pgbouncer=", "supa=")  # which providers add for other drivers


@dataclass(frozen=True)
class Location:
    """A SQLite file, or else the URL of a Postgres database. Shown, it has no password."""

    path: Path | None = None
    url: str = field(default="", repr=False)

    @classmethod
    def of(cls, url: str | None, data_dir: Path) -> "Location":
        """Reads the `--database` option. With none, it is the SQLite file of the data folder."""
        if not url:
            return cls(data_dir / DATABASE_FILE)
        if sqlite := re.fullmatch(r"sqlite:///(?!:memory:)(.+)", url):
            return cls(Path(sqlite[1]).expanduser())
        if postgres := re.fullmatch(r"postgres(?:ql)?(?:\+\w+)?(://.*)", url.strip()):
            address, mark, query = postgres[1].partition("?")
            kept = [pair for pair in query.split("&") if not pair.startswith(FOREIGN_PARAMETERS)]
            return cls(url=f"postgresql{address}{mark}{'&'.join(kept)}")
        raise StorageError(
            "--database takes postgresql://USER:PASSWORD@HOST/NAME or sqlite:///PATH"
        )

    @property
    def shown_url(self) -> str:
        """Tells it from other databases, and has no role, password or options."""
        if self.path is not None:
            return f"sqlite:///{self.path}"
        return "postgresql://" + self.url.partition("://")[2].partition("?")[0].rpartition("@")[2]

    def __str__(self) -> str:
        return "the Postgres database" if self.path is None else str(self.path)

    def open(self, create: bool = True) -> Store:
        """Opens the database. Without `create`, one that is missing or older is an error."""
        try:
            database = self.connect(create)
            try:
                prepare(database, may_migrate=create)
                if create:
                    database.prepare_to_write()
            except BaseException:
                database.close()
                raise
        except StorageError as error:
            raise StorageError(f"cannot open {self}: {error.in_full}") from None
        return Store(database)

    def connect(self, create: bool = True) -> Database:
        """The backend alone, with no look at its schema. `create` allows a new SQLite file."""
        if self.path is not None:
            if not (create or self.path.exists()):
                raise StorageError("there is no such file")
            try:
                self.path.parent.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise StorageError(f"its folder cannot be made: {error.strerror}") from None
            return SqliteDatabase(self.path)
        try:
            from .postgres.backend import PostgresDatabase
        except ImportError:
            raise StorageError(
                "the driver is missing; install the extra 'postgres': pip install '.[postgres]'"
            ) from None
        return PostgresDatabase(self.url)
