"""What reads of points and of parts have in common."""

from typing import Any

from sqlalchemy import Select, Table

from ..records import WHOLE, Share

FETCHED_ROWS = 256


def streamed(
    query: "Select[Any, Any, Any]", table: Table, key: int, share: Share
) -> "Select[Any, Any, Any]":
    """Limits a query to one share of a collection, oldest rows first and a few at a time."""
    query = query.where(table.c.collection == key)
    if share != WHOLE:
        query = query.where(table.c.id_hash % share.of == share.number)
    return query.order_by(table.c.version).execution_options(yield_per=FETCHED_ROWS)
