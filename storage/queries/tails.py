"""Reading a vector whose end SQLite keeps apart. `sqlite/tails.py` says why, and writes them.

The column `tail` of a point or a part is null, or 4 times a number of its own plus a count of 1 to
3. The vector then goes on in that many rows of the tails table, of which `tail` is the last.
"""

from typing import Any

from sqlalchemy import Column, ColumnElement, Connection, literal_column

TAILS = "orthoplex_tails"
MOST_PIECES = 3


def whole(connection: Connection, column: Column[Any]) -> ColumnElement[Any]:
    """The column's value with its tail, if it has one."""
    if connection.dialect.name != "sqlite":
        return column
    head, tail = f"{column.table.name}.{column.name}", f"{column.table.name}.tail"
    pieces = " || ".join(
        f"coalesce(CASE WHEN {tail} & 3 >= {n} THEN "
        f"(SELECT bytes FROM {TAILS} WHERE piece = ({tail} & ~3) + {n}) END, '')"
        for n in range(1, MOST_PIECES + 1)
    )
    joined = f"CAST({head} || ({pieces}) AS BLOB)"
    return literal_column(f"CASE WHEN {tail} IS NULL THEN {head} ELSE {joined} END")
