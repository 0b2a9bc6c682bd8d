"""The record of each collection, and the commits that make its history."""

import json
import secrets
from collections.abc import Sequence, Set
from typing import Any

from sqlalchemy import Connection, bindparam, delete, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from ..records import CollectionRecord, Definition, Dropped, NameTaken, Position, RecordMark
from ..schema import aliases, collections, commits
from .direct import run

EVERY = select(collections)
COLUMNS = collections.c.keys()
RECORDS = f"SELECT {', '.join(COLUMNS)} FROM {collections.name}"
BY_NAME, BY_KEY = f"{RECORDS} WHERE name = ?", f"{RECORDS} WHERE key = ?"
MARKS = f"SELECT key, version, stamp, rebuilds FROM {collections.name}"
KEYS_A_STATEMENT = 900
# For a table of `asked (name)`. No alias has a collection's name.
MARKS_OF_ASKED = f"""
    SELECT asked.name, key, version, stamp, rebuilds FROM {{}} JOIN {collections.name} found
    ON found.name =
    coalesce((SELECT target FROM {aliases.name} WHERE alias = asked.name), asked.name)
"""
SET = update(collections).where(collections.c.key == bindparam("where"))
ADVANCE = f"UPDATE {collections.name} SET version = ?, stamp = ? WHERE key = ?"
ADD_COMMIT = f"INSERT INTO {commits.name} (version, stamp, collection) VALUES (?, ?, ?)"
STAMP = f"SELECT stamp FROM {commits.name} WHERE collection = ? AND version = ?"
OWN_KEY = -(2**63)  # no collection's; the stamp of its one commit is the database's identity


def random_number() -> int:
    """A new key or stamp, which fits a signed 64-bit column."""
    return secrets.randbits(63)


def identity(connection: Connection) -> int | None:
    return next((stamp for (stamp,) in run(connection, STAMP, OWN_KEY, 0)), None)


def add_identity(connection: Connection) -> None:
    run(connection, f"{ADD_COMMIT} ON CONFLICT DO NOTHING", 0, random_number(), OWN_KEY)


def create(connection: Connection, definition: Definition, version: int) -> CollectionRecord:
    """Adds a record and its first commit. Raises NameTaken if a collection has the name."""
    fields: dict[str, Any] = vars(definition) | {"key": random_number(), "stamp": random_number()}
    record = CollectionRecord(**fields, rebuilds=0, version=version)
    texts = {name: json.dumps(fields[name]) for name in ("settings", "properties")}
    try:
        connection.execute(insert(collections), vars(record) | texts)
    except IntegrityError:
        raise NameTaken(definition.name) from None
    run(connection, ADD_COMMIT, *record.position, record.key)
    return record


def remove(connection: Connection, key: int) -> None:
    """Deletes the record alone, and none of the collection's other rows. May raise Dropped."""
    if not connection.execute(delete(collections).where(collections.c.key == key)).rowcount:
        raise Dropped


def set_columns(connection: Connection, key: int, **values: object) -> None:
    """Changes a record. Settings and properties are given as JSON text."""
    connection.execute(SET, {"where": key, **values})


def read_all(connection: Connection) -> list[CollectionRecord]:
    return [_record(row) for row in connection.execute(EVERY)]


def read_changed(
    connection: Connection, known: Set[RecordMark]
) -> tuple[list[CollectionRecord], set[int]]:
    """The records whose `mark` is not among the known, and the known keys that are gone."""
    if not known:
        return read_all(connection), set()
    marks = {tuple(row) for row in connection.exec_driver_sql(MARKS).fetchall()}
    keys = [mark[0] for mark in marks - known]
    changed: list[CollectionRecord] = []
    for start in range(0, len(keys), KEYS_A_STATEMENT):
        some = EVERY.where(collections.c.key.in_(keys[start : start + KEYS_A_STATEMENT]))
        changed += map(_record, connection.execute(some))
    return changed, {mark[0] for mark in known - marks} - set(keys)


def find(connection: Connection, name: str) -> CollectionRecord | None:
    """The record that has this name itself. An alias finds none."""
    return next(map(_record, run(connection, BY_NAME, name)), None)


def read(connection: Connection, key: int) -> CollectionRecord:
    """Raises Dropped if there is none."""
    return only(run(connection, BY_KEY, key))


def only(rows: Sequence[Sequence[Any]]) -> CollectionRecord:
    """From the answer to `BY_KEY`."""
    if not rows:
        raise Dropped
    return _record(rows[0])


def advance(connection: Connection, record: CollectionRecord) -> None:
    """Stores the record's position, and makes it one that followers can catch up from."""
    values = (*record.position, record.key)
    if connection.dialect.name == "sqlite":
        run(connection, ADVANCE, *values)
        run(connection, ADD_COMMIT, *values)
    else:  # in one round trip
        run(connection, f"WITH advanced AS ({ADVANCE}) {ADD_COMMIT}", *values, *values)


def has_passed(connection: Connection, key: int, position: Position) -> bool:
    """Whether the position is in the collection's history, and has not been purged."""
    return run(connection, STAMP, key, position.version) == [(position.stamp,)]


def oldest_version(connection: Connection, key: int) -> int:
    """The earliest version that a follower can still catch up from."""
    oldest = select(func.min(commits.c.version)).where(commits.c.collection == key)
    return connection.scalar(oldest) or 0


def _record(row: Sequence[Any]) -> CollectionRecord:
    """Damaged JSON in one row must not hide the other collections, or this one's points."""
    fields = dict(zip(COLUMNS, row, strict=True))
    fields["settings"] = _json_object(fields["settings"], {"unreadable": str(fields["settings"])})
    fields["properties"] = _json_object(fields["properties"], {})
    return CollectionRecord(**fields)


def _json_object(text: str, otherwise: dict[str, Any]) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return otherwise
    return value if isinstance(value, dict) else otherwise
