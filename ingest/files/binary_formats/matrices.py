"""Bare matrices, as benchmarks have them: .fvecs, .fbin and their kin."""

import struct
from collections.abc import Iterator
from itertools import count
from typing import IO

import numpy as np

from ....client.wire import MAX_DIM
from ..table import Fields, FileError, Note, Overrides, Table, numbered

VECS = {"fvecs": "<f4", "bvecs": "u1", "ivecs": "<i4"}
BIG_ANN = {"fbin": "<f4", "f16bin": "<f2", "u8bin": "u1", "i8bin": "i1"}


def read_vecs(kind: str, stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Each row is its length as an int32, then that many values of `kind`."""

    def rows(dim: int = 0) -> Iterator[Fields]:
        for row, prefix in zip(count(), iter(lambda: stream.read(4), b"")):
            length = int.from_bytes(prefix, "little", signed=True)
            if length != (dim := dim or length) or not 0 < length <= 1 << 20:
                raise FileError(f"row {row} claims {length:,} values, so the file is damaged there")
            yield _row(stream, dim, dtype, f"in row {row}")

    dtype = np.dtype(kind)
    return Table(numbered(rows()), "vector")


def read_big_ann(kind: str, stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads the number of rows and their length, each a uint32, then values of `kind`."""
    if not (header := stream.read(8)):
        return Table(iter(()))
    (total, dim), dtype = struct.unpack("<II", header.ljust(8, b"\0")), np.dtype(kind)
    if not 0 < dim <= MAX_DIM:
        raise FileError(f"its header claims rows of {dim:,} values, so it is not in this format")
    advice = "Either its values are of another type (see --format), or it is damaged"
    if stream.seekable():  # values of another type are found before any is stored
        start = stream.tell()
        size, values = stream.seek(0, 2) - start, total * dim
        stream.seek(start)
        expected = values * dtype.itemsize
        if size > expected or (size < expected and size in (values, 2 * values)):
            raise FileError(
                f"it has {size:,} bytes for {total:,} rows of {dim:,} {dtype} values. {advice}"
            )

    def rows() -> Iterator[Fields]:
        for row in range(total):
            yield _row(stream, dim, dtype, f"after {row} of its {total} rows")
        if stream.read(1):
            raise FileError(f"it goes on after its {total:,} rows. {advice}")

    return Table(numbered(rows()), "vector", count=total)


def _row(stream: IO[bytes], dim: int, dtype: np.dtype[np.generic], where: str) -> Fields:
    if len(raw := stream.read(dim * dtype.itemsize)) < dim * dtype.itemsize:
        raise FileError(f"it is cut short {where}")
    return {"vector": np.frombuffer(raw, dtype)}
