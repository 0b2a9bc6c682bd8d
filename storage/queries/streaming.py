"""What reads of points and of parts have in common."""

from typing import Any

from sqlalchemy import Connection, Select, Table, inspect

from ..records import WHOLE, Share
from ..schema import parts, points

FETCHED_ROWS = 256
SHARE_INDEX = "_by_share"


def streamed(
    query: "Select[Any, Any, Any]", table: Table, key: int, share: Share
) -> "Select[Any, Any, Any]":
    """Limits a query to one share of a collection, oldest rows first and a few at a time."""
    query = query.where(table.c.collection == key).order_by(table.c.version)
    if share != WHOLE:  # the order is that of the index that `index_shares` makes
        within = table.c.id_hash.between(share.hashes[0], share.hashes[-1])
        query = query.where(within).order_by(table.c.id_hash)
    return query.execution_options(yield_per=FETCHED_ROWS)


def index_shares(connection: Connection) -> None:
    """Adds the indexes by which a shard passes over the others' rows without reading them."""
    for table in (points, parts):
        # As for `orthoplex_parts_by_version`, the condition keeps Postgres from using it for ids.
        only = "WHERE version >= 0" * (table is parts and connection.dialect.name != "sqlite")
        connection.exec_driver_sql(
            f"CREATE INDEX IF NOT EXISTS {table.name}{SHARE_INDEX} "
            f"ON {table.name} (collection, version, id_hash) {only}"
        )


def has_share_indexes(connection: Connection) -> bool:
    return inspect(connection).has_index(parts.name, parts.name + SHARE_INDEX)
