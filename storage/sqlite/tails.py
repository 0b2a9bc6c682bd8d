"""Cutting the end off a vector, so that its row leaves no gap in SQLite's pages.

A write costs whole pages, so they are small. But SQLite fills overflow pages with a long row, and
keeps what is left over in one piece. If that is just over half a page, as it is for 512 or 1,536
float32 numbers, the rest of the page stays empty. So up to three pieces of the vector go to the
tails table, in sizes that fill its pages, and leave a row that packs well.

Triggers delete a tail with its row, or when the row gets another. `queries/tails.py` reads them.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from sqlalchemy import Connection, Table

from ..database import PartRow, PointRow
from ..queries.direct import run
from ..queries.tails import MOST_PIECES, TAILS
from ..records import METADATA_PART, VECTOR_PART
from ..schema import parts, points
from .driver import number

# Smaller pages slow a load by half. With larger ones, each scattered overwrite writes more.
PAGE_BYTES = 4096

# These follow from "B-tree Pages" in sqlite.org/fileformat.html.
LEAF_ROOM, OVERFLOW_ROOM = PAGE_BYTES - 8, PAGE_BYTES - 4
MOST_IN_LEAF, LEAST_IN_LEAF = PAGE_BYTES - 35, (PAGE_BYTES - 12) * 32 // 255 - 23
CELL_BYTES = 9  # at most, around a row in its leaf: its place, its length and its rowid
NUMBERS_BYTES = 34  # at most, of a row's header and its columns that are numbers
QUARTER, EIGHTH = (LEAF_ROOM // share - CELL_BYTES - 4 for share in (4, 8))  # a piece's sizes

PIECE_COST = 64  # bytes that a piece must save, since it also takes time to write and to read
BYTES_A_STATEMENT = 1 << 18  # a connection keeps the last values of each statement in memory

Row = PointRow | PartRow

# One statement takes many pieces as one value, which costs far less than binding each.
WRITE_PIECES = f"""
    INSERT INTO {TAILS} SELECT value, substr(?1, key * ?2 + 1, ?2) FROM json_each(?3) WHERE true
    ON CONFLICT (piece) DO UPDATE SET bytes = excluded.bytes
"""


class Cutting:
    """How some rows of one table are cut. Write its `heads`, and then call `write_tails`."""

    def __init__(self, connection: Connection, table: Table, rows: Sequence[Row]) -> None:
        self._connection, self._rows = connection, rows
        self._at = at = 4 if table is points else 5
        self.tails = [0] * len(rows)  # a new `tail` for each row, or 0
        longest = max(len(row[at] or b"") for row in rows)
        # A part that overrides a column stays whole, to be copied there as it is.
        overrides = table is parts and rows[0][2] in (METADATA_PART, VECTOR_PART)
        self._size = size = QUARTER if longest > QUARTER else EIGHTH
        if overrides or longest <= EIGHTH or not _may_cut(connection):
            return
        first = next_tail(connection)
        for i, row in enumerate(rows):
            beside = len(row[5] or b"") if table is points else 8  # metadata, or a part's number
            if count := _pieces(len(row[at] or b""), len(row[1]) + beside, size):
                self.tails[i] = first + 4 * i + count

    def heads(self) -> Iterator[Row]:
        """The rows as they are stored, but with 0 for no `tail`."""
        at, size = self._at, self._size
        for row, tail in zip(self._rows, self.tails, strict=True):
            if tail:
                yield (*row[:at], row[at][: -(tail & 3) * size], *row[at + 1 :], tail)
            else:
                yield (*row, 0)

    def write_tails(self, tails: Iterable[int]) -> None:
        """Takes each row's `tail` in SQL, which may be an older one of as many pieces."""
        joined, numbers = bytearray(), list[int]()
        for row, tail in zip(self._rows, tails, strict=True):
            if tail:
                joined += row[self._at][-(tail & 3) * self._size :]
                numbers += range((tail & ~3) + 1, tail + 1)
                if len(joined) >= BYTES_A_STATEMENT:
                    run(self._connection, WRITE_PIECES, joined, self._size, json.dumps(numbers))
                    joined, numbers = bytearray(), []
        run(self._connection, WRITE_PIECES, joined, self._size, json.dumps(numbers))


def next_tail(connection: Connection) -> int:
    """The first multiple of 4 past every tail."""
    return (number(connection, f"SELECT max(piece) FROM {TAILS}") | 3) + 1


def _may_cut(connection: Connection) -> bool:
    """Not in a file with other pages, nor in one whose text is UTF-16, where `||` drops a byte."""
    if "may_cut" not in connection.info:
        form = run(connection, "SELECT * FROM pragma_page_size, pragma_encoding")
        connection.info["may_cut"] = form == [(PAGE_BYTES, "UTF-8")]
    return bool(connection.info["may_cut"])


@lru_cache(maxsize=4096)
def _pieces(length: int, beside: int, size: int) -> int:
    """How many to take from a value with so many bytes beside it in its row. Some of it stays."""
    return min(
        range(min(MOST_PIECES, max(0, length - 1) // size) + 1),
        key=lambda n: _room(NUMBERS_BYTES + beside + length - n * size) + n * (size + PIECE_COST),
    )


def _room(row: int) -> int:
    """The bytes of the file that each row takes, if all are this long."""
    overflows = 0
    if row > MOST_IN_LEAF:
        overflows = -((MOST_IN_LEAF - row) // OVERFLOW_ROOM)
        row = max(row - overflows * OVERFLOW_ROOM, LEAST_IN_LEAF) + 4
    return overflows * PAGE_BYTES + PAGE_BYTES // (LEAF_ROOM // (row + CELL_BYTES))
