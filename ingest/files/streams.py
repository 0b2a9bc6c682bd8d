"""Byte streams: looking ahead in a pipe, unpacking, and going back in what cannot."""

import io
import lzma
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

HEAD_BYTES = 1 << 18
PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd", ".lz4")
_CODECS = {
    rb"\x1f\x8b\x08": "gzip",
    rb"BZh[1-9]1AY&SY": "bz2",
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": "zstd",  # or as pzstd starts
    rb"\x04\x22\x4d\x18": "lz4",
}


class _Replay(io.RawIOBase):
    """A stream with the head that was taken from it put back."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def unpacked(stream: Any) -> tuple[bytes, IO[bytes]]:
    """The first bytes of a stream's content, and all of that content."""
    head = stream.read(HEAD_BYTES)
    if isinstance(stream, io.BufferedReader) and stream.seekable():
        stream.seek(-len(head), io.SEEK_CUR)
    else:
        stream = io.BufferedReader(_Replay(head, stream), 1 << 16)
    if head.startswith(b"\xfd7zXZ\x00"):  # which pyarrow lacks
        return unpacked(lzma.open(stream))
    for magic, codec in _CODECS.items():
        if re.match(magic, head):
            import pyarrow as pa

            return unpacked(pa.CompressedInputStream(stream, codec))
    return head, stream


@contextmanager
def seekable(stream: IO[bytes], needed: bool = True) -> Iterator[IO[bytes]]:
    """The stream itself if it is a plain file or need not be, or else a temporary copy."""
    if not needed or (isinstance(stream, io.BufferedReader) and stream.seekable()):
        yield stream
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        yield copy
