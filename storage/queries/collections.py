"""The record of each collection, and the commits that make its history."""

import json
import secrets
from collections.abc import Set
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, select, update
from sqlalchemy.exc import IntegrityError

from ..records import CollectionRecord, Definition, Dropped, NameTaken, Position, RecordMark
from ..schema import aliases, collections, commits

# Every write or poll runs these, and making a statement costs more than running it.
EVERY = select(collections)
BY_NAME = EVERY.where(collections.c.name == bindparam("name"))
BY_KEY = EVERY.where(collections.c.key == bindparam("key"))
MARKS = f"SELECT key, version, stamp, rebuilds FROM {collections.name}"
KEYS_A_STATEMENT = 900
# For a table of `asked (name)`. No alias has a collection's name.
MARKS_OF_ASKED = f"""
    SELECT asked.name, key, version, stamp, rebuilds FROM {{}} JOIN {collections.name} found
    ON found.name =
    coalesce((SELECT target FROM {aliases.name} WHERE alias = asked.name), asked.name)
"""
SET = update(collections).where(collections.c.key == bindparam("where"))
ADD_COMMIT = insert(commits)


def random_number() -> int:
    """A new key or stamp, which fits a signed 64-bit column."""
    return secrets.randbits(63)


def create(connection: Connection, definition: Definition, version: int) -> CollectionRecord:
    """Adds a record and its first commit. Raises NameTaken if a collection has the name."""
    fields: dict[str, Any] = vars(definition) | {"key": random_number(), "stamp": random_number()}
    record = CollectionRecord(**fields, rebuilds=0, version=version)
    texts = {name: json.dumps(fields[name]) for name in ("settings", "properties")}
    try:
        connection.execute(insert(collections), vars(record) | texts)
    except IntegrityError:
        raise NameTaken(definition.name) from None
    add_commit(connection, record)
    return record


def remove(connection: Connection, key: int) -> None:
    """Deletes the record alone, and none of the collection's other rows. May raise Dropped."""
    if not connection.execute(delete(collections).where(collections.c.key == key)).rowcount:
        raise Dropped


def set_columns(connection: Connection, key: int, **values: object) -> None:
    """Changes a record. Settings and properties are given as JSON text."""
    connection.execute(SET, {"where": key, **values})


def read_all(connection: Connection) -> list[CollectionRecord]:
    """Every record, in no particular order."""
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
    row = connection.execute(BY_NAME, {"name": name}).first()
    return None if row is None else _record(row)


def read(connection: Connection, key: int) -> CollectionRecord:
    """The record with this key. Raises Dropped if there is none."""
    row = connection.execute(BY_KEY, {"key": key}).first()
    if row is None:
        raise Dropped
    return _record(row)


def add_commit(connection: Connection, record: CollectionRecord) -> None:
    """Makes the record's position one that followers can catch up from."""
    connection.execute(ADD_COMMIT, {"collection": record.key, **record.position._asdict()})


def has_passed(connection: Connection, key: int, position: Position) -> bool:
    """Whether the position is in the collection's history, and has not been purged."""
    commit = (commits.c.collection == key, commits.c.version == position.version)
    return bool(connection.scalar(select(commits.c.stamp).where(*commit)) == position.stamp)


def oldest_version(connection: Connection, key: int) -> int:
    """The earliest version that a follower can still catch up from."""
    oldest = select(func.min(commits.c.version)).where(commits.c.collection == key)
    return connection.scalar(oldest) or 0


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
