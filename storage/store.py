"""Collections and points in SQL, which is the truth that every index is a cache of.

A write locks its collection's row, raises `version` by one and marks its points and parts with
that, deletions included. So the order of versions is the order of commits, and a follower that
holds version v needs just the rows marked later.

Each write also leaves a row in `commits`, with a random stamp. A follower is sent changes only if
its own version and stamp are there. If not, either tombstones that it needs have been purged, or
the database was put back and has another history now; and it is given the whole collection.
"""

import json
import logging
import time
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, Table, delete, select

from . import batches, schema
from .database import Database
from .deadlines import BULK_SECONDS, SCAN_SECONDS, STATEMENT_SECONDS, allow
from .queries import aliases, collections, parts, points, samples, streaming
from .queries.aliases import AliasChange
from .records import (
    VECTOR_PART,
    WHOLE,
    Batch,
    Changes,
    CollectionRecord,
    Definition,
    Listing,
    NameTaken,
    Position,
    RecordMark,
    Share,
    StorageError,
)

BATCH_BYTES = 8 << 20  # of a collection that is read a batch at a time
FOLDED_ROWS = 4096  # in one transaction: about as much work as a large insert
FOLD_PAUSE_SECONDS = 0.005  # between two; a writer that waits for SQLite looks every 0.002

log = logging.getLogger(__name__)


class Store:
    """A database of collections.

    Safe to share among threads. A method given a `key` raises Dropped if that is gone.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self.peers = database.peers

    def close(self) -> None:
        """Closes the connections, without waiting for a database that is silent."""
        self._database.close()

    def create(
        self,
        name: str,
        dim: int,
        metric: str,
        settings: Mapping[str, Any],
        properties: Mapping[str, Any] | None = None,
    ) -> CollectionRecord:
        """Adds an empty collection. Raises NameTaken if a collection or an alias has the name."""
        with self.loading() as load:
            return load.add(Definition(name, dim, metric, settings, properties or {}), 0, (), False)

    def drop(self, key: int) -> None:
        """The collection and its aliases go at once, and then its rows.

        If deleting the rows is cut short, `reclaim` finishes it.
        """
        with self._database.writing(key, frees=True) as connection:
            self._database.lock_names(connection, exclusive=False)
            aliases.remove_all_of(connection, collections.read(connection, key).name)
            collections.remove(connection, key)
        try:
            self._delete_rows(key)
        except StorageError as error:  # the drop itself stands
            log.warning("could not yet delete the rows of a dropped collection: %s", error)

    def reclaim(self) -> None:
        """Gives back the disk space of drops and deletions, finishing any that were cut short."""
        known, committed = select(schema.collections.c.key), schema.commits.c.collection
        dropped = select(committed).where(committed >= 0).except_(known)
        with self._database.reading() as connection:
            allow(connection, SCAN_SECONDS)
            keys = connection.scalars(dropped).all()
        for key in keys:
            self._delete_rows(key)
        self._database.finish_deletions()
        self._database.reclaim()

    def collections(self) -> list[CollectionRecord]:
        with self.reading() as read:
            return read.collections()

    def aliases(self) -> dict[str, str]:
        with self.reading() as read:
            return read.aliases()

    def identity(self) -> int:
        """A random number that is this database's for good. A backup does not carry it along."""
        with self._database.reading() as connection:
            if (known := collections.identity(connection)) is not None:
                return known
        with self._database.writing(frees=True) as connection:
            collections.add_identity(connection)
        return self.identity()

    def backup_turn(self) -> AbstractContextManager[bool]:
        return self._database.backup_turn()

    def activity(self) -> object:
        """Differs whenever anything has been committed. It costs the same for any database."""
        return self._database.activity()

    def marks(self, names: Collection[str]) -> dict[str, RecordMark]:
        """The mark of the record that each name or alias leads to. It is quicker than `find`."""
        return self._database.marks(names) if names else {}

    def listing(self, known: Set[RecordMark] = frozenset()) -> Listing:
        """What differs from the records with those marks, and every alias, as of one moment."""
        with self._database.reading() as connection:
            return Listing(
                *collections.read_changed(connection, known), aliases.read_all(connection)
            )

    def larger_than(self, rows: int) -> set[int]:
        """The keys of the collections that have more points and tombstones than that."""
        with self._database.reading() as connection:
            allow(connection, SCAN_SECONDS)
            return points.larger_than(connection, rows)

    def index_shares(self) -> None:
        """Lets each share be read through an index. Only shards need it, and it slows writes."""
        with self._database.reading() as connection:
            if streaming.has_share_indexes(connection):
                return
        with self._database.migrating() as connection:
            streaming.index_shares(connection)

    def free_memory(self) -> None:
        """Lets go of what this process has cached of the database."""
        self._database.free_memory()

    def read(self, key: int) -> CollectionRecord:
        with self._database.reading() as connection:
            return collections.read(connection, key)

    def find(self, name: str) -> CollectionRecord | None:
        """The collection with this name or alias. The record has the collection's own name."""
        with self._database.reading() as connection:
            if record := collections.find(connection, name):
                return record
            target = aliases.target_of(connection, name)
            return None if target is None else collections.find(connection, target)

    def change_aliases(self, change: AliasChange) -> dict[str, str]:
        """Replaces all the aliases by `change(current)`, atomically, and returns the new ones.

        Nothing changes if `change` raises, if an alias is a collection's name (NameTaken), or if a
        target is not (NoSuchCollection). `change` runs under a lock, and must not use the store.
        """
        with self.loading() as load:
            return load.change_aliases(change)

    def count(self, key: int) -> int:
        """How many points the collection has; 0 once a drop has deleted its rows."""
        with self._database.reading() as connection:
            return self._database.count_points(connection, key)

    def sample(self, key: int, part: int) -> bytes | None:
        """The queries that the vector with that part was tuned to."""
        with self._database.reading() as connection:
            return samples.read_all(connection, key).get(part)

    def has_passed(self, key: int, position: Position) -> bool:
        """Whether a follower at that position can catch up without reading everything."""
        with self._database.reading() as connection:
            return collections.has_passed(connection, key, position)

    def having_part(self, key: int, part: int, ids: Sequence[str]) -> set[str]:
        with self._database.reading() as connection:
            return parts.having(connection, key, part, ids)

    def written_since(self, record: CollectionRecord) -> list[str] | None:
        """The ids that have been written or deleted since; None if that cannot be told."""
        key, version = record.key, record.version
        with self._database.reading() as connection:
            now = collections.read(connection, key)
            if now.position == record.position:
                return []
            if not collections.has_passed(connection, key, record.position):
                return None
            return [id.decode() for id in self._database.written_ids(connection, key, version)]

    @contextmanager
    def changes(self, key: int, since: Position | None, share: Share = WHOLE) -> Iterator[Changes]:
        """What was committed after `since`, or for None the whole collection."""
        with self._database.reading() as connection:
            record = collections.read(connection, key)
            with _changes(self._database, connection, record, since, share) as changes:
                yield changes

    @contextmanager
    def reading(self) -> Iterator["ConsistentRead"]:
        """Shows the database as of one moment until the block ends, and holds up no writer."""
        with self._database.reading() as connection:
            yield ConsistentRead(self._database, connection)

    @contextmanager
    def writing(self, key: int) -> Iterator["Write"]:
        """Holds the collection against all other writers. Commits when the block ends."""
        with self._database.writing(key) as connection:
            yield Write(self._database, connection, self._database.locked_record(connection, key))

    @contextmanager
    def loading(self) -> Iterator["Load"]:
        """Adds whole collections and aliases in one transaction. Commits when the block ends."""
        with self._database.writing() as connection:
            yield Load(self._database, connection)

    def ask_rebuild(self, key: int, settings: Mapping[str, Any] | None) -> CollectionRecord:
        """Tells every follower to rebuild its index, with new settings if any are given."""
        with self._locked(key) as (connection, record):
            asked = json.dumps(record.settings if settings is None else settings)
            collections.set_columns(connection, key, settings=asked, rebuilds=record.rebuilds + 1)
            return collections.read(connection, key)

    def purge(self, key: int, version: int) -> None:
        """Forgets what only a follower from before `version` would need."""
        with self._database.reading() as connection:
            version = min(version, collections.read(connection, key).version)
        # The commits go first, so that no follower is sent changes that lack a removal.
        self._database.delete_rows(key, schema.commits, schema.commits.c.version < version)
        for table, gone in (schema.points, schema.is_tombstone), (schema.parts, schema.is_removed):
            self._database.delete_rows(key, table, table.c.version <= version, gone)

    def scrub(self, key: int, version: int) -> None:
        """Purges the tombstones up to `version`, and erases what the collection no longer holds.

        Once it returns, no file of a SQLite database has a point deleted by then, or metadata or a
        vector that was replaced or removed. If a long reader or a full disk prevents that, it
        raises StorageError.
        """
        self._database.finish_deletions()
        with self._database.reading() as connection:
            collections.read(connection, key)
            allow(connection, SCAN_SECONDS)
            last_deletion = points.last_deletion(connection, key, version)
        if last_deletion is not None:  # a follower that has seen it need not reload
            self.purge(key, last_deletion)
        self._fold_parts(key)
        self._database.erase_remnants(key)

    @contextmanager
    def _locked(self, key: int) -> Iterator[tuple[Connection, CollectionRecord]]:
        with self._database.writing(key) as connection:
            yield connection, self._database.locked_record(connection, key)

    def _delete_rows(self, key: int) -> None:
        """Of a dropped collection. Its commits go last: by them `reclaim` finds what is left."""
        for table, under in _rows_of(key):
            self._database.delete_rows(under, table)

    def _fold_parts(self, key: int) -> None:
        """Overwrites the values that parts override, and deletes the parts no follower needs."""
        with self._database.reading() as connection:
            if not parts.has_parts(connection, key):
                return
            seen_by_all = schema.parts.c.version <= collections.oldest_version(connection, key)
        start = b""
        while True:
            with self._locked(key) as (connection, _):
                allow(connection, SCAN_SECONDS)
                if not (ids := parts.next_to_fold(connection, key, start, FOLDED_ROWS)):
                    break
                if parts.fold(connection, key, ids[0], ids[-1]):
                    self._database.mark_remnants(connection, key)
            start = ids[-1] + b"\0"  # the next id that there could be
            time.sleep(FOLD_PAUSE_SECONDS)
        self._database.delete_rows(key, schema.parts, seen_by_all, schema.overrides_a_column)


class ConsistentRead:
    """The whole database as it was at one time, whatever is written meanwhile."""

    def __init__(self, database: Database, connection: Connection) -> None:
        self._database = database
        self._connection = connection

    def collections(self) -> list[CollectionRecord]:
        return collections.read_all(self._connection)

    def aliases(self) -> dict[str, str]:
        return aliases.read_all(self._connection)

    def batches(self, record: CollectionRecord) -> Iterator[Batch]:
        """A collection, a few megabytes at a time: all its points, and then their named vectors."""
        rows = self._database.read_points(self._connection, record.key, None, WHOLE)
        while (batch := batches.take_points(rows, record, BATCH_BYTES)).ids:
            yield batch
        rows = self._database.read_parts(self._connection, record.key, None, WHOLE)
        while named := batches.take_parts(rows, room=BATCH_BYTES):
            yield replace(Batch.deleting((), record.dim), parts=named)
        if kept := samples.read_all(self._connection, record.key):
            yield replace(Batch.deleting((), record.dim), samples=kept)


class Write:
    """An open write to one collection, whose `record` nobody else can change meanwhile."""

    def __init__(self, database: Database, connection: Connection, record: CollectionRecord):
        self._database = database
        self._connection = connection
        self.record = record

    @contextmanager
    def changes(self, since: Position | None) -> Iterator[Changes]:
        """As `Store.changes`, for a writer that must be up to date to decide what to write."""
        with _changes(self._database, self._connection, self.record, since) as changes:
            yield changes
        allow(self._connection, STATEMENT_SECONDS)  # reading everything is allowed longer

    def put(self, batch: Batch) -> CollectionRecord:
        """Writes the batch as the next version, and returns the record as it is then."""
        position = Position(self.record.version + 1, collections.random_number())
        record = replace(self.record, version=position.version, stamp=position.stamp)
        if batch.properties is not None:
            record = replace(record, properties=batch.properties)
            text = json.dumps(batch.properties)
            collections.set_columns(self._connection, record.key, properties=text)
        _write_rows(self._database, self._connection, record, batch)
        collections.advance(self._connection, record)
        self.record = record
        return record


class Load:
    def __init__(self, database: Database, connection: Connection) -> None:
        self._database = database
        self._connection = connection

    def add(
        self, definition: Definition, version: int, batches: Iterable[Batch], replace: bool
    ) -> CollectionRecord:
        """Adds a collection under a new key, so that no follower takes it for one that it knows.

        If a collection or an alias has its name, that raises NameTaken, or with `replace` is
        deleted. The aliases of a replaced collection then point at the new one.
        """
        connection = self._connection
        self._database.lock_names(connection, exclusive=False)
        if replace:
            self._free_name(definition.name)
        elif aliases.target_of(connection, definition.name) is not None:
            raise NameTaken(definition.name)
        record = collections.create(connection, definition, version)
        for batch in batches:
            _write_rows(self._database, connection, record, batch)
        return record

    def change_aliases(self, change: AliasChange) -> dict[str, str]:
        self._database.lock_names(self._connection, exclusive=True)
        return aliases.replace_all(self._connection, change)

    def _free_name(self, name: str) -> None:
        aliases.remove(self._connection, name)
        if old := collections.find(self._connection, name):
            allow(self._connection, BULK_SECONDS)
            collections.remove(self._connection, old.key)
            for table, under in _rows_of(old.key):
                self._connection.execute(delete(table).where(table.c.collection == under))


def _rows_of(key: int) -> list[tuple[Table, int]]:
    """Where a collection has rows. Under `~key` are its samples, and SQLite's notes about it."""
    notes = [(schema.parts, ~key), (schema.points, ~key), (schema.commits, ~key)]
    return [*notes, (schema.parts, key), (schema.points, key), (schema.commits, key)]


def _write_rows(
    database: Database, connection: Connection, record: CollectionRecord, batch: Batch
) -> None:
    batches.check(batch, record)
    if rows := batches.point_rows(batch, record):
        database.upsert_points(connection, rows, may_defer=batch.size == len(batch.deleted))
    samples.write(connection, record.key, batch.samples)
    if batch.dropped_parts:
        allow(connection, BULK_SECONDS)
        if parts.drop_numbers(connection, record.key, batch.dropped_parts):
            database.mark_remnants(connection, record.key)
        allow(connection, STATEMENT_SECONDS)
    for rows in batches.part_rows(batch, record):
        database.upsert_parts(connection, rows)
    if None in batch.parts.get(VECTOR_PART, {}).values():
        allow(connection, SCAN_SECONDS)
        parts.fold_removals(connection, record.key, record.version)
        allow(connection, STATEMENT_SECONDS)


@contextmanager
def _changes(
    database: Database,
    connection: Connection,
    record: CollectionRecord,
    since: Position | None,
    share: Share = WHOLE,
) -> Iterator[Changes]:
    key, is_level = record.key, since == record.position
    has_passed = since is not None and (is_level or collections.has_passed(connection, key, since))
    after = since.version if since and has_passed else None

    def read() -> Generator[Batch, None, None]:
        if is_level:
            return
        rows, merged_ids = database.read_points(connection, key, after, share), set[str]()
        has_parts = parts.has_parts(connection, key)
        batch = batches.take_points(rows, record, BATCH_BYTES)
        while True:
            merged_ids.update(batch.ids if has_parts and has_passed else ())
            following = batches.take_points(rows, record, BATCH_BYTES)
            if not following.size:
                break
            yield batch
            batch = following
        rows = database.read_parts(connection, key, after, share) if has_parts else iter(())
        yield replace(batch, parts=batches.take_parts(rows, merged_ids, BATCH_BYTES))
        while more := batches.take_parts(rows, merged_ids, BATCH_BYTES):
            yield replace(Batch.deleting((), record.dim), parts=more)

    with closing(read()) as reading:
        yield Changes(record, reading, complete=not has_passed)
