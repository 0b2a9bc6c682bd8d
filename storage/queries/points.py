"""Reading and counting a collection's points."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, bindparam, func, select, union_all

from ..records import METADATA_PART, VECTOR_PART, Share
from ..schema import collections, is_tombstone, parts, points
from .parts import has_parts
from .streaming import streamed
from .tails import whole

IDS_AFTER = union_all(
    *(
        select(table.c.id).where(
            table.c.collection == bindparam("key"), table.c.version > bindparam("after")
        )
        for table in (points, parts)
    )
)


def select_points(
    connection: Connection, key: int, after: int | None, share: Share
) -> "Select[Any, Any, Any]":
    """Id, vector and metadata of the rows written after a version; for None, of all live points.

    Where a part overrides the vector or the metadata, the part's value is given.
    """
    vector = whole(connection, points.c.vector)
    metadata: ColumnElement[Any] = points.c.metadata
    if has_parts(connection, key):
        vector, metadata = _overridden(vector, VECTOR_PART), _overridden(metadata, METADATA_PART)
    wanted = ~is_tombstone if after is None else points.c.version > after
    return streamed(select(points.c.id, vector, metadata).where(wanted), points, key, share)


def ids_after(connection: Connection, key: int, version: int) -> set[bytes]:
    """The ids of the points and parts that were written after that version."""
    return set(connection.scalars(IDS_AFTER, {"key": key, "after": version}))


def count_live_rows(connection: Connection, key: int) -> int:
    """All rows less the tombstones, since each of those is counted from an index alone."""
    rows = select(func.count()).select_from(points).where(points.c.collection == key)
    everything = connection.execute(rows).scalar_one()
    return everything - connection.execute(rows.where(is_tombstone)).scalar_one()


def larger_than(connection: Connection, rows: int) -> set[int]:
    """The keys of the collections that have more rows than that. It counts no further."""
    own = select(points.c.collection).where(points.c.collection == collections.c.key)
    one_more = own.order_by(points.c.id).offset(rows).limit(1).scalar_subquery()
    return set(connection.scalars(select(collections.c.key).where(one_more.is_not(None))))


def last_deletion(connection: Connection, key: int, version: int) -> int | None:
    """The version of the newest tombstone up to `version`, if there is one."""
    newest = select(func.max(points.c.version)).where(
        points.c.collection == key, points.c.version <= version, is_tombstone
    )
    found: int | None = connection.scalar(newest)
    return found


def _overridden(column: ColumnElement[Any], part: int) -> ColumnElement[Any]:
    """A subquery is one look-up a point. For a join, stale statistics could choose far worse."""
    of_point = (parts.c.collection == points.c.collection, parts.c.id == points.c.id)
    value = select(parts.c.value).where(*of_point, parts.c.part == part).scalar_subquery()
    return func.coalesce(value, column)
