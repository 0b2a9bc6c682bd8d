"""Knowing when SQLite's file holds no remnant of a collection's deleted or replaced rows.

As rows move between pages SQLite leaves copies behind, which even `secure_delete` does not clear.
Only VACUUM does, by rewriting the whole file. To spare that, a collection is marked as clean by
its first write and by a VACUUM, and loses the mark when one of its rows is overwritten.

The mark is a row of the commits table under `~key`, which is negative and so no collection's key.
"""

from sqlalchemy import Connection, exists, select

from ..queries.direct import run
from ..schema import collections, commits, is_tombstone, points

MARK = f"INSERT OR IGNORE INTO {commits.name} VALUES (?, 0, 0)"
UNMARK = f"DELETE FROM {commits.name} WHERE collection = ?"


def set_clean(connection: Connection, key: int, clean: bool) -> None:
    run(connection, MARK if clean else UNMARK, ~key)


def may_have_remnants(connection: Connection, key: int) -> bool:
    """Whether the collection has been written to, and has no mark."""
    written = exists().where(collections.c.key == key, collections.c.version > 0)
    return bool(connection.scalar(select(written & ~exists().where(commits.c.collection == ~key))))


def mark_after_vacuum(connection: Connection) -> None:
    """Marks every collection but those with a deletion whose id is yet to be purged."""
    key = collections.c.key
    tombstones = exists().where(points.c.collection == key, is_tombstone)
    notes = exists().where(points.c.collection == key.bitwise_not())
    for clean in connection.scalars(select(key).where(~tombstones, ~notes)).all():
        set_clean(connection, clean, True)
