"""The statements that write many rows of points or parts at a time."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain

from sqlalchemy import Connection, Table, bindparam
from sqlalchemy.dialects import sqlite

from ..database import PartRow, PointRow
from ..queries.direct import run
from ..schema import changing_columns, parts
from .driver import number

# The driver gives up the interpreter lock at each statement, and under load waits to get it back.
# So a statement carries many rows: this many stay under the 999 parameters of an old SQLite.
ROWS_A_STATEMENT = 128
IDS_A_STATEMENT = 900


def upsert(connection: Connection, table: Table, rows: Sequence[PointRow | PartRow]) -> bool:
    """Writes rows over any old ones, and returns whether all of them were new."""
    last_rowid = f"SELECT max(rowid) FROM {table.name}"
    start, before = 0, number(connection, last_rowid)
    while left := len(rows) - start:
        size = min(ROWS_A_STATEMENT, 1 << (left.bit_length() - 1))  # few shapes to prepare
        values = chain.from_iterable(rows[start : start + size])
        run(connection, _upsert_statement(table, size), *values)
        start += size
    return number(connection, last_rowid) - before == len(rows)


def parts_of(rows: Sequence[PointRow]) -> Iterator[tuple[str, tuple[object, ...]]]:
    """Clauses, with their values, that between them choose all the parts of these points."""
    for start in range(0, len(rows), IDS_A_STATEMENT):
        ids = [row[1] for row in rows[start : start + IDS_A_STATEMENT]]
        marks = ",".join("?" * len(ids))
        yield f"FROM {parts.name} WHERE collection = ? AND id IN ({marks})", (rows[0][0], *ids)


@cache
def _upsert_statement(table: Table, rows: int) -> str:
    insert = sqlite.insert(table).values(
        [{column: bindparam(f"{column.name}{i}") for column in table.c} for i in range(rows)]
    )
    statement = insert.on_conflict_do_update(
        index_elements=table.primary_key.columns,
        set_={name: insert.excluded[name] for name in changing_columns(table)},
    )
    return str(statement.compile(dialect=sqlite.dialect()))
