"""The statements that write many rows of points or parts at a time."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain, islice

from sqlalchemy import Connection, Table

from ..queries.direct import run
from ..schema import changing_columns, parts
from .driver import number
from .tails import Cutting, Row

# The driver gives up the interpreter lock at each statement, and under load waits to get it back.
# So a statement carries many rows: this many stay under the 999 parameters of an old SQLite.
ROWS_A_STATEMENT = 128
IDS_A_STATEMENT = 900

# A tail of as many pieces as before is written over the old one, and leaves no hole.
KEEP_TAIL = "tail = CASE WHEN tail & 3 = excluded.tail & 3 THEN tail ELSE excluded.tail END"


def upsert(connection: Connection, table: Table, rows: Sequence[Row]) -> bool:
    """Writes rows over any old ones, and returns whether all of them were new."""
    last_rowid = f"SELECT max(rowid) FROM {table.name}"
    cutting, before = Cutting(connection, table, rows), number(connection, last_rowid)
    heads, left = cutting.heads(), len(rows)
    while left:
        size = min(ROWS_A_STATEMENT, 1 << (left.bit_length() - 1))  # few shapes to prepare
        run(connection, _upsert_statement(table, size), *chain.from_iterable(islice(heads, size)))
        left -= size
    all_new = number(connection, last_rowid) - before == len(rows)
    if any(cutting.tails):
        cutting.write_tails(cutting.tails if all_new else _stored_tails(connection, table, rows))
    return all_new


def with_ids(table: Table, rows: Sequence[Row]) -> Iterator[tuple[str, tuple[object, ...]]]:
    """Clauses, with their values, that between them choose the table's rows with these ids."""
    for start in range(0, len(rows), IDS_A_STATEMENT):
        ids = [row[1] for row in rows[start : start + IDS_A_STATEMENT]]
        marks = ",".join("?" * len(ids))
        yield f"FROM {table.name} WHERE collection = ? AND id IN ({marks})", (rows[0][0], *ids)


def _stored_tails(connection: Connection, table: Table, rows: Sequence[Row]) -> list[int]:
    of_part, by_id = f"AND part = {rows[0][2]:d}" if table is parts else "", dict[bytes, int]()
    for which, values in with_ids(table, rows):
        by_id.update(run(connection, f"SELECT id, coalesce(tail, 0) {which} {of_part}", *values))
    return [by_id[row[1]] for row in rows]


@cache
def _upsert_statement(table: Table, rows: int) -> str:
    marks = f"({'?,' * len(table.c)} nullif(?, 0))"  # the driver is slow to bind None
    changes = ", ".join(f"{name} = excluded.{name}" for name in changing_columns(table))
    return (
        f"INSERT INTO {table.name} VALUES {','.join([marks] * rows)} "
        f"ON CONFLICT ({', '.join(table.primary_key.columns.keys())}) "
        f"DO UPDATE SET {changes}, {KEEP_TAIL}"
    )
