"""Parts: the values of a point that are written apart from its row.

Writing or deleting a point deletes its parts, so a part is never older than its point's row.

To fold a metadata or vector part is to copy its value over the one that it overrides. The point's
row keeps its version and the part stays, so no reader or follower can tell.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Select, delete, select, text

from ..records import METADATA_PART, VECTOR_PART, Share
from ..schema import is_removed, overrides_a_column, parts, points
from .direct import run
from .streaming import streamed
from .tails import whole

# With the order, Postgres reads the primary key, and never the table from its start.
ANY_PART = f"SELECT 1 FROM {parts.name} WHERE collection = ? ORDER BY id LIMIT 1"

# The point always exists. Unlike a join, an upsert finds it by its key whatever the statistics.
FOLD = f"""
    INSERT INTO {points.name} (collection, id, id_hash, version, {{column}})
    SELECT collection, id, id_hash, version, coalesce(value, :empty) FROM {parts.name}
    WHERE collection = :key AND part = {{part}} AND {{chosen}}
    ON CONFLICT (collection, id) DO UPDATE SET {{column}} = excluded.{{column}} {{and_tail}}
    WHERE {points.name}.{{column}} <> excluded.{{column}}
"""


def has_parts(connection: Connection, key: int) -> bool:
    """Whether any point of the collection has a part. It is one look-up in an index."""
    return bool(run(connection, ANY_PART, key))


def having(connection: Connection, key: int, part: int, ids: Sequence[str]) -> set[str]:
    """Those of the ids that have that part."""
    query = select(parts.c.id).where(parts.c.collection == key, parts.c.part == part, ~is_removed)
    pieces = ([id.encode() for id in ids[i : i + 500]] for i in range(0, len(ids), 500))
    found = (connection.scalars(query.where(parts.c.id.in_(piece))) for piece in pieces)
    return {id.decode() for some in found for id in some}


def select_parts(
    connection: Connection, key: int, after: int | None, share: Share
) -> "Select[Any, Any, Any]":
    """Id, number and value of the parts written after a version; for None, of all named vectors."""
    query = select(parts.c.id, parts.c.part, whole(connection, parts.c.value))
    if after is None:
        query = query.where(~overrides_a_column, ~is_removed)
    first_version = 0 if after is None else after + 1
    return streamed(query.where(parts.c.version >= first_version), parts, key, share)


def drop_numbers(connection: Connection, key: int, numbers: Sequence[int]) -> int:
    """Deletes these parts of every point of a collection, and returns how many rows that was."""
    chosen = delete(parts).where(parts.c.collection == key, parts.c.part.in_(numbers))
    return connection.execute(chosen).rowcount


def fold_removals(connection: Connection, key: int, version: int) -> None:
    """Empties the unnamed vectors that a write removes. Purging its parts then uncovers none."""
    chosen = "version = :version AND value IS NULL"
    _fold(connection, VECTOR_PART, chosen, key=key, version=version)


def next_to_fold(connection: Connection, key: int, start: bytes, limit: int) -> Sequence[bytes]:
    """The ids of the first `limit` metadata and vector parts from the id `start` on, in order."""
    ids = select(parts.c.id).where(parts.c.collection == key, parts.c.id >= start)
    return connection.scalars(ids.where(overrides_a_column).order_by(parts.c.id).limit(limit)).all()


def fold(connection: Connection, key: int, first: bytes, last: bytes) -> int:
    """Folds the parts of the ids from `first` to `last`. Returns how many values that changed."""
    return sum(
        _fold(connection, part, "id >= :first AND id <= :last", key=key, first=first, last=last)
        for part in (METADATA_PART, VECTOR_PART)
    )


def _fold(connection: Connection, part: int, chosen: str, **values: object) -> int:
    column = "vector" if part == VECTOR_PART else "metadata"
    and_tail = ", tail = NULL" * (part == VECTOR_PART and connection.dialect.name == "sqlite")
    statement = FOLD.format(column=column, part=part, chosen=chosen, and_tail=and_tail)
    return connection.execute(text(statement), {**values, "empty": b""}).rowcount
