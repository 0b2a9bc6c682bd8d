"""Rows of zeros that take up free pages, so that the file can be shrunk in linear time.

SQLite searches its list of free pages for each page that it cuts off the file, so one write that
frees gigabytes would take hours to give back. Its other ways to shrink a file hold up every writer
until they end. So most of those pages are filled again, and then freed a few at a time.

A filler is a row of the parts table under `KEY`, which is negative and so no collection's key.
"""

from sqlalchemy import Connection

from ..queries.collections import OWN_KEY
from ..queries.direct import run
from ..schema import parts
from .driver import number

KEY = OWN_KEY
MANY_FREE_PAGES = 1 << 17  # at about this many, searching them costs as much as filling them
PAGES_A_FILLER = 4

FILL = f"""
    WITH RECURSIVE rows(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM rows WHERE n < ?)
    INSERT INTO {parts.name} SELECT ?, randomblob(16), 0, 0, 0, zeroblob(?), NULL FROM rows
"""


def fill(connection: Connection, done: int, limit: int) -> int | None:
    """A step that adds fillers while there are many free pages, unless the file cannot shrink."""
    excess = number(connection, "PRAGMA freelist_count") - MANY_FREE_PAGES
    rows = min(limit, excess // PAGES_A_FILLER)
    if rows <= 0 or not number(connection, "PRAGMA auto_vacuum"):
        return None
    run(connection, FILL, rows, KEY, PAGES_A_FILLER * number(connection, "PRAGMA page_size"))
    return done + rows
