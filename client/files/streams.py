"""Byte streams: looking ahead in a pipe, unpacking, and going back in what cannot."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

HEAD_BYTES = 1 << 18


def _arrow_codec(codec: str, stream: IO[bytes]) -> IO[bytes]:
    """Python's own library has no zstd before 3.14, and no LZ4."""
    import pyarrow as pa

    return io.BufferedReader(_Replay(b"", pa.CompressedInputStream(stream, codec)))


_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": partial(_arrow_codec, "zstd"),  # or as pzstd starts
    rb"\x04\x22\x4d\x18": partial(_arrow_codec, "lz4"),
}
PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd", ".lz4")


class _Replay(io.RawIOBase):
    """A stream with the head that was taken from it put back."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head = io.BytesIO(head)
        self._rest = rest

    def readable(self) -> bool:
        """Always true; `io.BufferedReader` asks before it wraps a stream."""
        return True

    def readinto(self, buffer: Any) -> int:
        """Fills the buffer from the head while that lasts, and then from the rest."""
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _is_plain_file(stream: IO[bytes]) -> bool:
    """Unpacking streams claim to seek, but do it by starting again."""
    return isinstance(stream, io.BufferedReader | io.BufferedRandom) and stream.seekable()


def unpacked(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    """The first bytes of a stream's content, and all of that content."""
    head = stream.read(HEAD_BYTES)
    if _is_plain_file(stream):
        stream.seek(-len(head), io.SEEK_CUR)
    else:
        stream = io.BufferedReader(_Replay(head, stream), 1 << 16)
    for magic, unpack in _PACKINGS.items():
        if re.match(magic, head):
            return unpacked(unpack(stream))
    return head, stream


@contextmanager
def seekable(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """The stream itself if it is a plain file, or else the rest of it in a temporary one."""
    if _is_plain_file(stream):
        yield stream
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        yield copy
