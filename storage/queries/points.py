"""The statements about a collection's points that both backends run."""

from typing import Any

from sqlalchemy import Connection, Select, func, select

from ..records import WHOLE, Share
from ..schema import is_tombstone, points

FETCHED_ROWS = 256


def select_points(key: int, after: int | None, share: Share) -> "Select[Any, Any, Any]":
    """Id, vector and metadata of the rows written after a version; for None, of all live points."""
    query = (
        select(points.c.id, points.c.vector, points.c.metadata)
        .where(points.c.collection == key)
        .where(~is_tombstone if after is None else points.c.version > after)
        .order_by(points.c.version)
        .execution_options(yield_per=FETCHED_ROWS)
    )
    return query if share == WHOLE else query.where(points.c.id_hash % share.of == share.number)


def count_live_rows(connection: Connection, key: int) -> int:
    """All rows less the tombstones, since each of those is counted from an index alone."""
    rows = select(func.count()).select_from(points).where(points.c.collection == key)
    everything = connection.execute(rows).scalar_one()
    return everything - connection.execute(rows.where(is_tombstone)).scalar_one()
