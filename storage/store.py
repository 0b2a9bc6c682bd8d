"""Collections and points in SQL, which is the truth that every index is a cache of.

A write locks its collection's row, raises `version` by one and stamps its points with that,
deletions included. So the order of versions is the order of commits, and a follower that holds
version v needs just the points stamped later. One that is older than the last purge of tombstones
could miss a deletion, and is given the whole collection instead.
"""

import json
import secrets
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, delete, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from .database import Database
from .records import Batch, Changes, CollectionRecord, Dropped, NameTaken
from .schema import collections, is_tombstone, points

FETCHED_ROWS = 256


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
        key = secrets.randbits(63)
        statement = insert(collections).values(
            key=key,
            name=name,
            dim=dim,
            metric=metric,
            settings=json.dumps(settings),
            rebuilds=0,
            properties=json.dumps(properties or {}),
            version=0,
            purged=0,
        )
        with self._database.writing() as connection:
            try:
                connection.execute(statement)
            except IntegrityError:
                raise NameTaken(name) from None
            return _read_record(connection, key)

    def drop(self, key: int) -> None:
        with self._locked(key) as (connection, _):
            connection.execute(delete(points).where(points.c.collection == key))
            connection.execute(delete(collections).where(collections.c.key == key))

    def reclaim(self) -> None:
        """Gives back the disk space that drops and deletions have freed."""
        self._database.reclaim()

    def collections(self) -> list[CollectionRecord]:
        with self._database.reading() as connection:
            return [_record(row) for row in connection.execute(select(collections))]

    def find(self, name: str) -> CollectionRecord | None:
        with self._database.reading() as connection:
            row = connection.execute(select(collections).where(collections.c.name == name)).first()
        return None if row is None else _record(row)

    def count(self, key: int) -> int:
        rows = select(func.count()).select_from(points).where(points.c.collection == key)
        with self._database.reading() as connection:  # each is counted from an index alone
            everything = connection.execute(rows).scalar_one()
            return everything - connection.execute(rows.where(is_tombstone)).scalar_one()

    def changes(self, key: int, since: int | None) -> Changes:
        """What was committed after version `since`; for None, the whole collection."""
        with self._database.reading() as connection:
            return _read_changes(connection, _read_record(connection, key), since)

    @contextmanager
    def writing(self, key: int) -> Iterator["Write"]:
        """Holds the collection against all other writers. Commits when the block ends."""
        with self._locked(key) as (connection, record):
            yield Write(self._database, connection, record)

    def ask_rebuild(self, key: int, settings: Mapping[str, Any] | None) -> CollectionRecord:
        """Tells every follower to rebuild its index, with new settings if any are given."""
        with self._locked(key) as (connection, record):
            asked = record.settings if settings is None else settings
            _set(connection, key, settings=json.dumps(asked), rebuilds=record.rebuilds + 1)
            return _read_record(connection, key)

    def purge(self, key: int, version: int) -> None:
        """Forgets the deletions up to `version`."""
        old = (points.c.collection == key, points.c.version <= version, is_tombstone)
        with self._locked(key) as (connection, _):
            newest = connection.scalar(select(func.max(points.c.version)).where(*old))
            if newest is not None:
                connection.execute(delete(points).where(*old))
                _set(connection, key, purged=newest)

    @contextmanager
    def _locked(self, key: int) -> Iterator[tuple[Connection, CollectionRecord]]:
        with self._database.writing() as connection:
            yield connection, _read_record(connection, key, lock=True)


class Write:
    """An open write to one collection, whose `record` nobody else can change meanwhile."""

    def __init__(self, database: Database, connection: Connection, record: CollectionRecord):
        self._database = database
        self._connection = connection
        self.record = record

    def changes(self, since: int | None) -> Changes:
        """As `Store.changes`, for a writer that must be up to date to decide what to write."""
        return _read_changes(self._connection, self.record, since)

    def put(self, batch: Batch) -> Changes:
        """Writes the batch as the next version."""
        key, version = self.record.key, self.record.version + 1
        data = np.ascontiguousarray(batch.vectors, "<f4").reshape(-1).view(np.uint8).data
        size = 4 * self.record.dim
        written = zip(map(str.encode, batch.ids), batch.metadata, strict=True)
        rows: list[tuple[Any, ...]] = [
            (key, id, id_hash(id), version, data[i * size : (i + 1) * size], metadata)
            for i, (id, metadata) in enumerate(written)
        ]
        rows += [
            (key, id, id_hash(id), version, None, None) for id in map(str.encode, batch.deleted)
        ]
        self._database.upsert_points(self._connection, rows)
        _set(self._connection, key, version=version)
        self.record = replace(self.record, version=version)
        return Changes(self.record, batch, complete=False)


def id_hash(id: bytes) -> int:
    """CRC-32, cut to fit a signed 32-bit column. It is stored, so it can never change."""
    return zlib.crc32(id) & 0x7FFF_FFFF


def _set(connection: Connection, key: int, **values: object) -> None:
    connection.execute(update(collections).where(collections.c.key == key).values(values))


def _record(row: Row[Any]) -> CollectionRecord:
    fields = row._asdict()
    for name in ("settings", "properties"):
        fields[name] = json.loads(fields[name])
    return CollectionRecord(**fields)


def _read_record(connection: Connection, key: int, lock: bool = False) -> CollectionRecord:
    query = select(collections).where(collections.c.key == key)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise Dropped
    return _record(row)


def _read_changes(connection: Connection, record: CollectionRecord, since: int | None) -> Changes:
    # A follower that is ahead has seen the database put back to an earlier state.
    complete = since is None or not record.purged <= since <= record.version
    query = (
        select(points.c.id, points.c.vector, points.c.metadata)
        .where(points.c.collection == record.key)
        .where(~is_tombstone if complete else points.c.version > since)
        .order_by(points.c.version)
        .execution_options(yield_per=FETCHED_ROWS)
    )
    ids, vectors, metadata, deleted = [], bytearray(), [], []
    for id, vector, fields in connection.execute(query):
        if vector is None:
            deleted.append(id.decode())
        else:
            ids.append(id.decode())
            vectors += vector
            metadata.append(fields)
    matrix = np.frombuffer(vectors, "<f4").reshape(len(ids), record.dim)
    return Changes(record, Batch(ids, matrix, metadata, deleted), complete)
