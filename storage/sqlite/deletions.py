"""Deleting points from SQLite when the disk has no room to do it in one transaction.

A transaction needs room in the log for every page that it changes, which can be all the pages of
a collection. So such a deletion commits only a note: its version and its ids, compressed. From
then on every reader takes those points as deleted. A few at a time, their rows are then made
tombstones and their parts deleted, and the note is removed. Any process can do that, again or
later, in any order with other writes, since a note applies only to rows older than itself.

A note is a row of the points table under `~key`, which is negative and so no collection's key.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, Table, bindparam, delete, insert, select

from ..archive import TEXT_END
from ..database import PartRow, PointRow
from ..queries.parts import has_parts, select_parts
from ..queries.points import count_live_rows, select_points
from ..queries.tails import TAILS
from ..records import Share, id_hash
from ..schema import parts, points
from .tails import next_tail

REPACK_SHARE = 16  # deleting under 1 point in this many is not worth moving the others for

NOTES = select(points.c.collection, points.c.version, points.c.vector).order_by(points.c.version)
ALL_NOTES = NOTES.where(points.c.collection < 0)
NOTES_OF_ONE = NOTES.where(points.c.collection == bindparam("under"))

# A row that shrinks in place leaves its page as it is. One that is replaced moves to the end of
# the table, and the pages that are emptied so become free.
BURY = f"""
    INSERT OR REPLACE INTO {points.name}
    SELECT collection, id, id_hash, :version, NULL, NULL, NULL FROM {points.name}
    WHERE collection = :key AND id = :id AND version < :version
"""
# The + keeps SQLite from the index of versions, in which it would read every part for each id.
BURY_PARTS = f"""
    DELETE FROM {parts.name} WHERE collection = :key AND id = :id AND +version < :version
"""

# With a + before it, the collection is not looked up in an index, and rows come in rowid order.
LIVE_ROWS = {
    points: f"FROM {points.name} WHERE +collection = :key AND vector IS NOT NULL",
    parts: f"FROM {parts.name} WHERE +collection = :key",
}
LAST_ROW = "SELECT rowid {} ORDER BY rowid DESC LIMIT 1"
NEXT_ROWS = """
    SELECT rowid, id, tail {} AND rowid > :after AND rowid <= :last ORDER BY rowid LIMIT :limit
"""
LATER_POINTS = f"SELECT count(*) FROM {points.name} WHERE +collection = :key AND rowid > :last"
MOVE = "INSERT OR REPLACE INTO {0} SELECT {1}, :to + (tail & 3) FROM {0} WHERE rowid = :row"
COPY_TAIL = f"""
    INSERT INTO {TAILS} SELECT :to + (piece & 3), bytes FROM {TAILS}
    WHERE piece BETWEEN :tail & ~3 AND :tail
"""


class Note(NamedTuple):
    """A deletion that is committed, though its points may still have their rows."""

    key: int
    version: int
    ids: list[bytes]


def add_note(connection: Connection, tombstones: Sequence[PointRow]) -> None:
    """Writes one note in place of the tombstones of a write."""
    key, _, _, version, _, _ = tombstones[0]
    ids = zlib.compress(TEXT_END.join(row[1] for row in tombstones))
    connection.execute(insert(points).values((~key, b"%d" % version, 0, version, ids, None)))


def read_notes(connection: Connection, key: int | None = None) -> list[Note]:
    """Those of one collection, or of all, oldest first."""
    rows = connection.execute(ALL_NOTES if key is None else NOTES_OF_ONE.params(under=~key))
    return [
        Note(~under, version, zlib.decompress(ids).split(TEXT_END)) for under, version, ids in rows
    ]


def read_points(
    connection: Connection, notes: Sequence[Note], after: int | None, share: Share
) -> Iterator[PointRow]:
    """A collection's points, as they will be once its notes have been carried out."""
    deleted_at = {id: note.version for note in notes for id in note.ids}
    query = select_points(connection, notes[0].key, after, share).add_columns(points.c.version)
    for id, vector, metadata, version in connection.execute(query):
        if version >= deleted_at.get(id, version):
            deleted_at.pop(id, None)
            yield id, vector, metadata
    if after is not None:
        for id, version in deleted_at.items():
            if version > after and id_hash(id) in share.hashes:
                yield id, None, None


def read_parts(
    connection: Connection, notes: Sequence[Note], after: int | None, share: Share
) -> Iterator[PartRow]:
    """A collection's parts, as they will be once its notes have been carried out."""
    deleted_at = {id: note.version for note in notes for id in note.ids}
    query = select_parts(connection, notes[0].key, after, share).add_columns(parts.c.version)
    for id, part, value, version in connection.execute(query):
        if version >= deleted_at.get(id, version):
            yield id, part, value


def _bury(connection: Connection, note: Note, ids: Sequence[bytes], table: Table) -> None:
    if ids and (table is points or has_parts(connection, note.key)):
        rows = [{"key": note.key, "version": note.version, "id": id} for id in ids]
        connection.exec_driver_sql(BURY if table is points else BURY_PARTS, rows)


def bury(note: Note, connection: Connection, done: int, limit: int) -> int | None:
    """A step that makes tombstones of a note's next points, and after the last removes it."""
    for table in (parts, points):
        _bury(connection, note, note.ids[done : done + limit], table)
    if done + limit < len(note.ids):
        return done + limit
    own_row = (points.c.collection == ~note.key, points.c.version == note.version)
    connection.execute(delete(points).where(*own_row))
    return None


class Repacking:
    """Steps that bury a note's rows of one table, and move the collection's others to its end.

    SQLite merges pages only when they are under a third full, so scattered deletions alone would
    free none. This empties page after page, and fills each again with what follows.
    """

    def __init__(self, connection: Connection, note: Note, table: Table) -> None:
        self._note, self._table, self._deleted = note, table, set(note.ids)
        last = connection.exec_driver_sql(LAST_ROW.format(LIVE_ROWS[table]), {"key": note.key})
        self.bounds = {"key": note.key, "last": last.scalar() or 0}  # of the rows to go through

    def __call__(self, connection: Connection, after: int, limit: int) -> int | None:
        note, table = self._note, self._table
        bounds = self.bounds | {"after": after, "limit": limit}
        rows = connection.exec_driver_sql(NEXT_ROWS.format(LIVE_ROWS[table]), bounds).all()
        _bury(connection, note, [row.id for row in rows if row.id in self._deleted], table)
        first = next_tail(connection)
        kept = [
            {"row": row.rowid, "tail": row.tail, "to": first + 4 * place}
            for place, row in enumerate(rows)
            if row.id not in self._deleted
        ]
        if kept:
            connection.exec_driver_sql(COPY_TAIL, kept)
            connection.exec_driver_sql(MOVE.format(table.name, ", ".join(table.c.keys())), kept)
        return rows[-1].rowid if rows else None


def plan_repacking(connection: Connection, note: Note) -> list[Repacking]:
    """A `Repacking` of each table that the collection is in, or none if it would free little."""
    of_points = Repacking(connection, note, points)
    # Tombstones that `bury` has written since the last repacking lie after every live row.
    earlier = connection.exec_driver_sql(LATER_POINTS, of_points.bounds).scalar_one()
    if (earlier + len(note.ids)) * REPACK_SHARE < count_live_rows(connection, note.key):
        return []
    if has_parts(connection, note.key):
        return [Repacking(connection, note, parts), of_points]
    return [of_points]
