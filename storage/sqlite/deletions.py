"""Deleting points from SQLite when the disk has no room to do it in one transaction.

A transaction needs room in the log for every page that it changes, which can be all the pages of
a collection. So such a deletion commits only a note: its version and its ids, compressed. From
then on every reader takes those points as deleted. Their rows are then made tombstones a few at a
time, and the note is removed. Any process can do that, again or later, in any order with other
writes, since a note applies only to rows older than itself.

A note is a row of the points table under `~key`, which is negative and so no collection's key.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, insert, select

from ..archive import TEXT_END
from ..database import PointRow
from ..queries.points import count_live_rows, select_points
from ..records import Share, id_hash
from ..schema import points

REPACK_SHARE = 16  # deleting under 1 point in this many is not worth moving the others for

NOTES = select(points.c.collection, points.c.version, points.c.vector).order_by(points.c.version)
ALL_NOTES = NOTES.where(points.c.collection < 0)
NOTES_OF_ONE = NOTES.where(points.c.collection == bindparam("under"))

# A row that shrinks in place leaves its page as it is. One that is replaced moves to the end of
# the table, and the pages that are emptied so become free.
BURY = f"""
    INSERT OR REPLACE INTO {points.name}
    SELECT collection, id, id_hash, :version, NULL, NULL FROM {points.name}
    WHERE collection = :key AND id = :id AND version < :version
"""
LIVE_ROWS = f"FROM {points.name} WHERE +collection = :key AND vector IS NOT NULL"  # + : no index
LAST_LIVE_ROW = f"SELECT rowid {LIVE_ROWS} ORDER BY rowid DESC LIMIT 1"
LATER_ROWS = f"SELECT count(*) FROM {points.name} WHERE +collection = :key AND rowid > :last"
NEXT_LIVE_ROWS = f"""
    SELECT rowid, id {LIVE_ROWS} AND rowid > :after AND rowid <= :last
    ORDER BY rowid LIMIT :limit
"""
MOVE = f"INSERT OR REPLACE INTO {points.name} SELECT * FROM {points.name} WHERE rowid = ?"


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


def read_with_notes(
    connection: Connection, notes: Sequence[Note], after: int | None, share: Share
) -> Iterator[PointRow]:
    """A collection's rows, as they will be once its notes have been carried out."""
    deleted_at = {id: note.version for note in notes for id in note.ids}
    query = select_points(notes[0].key, after, share).add_columns(points.c.version)
    for id, vector, metadata, version in connection.execute(query):
        if version >= deleted_at.get(id, version):
            deleted_at.pop(id, None)
            yield id, vector, metadata
    if after is not None:
        for id, version in deleted_at.items():
            if version > after and id_hash(id) % share.of == share.number:
                yield id, None, None


def _bury(connection: Connection, note: Note, ids: Sequence[bytes]) -> None:
    if ids:
        same = {"key": note.key, "version": note.version}
        connection.exec_driver_sql(BURY, [same | {"id": id} for id in ids])


def bury(note: Note, connection: Connection, done: int, limit: int) -> int | None:
    """A step that makes tombstones of a note's next points, and after the last removes it."""
    _bury(connection, note, note.ids[done : done + limit])
    if done + limit < len(note.ids):
        return done + limit
    own_row = (points.c.collection == ~note.key, points.c.version == note.version)
    connection.execute(delete(points).where(*own_row))
    return None


class Repacking:
    """Steps that bury a note's points, and move the collection's others to the end of the table.

    SQLite merges pages only when they are under a third full, so scattered deletions alone would
    free none. This empties page after page, and fills each again with what follows.
    """

    def __init__(self, connection: Connection, note: Note) -> None:
        self._note, self._deleted = note, set(note.ids)
        self._rows = {"key": note.key}
        self._rows["last"] = connection.exec_driver_sql(LAST_LIVE_ROW, self._rows).scalar() or 0
        # Tombstones that `bury` has written since the last repacking lie after every live row.
        earlier = connection.exec_driver_sql(LATER_ROWS, self._rows).scalar_one()
        live = count_live_rows(connection, note.key)
        self.is_worthwhile: bool = (earlier + len(note.ids)) * REPACK_SHARE >= live

    def __call__(self, connection: Connection, after: int, limit: int) -> int | None:
        bounds = self._rows | {"after": after, "limit": limit}
        rows = connection.exec_driver_sql(NEXT_LIVE_ROWS, bounds).all()
        _bury(connection, self._note, [row.id for row in rows if row.id in self._deleted])
        if kept := [(row.rowid,) for row in rows if row.id not in self._deleted]:
            connection.exec_driver_sql(MOVE, kept)
        return rows[-1].rowid if rows else None
