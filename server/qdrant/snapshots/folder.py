"""The snapshots in a server's data folder: a folder for each collection, and one for full ones."""

import hashlib
import os
import re
import secrets
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

from ....database.errors import ApiError, quoted
from ....database.limits import MAX_NAME_LENGTH, NAME_PATTERN
from ....database.runtime.deadlines import stop_if_abandoned
from ....storage.archive import PARTIAL
from ....storage.places.place import File, pieces_of

FOLDER = "qdrant-snapshots"
SUFFIX, CHECKSUM = ".snapshot", ".checksum"
ABANDONED_SECONDS = 3600  # since a half-written file last grew


class SnapshotFolder:
    """Those of one collection, or with None of the whole database. Its methods use the disk."""

    def __init__(self, data_dir: Path, collection: str | None) -> None:
        self._title = collection or "full-snapshot"
        is_named = re.fullmatch(NAME_PATTERN, self._title) and len(self._title) <= MAX_NAME_LENGTH
        own = "full" if collection is None else f"of-{collection if is_named else ''}"
        self._path = data_dir / FOLDER / own

    def create(self, pieces: Iterable[bytes]) -> dict[str, object]:
        moment = datetime.now(UTC).strftime("%Y-%m-%d-%H-%M-%S")
        path = self._path / f"{self._title}-{moment}-{secrets.token_hex(4)}{SUFFIX}"
        checksum = hashlib.sha256()

        def hashed() -> Iterator[bytes]:
            for piece in pieces:
                stop_if_abandoned()
                checksum.update(piece)
                yield piece

        self._path.mkdir(parents=True, exist_ok=True)
        self._sweep()
        File(path).write(hashed())
        with suppress(OSError):  # the snapshot is whole without it
            _checksum_of(path).write_text(checksum.hexdigest())
        return _described(path)

    def listing(self) -> list[dict[str, object]]:
        found = []
        for path in self._files(SUFFIX):
            with suppress(FileNotFoundError):  # it has just been deleted
                found.append(_described(path))
        return found

    def open(self, name: str) -> BinaryIO:
        return self._find(name).open("rb")

    def size(self, name: str) -> int:
        return self._find(name).stat().st_size

    def pieces(self, name: str) -> Generator[bytes, None, None]:
        with self.open(name) as file:
            yield from pieces_of(file)

    def delete(self, name: str) -> None:
        path = self._find(name)
        path.unlink(missing_ok=True)
        _checksum_of(path).unlink(missing_ok=True)

    def _find(self, name: str) -> Path:
        """The name is compared with those that are there, and never made into a path."""
        for path in self._files(SUFFIX):
            if path.name == name:
                return path
        raise ApiError("not_found", f"Not found: Snapshot {quoted(name)} doesn't exist")

    def _files(self, suffix: str) -> list[Path]:
        names = os.listdir(self._path) if self._path.is_dir() else []
        return [self._path / name for name in sorted(names) if name.endswith(suffix)]

    def _sweep(self) -> None:
        for path in self._files(PARTIAL):
            with suppress(FileNotFoundError):
                if path.stat().st_mtime < time.time() - ABANDONED_SECONDS:
                    path.unlink()


def _checksum_of(path: Path) -> Path:
    return path.with_name(path.name + CHECKSUM)


def _described(path: Path) -> dict[str, object]:
    status, checksum = path.stat(), None
    with suppress(FileNotFoundError):
        checksum = _checksum_of(path).read_text() or None
    made = datetime.fromtimestamp(status.st_mtime, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return {"name": path.name, "creation_time": made, "size": status.st_size, "checksum": checksum}
