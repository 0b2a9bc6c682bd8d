"""Collections and points in SQL, which is the truth that every index is a cache of.

A write locks its collection's row, raises `version` by one and marks its points with that,
deletions included. So the order of versions is the order of commits, and a follower that holds
version v needs just the points marked later.

Each write also leaves a row in `commits`, with a random stamp. A follower is sent changes only if
its own version and stamp are there. If not, either tombstones that it needs have been purged, or
the database was put back and has another history now; and it is given the whole collection.
"""

import json
import logging
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, Table, bindparam, delete, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from .database import Database, PointRow
from .deadlines import BULK_SECONDS, SCAN_SECONDS, STATEMENT_SECONDS, allow
from .records import (
    WHOLE,
    Batch,
    Changes,
    CollectionRecord,
    Definition,
    Dropped,
    NameTaken,
    Position,
    Share,
    StorageError,
    id_hash,
)
from .schema import collections, commits, is_tombstone, points

BATCH_BYTES = 8 << 20  # of a collection that is read in parts

# Every write runs these, and making a statement costs more than running it.
BY_NAME = select(collections).where(collections.c.name == bindparam("name"))
BY_KEY = select(collections).where(collections.c.key == bindparam("key"))
SET = update(collections).where(collections.c.key == bindparam("where"))
ADD_COMMIT = insert(commits)

log = logging.getLogger(__name__)


class Store:
    """Safe to share among threads. A method given a `key` raises Dropped if that is gone."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def close(self) -> None:
        self._database.close()

    def create(
        self,
        name: str,
        dim: int,
        metric: str,
        settings: Mapping[str, Any],
        properties: Mapping[str, Any] | None = None,
    ) -> CollectionRecord:
        with self._database.writing() as connection:
            return _create(connection, Definition(name, dim, metric, settings, properties or {}), 0)

    def drop(self, key: int) -> None:
        """The collection goes at once, and then its rows. `reclaim` deletes any that are left."""
        with self._database.writing(key, frees=True) as connection:
            _drop_record(connection, key)
        try:
            self._delete_rows(key)
        except StorageError as error:  # the drop itself stands
            log.warning("could not yet delete the rows of a dropped collection: %s", error)

    def reclaim(self) -> None:
        """Gives back the disk space of drops and deletions, finishing any that were cut short."""
        known = select(collections.c.key)
        dropped = select(commits.c.collection).where(commits.c.collection >= 0).except_(known)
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

    def find(self, name: str) -> CollectionRecord | None:
        with self._database.reading() as connection:
            return _find(connection, name)

    def count(self, key: int) -> int:
        with self._database.reading() as connection:
            return self._database.count_points(connection, key)

    def has_passed(self, key: int, position: Position) -> bool:
        """Whether a follower at that position can catch up without reading everything."""
        with self._database.reading() as connection:
            return _has_passed(connection, key, position)

    def changes(self, key: int, since: Position | None, share: Share = WHOLE) -> Changes:
        """What was committed after `since`; for None, the whole collection."""
        with self._database.reading() as connection:
            record = _read_record(connection, key)
            return _read_changes(self._database, connection, record, since, share)

    @contextmanager
    def reading(self) -> Iterator["ConsistentRead"]:
        with self._database.reading() as connection:
            yield ConsistentRead(self._database, connection)

    @contextmanager
    def writing(self, key: int) -> Iterator["Write"]:
        """Holds the collection against all other writers. Commits when the block ends."""
        with self._locked(key) as (connection, record):
            yield Write(self._database, connection, record)

    @contextmanager
    def loading(self) -> Iterator["Load"]:
        """Commits when the block ends."""
        with self._database.writing() as connection:
            yield Load(self._database, connection)

    def ask_rebuild(self, key: int, settings: Mapping[str, Any] | None) -> CollectionRecord:
        """Tells every follower to rebuild its index, with new settings if any are given."""
        with self._locked(key) as (connection, record):
            asked = record.settings if settings is None else settings
            _set(connection, key, settings=json.dumps(asked), rebuilds=record.rebuilds + 1)
            return _read_record(connection, key)

    def purge(self, key: int, version: int) -> None:
        """Forgets what only a follower from before `version` would need."""
        with self._database.reading() as connection:
            version = min(version, _read_record(connection, key).version)
        # In this order, so that no follower is sent changes that lack a tombstone.
        self._database.delete_rows(key, commits, commits.c.version < version)
        self._database.delete_rows(key, points, points.c.version <= version, is_tombstone)

    def scrub(self, key: int, version: int) -> None:
        """Purges the tombstones up to `version`, and erases what the collection no longer holds.

        Once it returns, no file of a SQLite database has a point deleted by then, or metadata that
        an edit replaced. If a long reader or a full disk prevents that, it raises StorageError.
        """
        self._database.finish_deletions()
        newest = select(func.max(points.c.version)).where(
            points.c.collection == key, points.c.version <= version, is_tombstone
        )
        with self._database.reading() as connection:
            _read_record(connection, key)
            allow(connection, SCAN_SECONDS)
            last_deletion = connection.scalar(newest)
        if last_deletion is not None:  # a follower that has seen it need not reload
            self.purge(key, last_deletion)
        self._database.erase_remnants(key)

    @contextmanager
    def _locked(self, key: int) -> Iterator[tuple[Connection, CollectionRecord]]:
        with self._database.writing(key) as connection:
            yield connection, _read_record(connection, key)

    def _delete_rows(self, key: int) -> None:
        """Of a dropped collection. Its commits go last: by them `reclaim` finds what is left."""
        for table, under in _rows_of(key):
            self._database.delete_rows(under, table)


class ConsistentRead:
    """The whole database as it was at one time, whatever is written meanwhile."""

    def __init__(self, database: Database, connection: Connection) -> None:
        self._database = database
        self._connection = connection

    def collections(self) -> list[CollectionRecord]:
        return [_record(row) for row in self._connection.execute(select(collections))]

    def batches(self, record: CollectionRecord) -> Iterator[Batch]:
        """A collection's points, a few megabytes at a time."""
        rows = self._database.read_points(self._connection, record.key, None, WHOLE)
        while (batch := _batch(rows, record.dim, BATCH_BYTES)).ids:
            yield batch


class Write:
    """An open write to one collection, whose `record` nobody else can change meanwhile."""

    def __init__(self, database: Database, connection: Connection, record: CollectionRecord):
        self._database = database
        self._connection = connection
        self.record = record

    def changes(self, since: Position | None) -> Changes:
        """As `Store.changes`, for a writer that must be up to date to decide what to write."""
        changes = _read_changes(self._database, self._connection, self.record, since)
        allow(self._connection, STATEMENT_SECONDS)  # reading everything is allowed longer
        return changes

    def put(self, batch: Batch) -> Changes:
        """Writes the batch as the next version."""
        record = replace(self.record, version=self.record.version + 1, stamp=_random())
        self._database.upsert_points(self._connection, _rows(batch, record))
        _set(self._connection, record.key, version=record.version, stamp=record.stamp)
        _add_commit(self._connection, record)
        self.record = record
        return Changes(record, batch, complete=False)


class Load:
    """An open write of whole collections."""

    def __init__(self, database: Database, connection: Connection) -> None:
        self._database = database
        self._connection = connection

    def add(
        self, definition: Definition, version: int, batches: Iterable[Batch], replace: bool
    ) -> None:
        """It gets a new key, so that no follower or snapshot takes it for one that it knows."""
        if replace and (old := _find(self._connection, definition.name)):
            allow(self._connection, BULK_SECONDS)
            _drop_record(self._connection, old.key)
            for table, under in _rows_of(old.key):
                self._connection.execute(delete(table).where(table.c.collection == under))
        record = _create(self._connection, definition, version)
        for batch in batches:
            self._database.upsert_points(self._connection, _rows(batch, record))


def _random() -> int:
    return secrets.randbits(63)


def _create(connection: Connection, definition: Definition, version: int) -> CollectionRecord:
    fields: dict[str, Any] = vars(definition) | {"key": _random(), "stamp": _random()}
    record = CollectionRecord(**fields, rebuilds=0, version=version)
    texts = {name: json.dumps(fields[name]) for name in ("settings", "properties")}
    try:
        connection.execute(insert(collections), vars(record) | texts)
    except IntegrityError:
        raise NameTaken(definition.name) from None
    _add_commit(connection, record)
    return record


def _drop_record(connection: Connection, key: int) -> None:
    if not connection.execute(delete(collections).where(collections.c.key == key)).rowcount:
        raise Dropped


def _rows_of(key: int) -> list[tuple[Table, int]]:
    """Where a collection has rows. Under `~key` the SQLite backend keeps its notes about it."""
    return [(points, ~key), (commits, ~key), (points, key), (commits, key)]


def _set(connection: Connection, key: int, **values: object) -> None:
    connection.execute(SET, {"where": key, **values})


def _add_commit(connection: Connection, record: CollectionRecord) -> None:
    connection.execute(ADD_COMMIT, {"collection": record.key, **record.position._asdict()})


def _rows(batch: Batch, record: CollectionRecord) -> list[PointRow]:
    key, version, size = record.key, record.version, 4 * record.dim
    data = np.ascontiguousarray(batch.vectors, "<f4").reshape(-1).view(np.uint8).data
    written = zip(map(str.encode, batch.ids), batch.metadata, strict=True)
    rows: list[PointRow] = [
        (key, id, id_hash(id), version, data[i * size : (i + 1) * size], metadata)
        for i, (id, metadata) in enumerate(written)
    ]
    rows += [(key, id, id_hash(id), version, None, None) for id in map(str.encode, batch.deleted)]
    return rows


def _record(row: Row[Any]) -> CollectionRecord:
    """Damaged JSON in one row must not hide the other collections, or this one's points."""
    fields = row._asdict()
    fields["settings"] = _json_object(row.settings, {"unreadable": str(row.settings)})
    fields["properties"] = _json_object(row.properties, {})
    return CollectionRecord(**fields)


def _json_object(text: str, otherwise: dict[str, Any]) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return otherwise
    return value if isinstance(value, dict) else otherwise


def _find(connection: Connection, name: str) -> CollectionRecord | None:
    row = connection.execute(BY_NAME, {"name": name}).first()
    return None if row is None else _record(row)


def _read_record(connection: Connection, key: int) -> CollectionRecord:
    row = connection.execute(BY_KEY, {"key": key}).first()
    if row is None:
        raise Dropped
    return _record(row)


def _has_passed(connection: Connection, key: int, position: Position) -> bool:
    commit = (commits.c.collection == key, commits.c.version == position.version)
    return bool(connection.scalar(select(commits.c.stamp).where(*commit)) == position.stamp)


def _read_changes(
    database: Database,
    connection: Connection,
    record: CollectionRecord,
    since: Position | None,
    share: Share = WHOLE,
) -> Changes:
    if since == record.position:
        return Changes(record, Batch.deleting((), record.dim), complete=False)
    after = since.version if since and _has_passed(connection, record.key, since) else None
    rows = database.read_points(connection, record.key, after, share)
    return Changes(record, _batch(rows, record.dim), complete=after is None)


def _batch(rows: Iterator[PointRow], dim: int, room: float = np.inf) -> Batch:
    """Takes rows until there are no more, or they fill `room` bytes."""
    ids, vectors, metadata, deleted = [], bytearray(), [], []
    for id, vector, fields in rows:
        if vector is None:
            deleted.append(id.decode())
            continue
        ids.append(id.decode())
        vectors += vector
        metadata.append(fields)
        room -= len(id) + len(vector) + len(fields)
        if room <= 0:
            break
    return Batch(ids, np.frombuffer(vectors, "<f4").reshape(len(ids), dim), metadata, deleted)
