"""The SQLite backend: one file, in WAL mode, synced at every commit.

Whatever writes or checkpoints does so inside `_alone`, which shuts out the other threads and
processes. A write that adds data commits only if the reserve has room to delete it again. Work
that frees space may use the reserve, and goes in steps that are small enough for it.
"""

import json
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

from sqlalchemy import (
    URL,
    ColumnElement,
    Connection,
    QueuePool,
    Table,
    create_engine,
    delete,
    event,
    literal_column,
    select,
)

from ..database import PartRow, PointRow
from ..deadlines import LOCK_SECONDS
from ..queries.collections import MARKS_OF_ASKED, read
from ..queries.direct import run
from ..queries.parts import has_parts, select_parts
from ..queries.points import count_live_rows, ids_after, select_points
from ..records import (
    WHOLE,
    CollectionRecord,
    DatabaseBusy,
    DiskFull,
    RecordMark,
    Share,
    StorageError,
)
from ..schema import collections, commits, parts, points
from . import deletions, fillers, remnants
from .driver import begin, database_bytes, driver_of, number, own_errors, used_bytes
from .files import LOCK_POLL_SECONDS, Reserve, locking_log, size_of, trying_lock
from .tails import PAGE_BYTES
from .tally import Tally
from .upserts import upsert, with_ids

BUSY_SECONDS = LOCK_SECONDS  # how long to wait for another process's write

# How long writers are held up for readers to finish, so that the log can be emptied.
READER_SECONDS = 0.1  # as a rule: enough for a follower's poll
READER_SECONDS_IF_FULL = 1
READER_SECONDS_TO_ERASE = 5

LOG_BYTES = 32 << 20  # at which a commit moves the log into the main file
NEARLY_FULL_BYTES = 2 * LOG_BYTES  # of free space: less may not hold a log and its checkpoint
PAGES_A_DELETION = 6  # that one row's may change: one in its table and each index, two of tails
# Cutting free pages off one by one takes time as their square. Rewriting this much takes a second.
QUICK_VACUUM_BYTES = 256 << 20
FEW_FREE_PAGES = 4096  # which SQLite searches in less time than it takes to move one

FIRST_STEP = 1024  # rows or pages; later steps are sized by how this one went
STEP_SECONDS = 0.1  # that a step is sized to take; other writers wait for one at most

NEW_FILE_PRAGMAS = (f"page_size = {PAGE_BYTES}", "auto_vacuum = INCREMENTAL")
CONNECTION_PRAGMAS = (
    "synchronous = FULL",
    "fullfsync = ON",  # on macOS a plain fsync does not reach the disk
    "secure_delete = FAST",  # some builds default to rewriting every freed page
    "cache_size = -16384",  # KiB: holds a usual batch, so that no page is written twice
    "temp_store = MEMORY",  # the temporary folder may be on the disk that is full
    "recursive_triggers = ON",  # a row that is replaced loses its tail, as a deleted one does
    f"journal_size_limit = {2 * LOG_BYTES}",
)
MARKS = MARKS_OF_ASKED.format("(SELECT value AS name FROM json_each(?)) asked")

# Given how far the work has come, at first 0, and a limit: does more, and returns how far it has
# come then, or None at the end.
Step = Callable[[Connection, int, int], int | None]

log = logging.getLogger(__name__)


class SqliteDatabase:
    """A `Database` in one file. That protocol says what each method promises."""

    def __init__(self, path: Path) -> None:
        file = path.resolve()  # SQLite keeps its log beside the target of a link
        self.peers = Tally(file)
        self._file = file
        self._log = file.with_name(file.name + "-wal")
        self._reserve = Reserve(file)
        # SQLite lets in one writer, and others poll. Within a process they queue here instead.
        self._writer = threading.Lock()
        self._wrote = False
        self._watcher: Connection | None = None
        self._watching = threading.Lock()
        self._engine = create_engine(
            URL.create("sqlite", database=str(path)),
            connect_args={"timeout": BUSY_SECONDS, "isolation_level": None},
            max_overflow=-1,
            pool_use_lifo=True,  # the connection last used has the warm cache
        )
        event.listen(self._engine, "connect", _configure)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A transaction that sees the database as it is at its first statement."""
        with own_errors(), self._connect() as connection:
            begin(connection, "BEGIN")
            yield connection

    @contextmanager
    def writing(self, key: int | None = None, frees: bool = False) -> Iterator[Connection]:
        """A transaction that holds the whole file, whatever the `key`."""
        with self._alone(BUSY_SECONDS) as connection:
            self._wrote = True
            connection.info["noted"] = False  # see `upsert_points`
            if frees and self._is_nearly_full():
                self._reserve.release()
                with suppress(DiskFull):  # the log may have room left all the same
                    self._empty_log(connection, READER_SECONDS_IF_FULL)
            with self._transaction(connection):
                changes_before = driver_of(connection).total_changes
                yield connection
                noted = connection.info["noted"]
                if not (frees or noted) and driver_of(connection).total_changes > changes_before:
                    self._reserve.require(database_bytes(connection))
            self.peers.count_commit()
            if not (frees or noted):
                self._tidy_after_commit(connection)
        if noted:
            try:
                self.finish_deletions()
                self.reclaim()
            except StorageError as error:  # the deletion itself stands
                log.warning("could not yet give back the space of deleted points: %s", error)

    def locked_record(self, connection: Connection, key: int) -> CollectionRecord:
        return read(connection, key)

    @contextmanager
    def migrating(self) -> Iterator[Connection]:
        """A write that may use the reserve, so that a full disk can be upgraded and then freed."""
        if self._is_nearly_full():
            self._reserve.release()
        self._set_pragmas(*(() if size_of(self._file) else NEW_FILE_PRAGMAS), "journal_mode = WAL")
        with self._alone(BUSY_SECONDS) as connection, self._transaction(connection):
            yield connection

    def backup_turn(self) -> AbstractContextManager[bool]:
        return trying_lock(self._file.parent)

    def prepare_to_write(self) -> None:
        """Turns WAL mode on, and sets the reserve aside."""
        self._set_pragmas("journal_mode = WAL")  # a copy made by VACUUM INTO is not in it
        with suppress(DatabaseBusy), self._alone(0) as connection:  # or that writer sees to it
            self._refit_reserve(connection)

    def activity(self) -> object:
        """SQLite counts the others' commits for each connection, so one is kept for this alone."""
        return self._ask("PRAGMA data_version")

    def marks(self, names: Collection[str]) -> dict[str, RecordMark]:
        """Uses the same connection as `activity`."""
        return {row[0]: row[1:] for row in self._ask(MARKS, json.dumps([*names]))}

    def free_memory(self) -> None:
        """Empties the page cache of each connection that is not in use."""
        with ExitStack() as held, own_errors():
            for _ in range(cast(QueuePool, self._engine.pool).checkedin()):
                driver_of(held.enter_context(self._connect())).execute("PRAGMA shrink_memory")

    def read_points(
        self, connection: Connection, key: int, after: int | None, share: Share
    ) -> Iterator[PointRow]:
        """Streams the points, taking those of an unfinished deletion as deleted."""
        if notes := deletions.read_notes(connection, key):
            return deletions.read_points(connection, notes, after, share)
        return iter(connection.execute(select_points(connection, key, after, share)))

    def read_parts(
        self, connection: Connection, key: int, after: int | None, share: Share
    ) -> Iterator[PartRow]:
        """Streams the parts, less those of an unfinished deletion."""
        if notes := deletions.read_notes(connection, key):
            return deletions.read_parts(connection, notes, after, share)
        return iter(connection.execute(select_parts(connection, key, after, share)))

    def written_ids(self, connection: Connection, key: int, after: int) -> set[bytes]:
        notes = deletions.read_notes(connection, key)
        noted = (note.ids for note in notes if note.version > after)
        return ids_after(connection, key, after).union(*noted)

    def count_points(self, connection: Connection, key: int) -> int:
        """Counts from the indexes, or during an unfinished deletion by reading every point."""
        if notes := deletions.read_notes(connection, key):
            return sum(1 for _ in deletions.read_points(connection, notes, None, WHOLE))
        return count_live_rows(connection, key)

    def lock_names(self, connection: Connection, exclusive: bool) -> None:
        """Does nothing, since every write holds the whole file."""

    def upsert_points(
        self, connection: Connection, rows: Sequence[PointRow], may_defer: bool = False
    ) -> None:
        """Writes the rows, or for a deletion that the disk has no room for, a note of them."""
        key, _, _, version, _, _ = rows[0]
        if may_defer and not self._has_room_to_delete(connection, rows):
            self._reserve.release()
            deletions.add_note(connection, rows)
            self.mark_remnants(connection, key)
            connection.info["noted"] = True
            return
        if not upsert(connection, points, rows) or any(row[4] is None for row in rows):
            self.mark_remnants(connection, key)
            if has_parts(connection, key):  # only a point that had a row can have any
                for which, values in with_ids(parts, rows):
                    connection.exec_driver_sql(f"DELETE {which}", values)
        elif version == 1:
            remnants.set_clean(connection, key, True)

    def upsert_parts(self, connection: Connection, rows: Sequence[PartRow]) -> None:
        """Writes the rows, and marks the collection if they replace or remove anything."""
        if not upsert(connection, parts, rows) or any(row[5] is None for row in rows):
            self.mark_remnants(connection, rows[0][0])

    def mark_remnants(self, connection: Connection, key: int) -> None:
        """Makes the collection's next `erase_remnants` rewrite the file."""
        remnants.set_clean(connection, key, False)

    def delete_rows(self, key: int, table: Table, *conditions: ColumnElement[bool]) -> None:
        """Deletes in steps that are small enough for the reserve."""
        of_collection, has_rowid = table.c.collection == key, table is not commits
        row: ColumnElement[Any] = literal_column("rowid") if has_rowid else table.c.version
        oldest = select(row).where(of_collection, *conditions).order_by(table.c.version)
        # Beside rowids, a condition on the collection would have all its index entries read.
        within = () if has_rowid else (of_collection,)
        # With no VACUUM to come, pages are cut off as they are freed, while they are few.
        shrinks = key == fillers.KEY or (not conditions and self._is_large_without(key))

        def step(connection: Connection, done: int, limit: int) -> int | None:
            has_many = shrinks and number(connection, "PRAGMA freelist_count") > FEW_FREE_PAGES
            if has_many and _give_back_free_pages(connection, 0, limit):
                return done
            chosen = row.in_(oldest.limit(limit).correlate(None))
            count = connection.execute(delete(table).where(*within, chosen)).rowcount
            return done + count if count == limit else None

        self._free_in_steps(step)

    def finish_deletions(self) -> None:
        """Carries out every note, repacking the collection first if the disk is nearly full."""
        with self.reading() as connection:
            notes = deletions.read_notes(connection)
        for note in notes:
            if self._is_nearly_full():
                with self.reading() as connection:
                    repackings = deletions.plan_repacking(connection, note)
                for repacking in repackings:
                    self._free_in_steps(repacking)
            self._free_in_steps(partial(deletions.bury, note))

    def reclaim(self) -> None:
        """Cuts the free pages off the file, and empties the log."""
        with self._alone(BUSY_SECONDS) as connection, suppress(StorageError):
            used = used_bytes(connection)
            if used <= QUICK_VACUUM_BYTES and database_bytes(connection) > 2 * used + LOG_BYTES:
                self._vacuum(connection)
        self._free_in_steps(fillers.fill)
        self.delete_rows(fillers.KEY, parts)
        self._free_in_steps(_give_back_free_pages)
        with self._alone(BUSY_SECONDS) as connection:
            self._empty_log(connection, READER_SECONDS)
            self._refit_reserve(connection)

    def erase_remnants(self, key: int) -> None:
        """Empties the log, and runs VACUUM unless the collection is known to be clean."""
        with self._alone(BUSY_SECONDS) as connection:
            try:
                self._insist_on_empty_log(connection)  # so that no VACUUM is in vain
                if remnants.may_have_remnants(connection, key):
                    self._vacuum(connection)
                    self._insist_on_empty_log(connection)
            finally:
                self._refit_reserve(connection)

    def close(self) -> None:
        """Closes the connections, first emptying the log if that needs no waiting."""
        if self._wrote:  # leaves the reserve no larger than an empty log calls for
            with suppress(StorageError), self._alone(0) as connection:
                self._empty_log(connection, 0)
                self._refit_reserve(connection)
        self._wrote = False
        with self._watching:
            if self._watcher:
                self._watcher.close()
            self._watcher = None
        self._engine.dispose()

    def _ask(self, query: str, *values: object) -> list[Any]:
        with self._watching, own_errors():
            self._watcher = self._watcher or self._connect()
            return driver_of(self._watcher).execute(query, values).fetchall()

    def _connect(self) -> Connection:
        """The first connection makes SQLite's shared-memory file, which a full disk refuses."""
        try:
            with own_errors():
                return self._engine.connect()
        except DiskFull:
            if not self._reserve.release():
                raise
        return self._engine.connect()

    @contextmanager
    def _alone(self, seconds: float) -> Iterator[Connection]:
        """Waits `seconds` for other processes, and unless that is 0, for ever for this one."""
        if not self._writer.acquire(blocking=seconds > 0):
            raise DatabaseBusy("SQLite: database is locked")
        try:
            with own_errors(), self._connect() as connection:
                number(connection, "PRAGMA schema_version")  # a read, which opens the log
                with locking_log(self._log, seconds):
                    yield connection
        finally:
            self._writer.release()

    @contextmanager
    def _transaction(self, connection: Connection) -> Iterator[None]:
        log_bytes = size_of(self._log)
        try:
            with own_errors():
                begin(connection, "BEGIN IMMEDIATE")
                yield
                connection.commit()
        except DiskFull:
            connection.rollback()
            if size_of(self._log) > log_bytes:  # it took the last of the disk, for nothing
                self._empty_log(connection, READER_SECONDS)
            self._refit_reserve(connection)
            raise
        except BaseException:
            connection.rollback()
            raise

    def _is_large_without(self, key: int) -> bool:
        """Whether too much for a quick VACUUM would be left, if all points were of one size."""
        with self.reading() as connection:
            if (used := used_bytes(connection)) <= QUICK_VACUUM_BYTES:
                return False
            most = count_live_rows(connection, key) * used // (used - QUICK_VACUUM_BYTES)
            return connection.scalar(select(points.c.collection).offset(most).limit(1)) is not None

    def _is_nearly_full(self) -> bool:
        return self._reserve.free_bytes() < NEARLY_FULL_BYTES

    def _has_room_to_delete(self, connection: Connection, rows: Sequence[PointRow]) -> bool:
        spare = self._reserve.free_bytes() - NEARLY_FULL_BYTES
        if spare >= 2 * database_bytes(connection):
            return True
        of_parts = sum(
            run(connection, f"SELECT count(*) {which}", *values)[0][0]
            for which, values in with_ids(parts, rows)
        )
        pages = (len(rows) + of_parts) * PAGES_A_DELETION
        return spare >= pages * number(connection, "PRAGMA page_size")

    def _tidy_after_commit(self, connection: Connection) -> None:
        """On a small disk, the log and its share of the reserve must not crowd out the data."""
        with suppress(StorageError, OSError), own_errors():  # the commit stands
            if self._reserve.free_bytes() < size_of(self._log):
                self._empty_log(connection, READER_SECONDS)
                self._refit_reserve(connection)

    def _refit_reserve(self, connection: Connection) -> None:
        if connection.scalar(select(collections.c.key).limit(1)) is None:
            self._reserve.release()  # there is nothing to delete
        else:
            self._reserve.refit(database_bytes(connection))

    def _empty_log(self, connection: Connection, seconds: float) -> bool:
        """False if readers still need the log after that long. It may use up the reserve."""
        try:
            return _checkpoint(connection, seconds)
        except DiskFull:
            self._reserve.release()
        return _checkpoint(connection, seconds)

    def _insist_on_empty_log(self, connection: Connection) -> None:
        if not self._empty_log(connection, READER_SECONDS_TO_ERASE):
            raise StorageError(
                "SQLite: deleted data cannot be erased from the files while a long read, "
                "such as a backup, is under way; try again after it"
            )

    def _vacuum(self, connection: Connection) -> None:
        if self._reserve.free_bytes() < (size := used_bytes(connection)):
            raise DiskFull(
                f"SQLite: erasing deleted data rewrites the file, which needs {size:,} bytes free"
            )
        try:
            with own_errors():
                driver_of(connection).executescript("PRAGMA temp_store = FILE; VACUUM")
        except DiskFull:
            self._empty_log(connection, READER_SECONDS)
            raise
        finally:
            driver_of(connection).execute("PRAGMA temp_store = MEMORY")
        with self._transaction(connection):
            remnants.mark_after_vacuum(connection)

    def _free_in_steps(self, step: Step) -> None:
        """A transaction a step, each as large as the disk allows and other writers can wait for."""
        done, limit, may_grow = 0, FIRST_STEP, True
        while True:
            try:
                with self.writing(frees=True) as connection:
                    started = time.monotonic()
                    reached = step(connection, done, limit)
            except DiskFull:
                if limit == 1:
                    raise
                limit, may_grow = limit // 2, False
                continue
            if reached is None:
                return
            done = reached
            if (seconds := time.monotonic() - started) < STEP_SECONDS:
                limit *= 2 if may_grow else 1
            elif seconds > 2 * STEP_SECONDS and limit > FIRST_STEP:  # or a slow sync would rule
                limit //= 2
            time.sleep(2 * LOCK_POLL_SECONDS)  # lets a waiting writer in

    def _set_pragmas(self, *pragmas: str) -> None:
        """SQLite does not wait for the lock that turning WAL on needs, so this does."""
        deadline = time.monotonic() + BUSY_SECONDS
        while True:
            try:
                with own_errors(), self._connect() as connection:
                    for pragma in pragmas:
                        connection.exec_driver_sql(f"PRAGMA {pragma}")
                return
            except StorageError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    connection.text_factory = lambda text: text.decode(errors="replace")  # a row may be damaged
    for pragma in CONNECTION_PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")
    [(page_bytes,)] = connection.execute("PRAGMA page_size")  # a file keeps the size that it had
    connection.execute(f"PRAGMA wal_autocheckpoint = {LOG_BYTES // page_bytes}")


def _checkpoint(connection: Connection, seconds: float) -> bool:
    number(connection, f"PRAGMA busy_timeout = {seconds * 1000:.0f}")
    try:
        with own_errors():
            return not number(connection, "PRAGMA wal_checkpoint(TRUNCATE)")
    finally:
        number(connection, f"PRAGMA busy_timeout = {BUSY_SECONDS * 1000:.0f}")


def _give_back_free_pages(connection: Connection, done: int, limit: int) -> int | None:
    """A `Step`. A file that was not made by Orthoplex may be unable to shrink.

    SQLite may search all the free pages for each, or none, so it watches the clock itself.
    """
    free, until = number(connection, "PRAGMA freelist_count"), time.monotonic() + STEP_SECONDS
    for _ in range(min(free, limit)):  # the driver stops this statement after its first page
        driver_of(connection).execute("PRAGMA incremental_vacuum(1)").close()
        if time.monotonic() > until:
            break
    left = number(connection, "PRAGMA freelist_count")
    return done + free - left if 0 < left < free else None
