"""The ids that the table's rows have had, which tell a follower's points from other writers'.

A TRUNCATE does not say which rows it took. The list is a file on the follower's machine, since a
crash or a restore of Postgres would set a table back just when the list is needed. An id is entered
before its point is written. A point that is not on the list is never deleted unasked, so losing the
file loses no data.
"""

import sqlite3
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress

from ..cache import cache_file

REMEMBERED_SECONDS = 90 * 86_400  # for which a deleted point is still known if a backup returns it


class OwnIds:
    def __init__(self, name: str) -> None:
        path = cache_file(f"{name}.db")
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._file = _opened(str(path))
        except (OSError, sqlite3.Error):
            self._file = _opened("")  # a temporary file, which lasts for this run

    @staticmethod
    def delete(name: str) -> None:
        with suppress(OSError):
            for path in cache_file(name).parent.glob(f"{name}.db*"):
                path.unlink()

    def __contains__(self, id: str) -> bool:
        found = self._file.execute("SELECT 1 FROM ids WHERE id = ? AND deleted IS NULL", [id])
        return found.fetchone() is not None

    def was_kept_by(self, follower: str) -> bool:
        """False if that follower ran elsewhere, so that the ids that it wrote are missing."""
        return bool(self._file.execute("PRAGMA user_version").fetchone()[0] == _number(follower))

    def pass_to(self, follower: str) -> None:
        self._file.execute(f"PRAGMA user_version = {_number(follower)}")

    def add(self, ids: Iterable[str]) -> None:
        with self._file:
            self._file.executemany(
                "INSERT INTO ids (id) VALUES (?) "
                "ON CONFLICT (id) DO UPDATE SET deleted = NULL WHERE deleted IS NOT NULL",
                zip(ids),
            )

    def remove(self, ids: Iterable[str]) -> None:
        now = int(time.time())
        with self._file:
            self._file.executemany(f"UPDATE ids SET deleted = {now} WHERE id = ?", zip(ids))
            self._file.execute("DELETE FROM ids WHERE deleted < ?", [now - REMEMBERED_SECONDS])

    def recall_removed(self) -> None:
        """For a collection that has been restored, and may hold them again."""
        with self._file:
            self._file.execute("UPDATE ids SET deleted = NULL WHERE deleted IS NOT NULL")

    def clear(self) -> None:
        with self._file:
            self._file.execute("DELETE FROM ids")

    def close(self) -> None:
        self._file.close()


def _opened(path: str) -> sqlite3.Connection:
    file = sqlite3.connect(path, timeout=60)
    file.executescript("""
        PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
        CREATE TABLE IF NOT EXISTS ids (id TEXT PRIMARY KEY, deleted INTEGER) WITHOUT ROWID;
        CREATE INDEX IF NOT EXISTS by_deletion ON ids (deleted) WHERE deleted IS NOT NULL""")
    return file


def _number(follower: str) -> int:
    return zlib.crc32(follower.encode()) >> 1 | 1
