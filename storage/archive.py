"""A file of named arrays, each with a checksum: the container of snapshots and backups.

    MAGIC, the arrays' bytes, a table of contents in JSON, its length, its checksum

It is written under another name, synced and renamed, so the name never holds half a file. Nothing
in it is believed before its checksum has been compared, and nothing in it is ever run.
"""

import json
import math
import os
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import xxhash
from numpy.typing import NDArray

from ..index.syncing import replacing, sync

MAGIC = b"orthoplex archive 1\n"
CONTENTS_START = b'{"facts"'
TRAILER = struct.Struct("<QQ")
PIECE_BYTES = 4 << 20  # hashed while it is still in the processor's cache
SYNC_BYTES = 64 << 20  # with more unsynced, a commit on the same disk would wait long for them
PARTIAL = ".partial"
TEXT_END = b"\xff"  # in no UTF-8

Write = Callable[[bytes | memoryview], object]
Allocate = Callable[[tuple[int, ...], Any], NDArray[Any]]


class Damaged(ValueError):
    """The file is not as it was written."""


class Entry(NamedTuple):
    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    start: int
    checksum: int

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def check_pieces(self, pieces: Iterable[memoryview]) -> None:
        """Raises Damaged unless these are the bytes that were written."""
        checksum = xxhash.xxh3_64()
        for piece in pieces:
            checksum.update(piece)
        if checksum.intdigest() != self.checksum:
            raise Damaged(f"its array {self.name!r} fails its checksum")


class ArchiveWriter:
    def __init__(self, write: Write) -> None:
        self.facts: dict[str, Any] = {}  # any JSON, for the reader
        self._write = write
        self._contents: dict[str, Any] = {}
        self._size = len(MAGIC)
        write(MAGIC)

    def add(self, name: str, array: NDArray[Any]) -> None:
        checksum = xxhash.xxh3_64()
        for piece in _pieces(np.ascontiguousarray(array)):
            checksum.update(piece)
            self._write(piece)
        self._contents[name] = [array.dtype.str, array.shape, self._size, checksum.intdigest()]
        self._size += array.nbytes

    def add_texts(self, name: str, texts: Sequence[bytes]) -> None:
        self.add(name, np.frombuffer(TEXT_END.join([*texts, b""]), np.uint8))

    def finish(self) -> None:
        contents = json.dumps({"facts": self.facts, "arrays": self._contents}).encode()
        self._write(contents + TRAILER.pack(len(contents), xxhash.xxh3_64_intdigest(contents)))


class ArchiveReader:
    """Safe to share among threads."""

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor = file.fileno()
        self._size = os.fstat(self._descriptor).st_size
        if self._size < len(MAGIC) + TRAILER.size:
            raise Damaged("it is cut short, or is not a file that Orthoplex writes")
        if os.pread(self._descriptor, len(MAGIC), 0) != MAGIC:
            raise Damaged("it is not a file that this release of Orthoplex writes")
        end = self._size - TRAILER.size
        length, checksum = TRAILER.unpack(os.pread(self._descriptor, TRAILER.size, end))
        start = end - length  # looked at first, since a damaged length may be that of the file
        if start < 0 or os.pread(self._descriptor, len(CONTENTS_START), start) != CONTENTS_START:
            raise Damaged("it is cut short, or its end is damaged")
        text = os.pread(self._descriptor, length, start)
        if xxhash.xxh3_64_intdigest(text) != checksum:
            raise Damaged("it is cut short, or its table of contents is damaged")
        contents = json.loads(text)
        self.facts: dict[str, Any] = contents["facts"]
        self._contents: dict[str, Any] = contents["arrays"]

    def __contains__(self, name: str) -> bool:
        return name in self._contents

    @property
    def names(self) -> list[str]:
        """Of the arrays, in the order in which they were added."""
        return list(self._contents)

    def array(self, name: str, allocate: Allocate = np.empty) -> NDArray[Any]:
        """The array, read into memory and checked."""
        entry = self.entry(name)
        array = allocate(entry.shape, entry.dtype)
        self._read(entry, _pieces(array))
        return array

    def texts(self, name: str) -> list[bytes]:
        return self.array(name).tobytes().split(TEXT_END)[:-1]

    def entry(self, name: str) -> Entry:
        code, shape, start, checksum = self._contents[name]
        entry = Entry(name, np.dtype(code), tuple(shape), start, checksum)
        if entry.dtype.kind not in "iuf" or start + entry.size > self._size:
            raise Damaged(f"its array {name!r} is not one that it could hold")
        return entry

    def _read(self, entry: Entry, pieces: Iterable[memoryview]) -> None:
        def filled() -> Iterator[memoryview]:
            position = entry.start
            for piece in pieces:
                position += os.preadv(self._descriptor, [piece], position)
                yield piece

        entry.check_pieces(filled())


def new_file(path: Path) -> AbstractContextManager[BinaryIO]:
    """Only the owner may read the file, which holds users' data. One writer a path at a time."""
    return replacing(path, 0o600, PARTIAL)


def syncing_writer(file: BinaryIO) -> Write:
    synced = 0

    def write(piece: bytes | memoryview) -> None:
        nonlocal synced
        file.write(piece)
        if file.tell() - synced >= SYNC_BYTES:
            file.flush()
            sync(file.fileno())
            synced = file.tell()

    return write


@contextmanager
def writing(path: Path) -> Iterator[ArchiveWriter]:
    with new_file(path) as file:
        writer = ArchiveWriter(syncing_writer(file))
        yield writer
        writer.finish()


@contextmanager
def reading(path: Path) -> Iterator[ArchiveReader]:
    """Opens an archive, or raises Damaged."""
    with path.open("rb") as file:
        yield ArchiveReader(file)


def _pieces(array: NDArray[Any]) -> Iterator[memoryview]:
    data = array.reshape(-1).view(np.uint8).data
    return (data[start : start + PIECE_BYTES] for start in range(0, len(data), PIECE_BYTES))
