"""Matrices behind a short header: safetensors, and the files of the big-ann benchmarks.

The safetensors library wants a path, which it maps, and gives NumPy no bfloat16. The format is a
length, that much JSON, and the arrays, so it is read here, in blocks.
"""

import math
import struct
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from ...wire import MAX_DIM, loads
from ..records.packed import from_bfloat16
from ..table import FileError, Note, Overrides, Table, numbered
from .arrays import Block, StoredArray, block_rows, side_by_side

BIG_ANN_TYPES = {"fbin": "<f4", "f16bin": "<f2", "u8bin": "u1", "i8bin": "i1"}
_TENSOR_TYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2", "BOOL": "?"} | {
    f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)
}
_LONGEST_HEADER = 100_000_000  # the format's own limit


def read_big_ann(kind: str, stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads the number of rows and their length, each a uint32, then values of `kind`."""
    header = stream.read(8)
    if not header:
        return Table(iter(()))
    count, dim = struct.unpack("<II", header.ljust(8, b"\0"))
    if not 0 < dim <= MAX_DIM:
        raise FileError(f"its header claims rows of {dim:,} values, so it is not in this format")
    dtype = np.dtype(kind)
    wrong_type = "Either its values are of another type (see --format), or it is"
    if stream.seekable():  # values of another type are found before any is stored
        start = stream.tell()
        size, needed = stream.seek(0, 2) - start, count * dim * dtype.itemsize
        stream.seek(start)
        if size > needed or (size < needed and size in (count * dim, 2 * count * dim)):
            raise FileError(
                f"it has {size:,} bytes for {count:,} rows of {dim:,} {dtype} values. "
                f"{wrong_type} damaged"
            )

    def rows() -> Iterator[dict[str, Any]]:
        for block in _blocks(stream, None, (count, dim), dtype):
            yield from ({"vector": row} for row in block)
        if stream.read(1):
            raise FileError(f"it goes on after its {count:,} rows. {wrong_type} damaged")

    return Table(numbered(rows()), "vector", count=count)


def read_safetensors(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads a matrix, with other tensors of its length as columns. The stream must seek."""
    length = int.from_bytes(stream.read(8), "little")
    if length > _LONGEST_HEADER:
        raise FileError(f"its header claims {length:,} bytes, so the file is damaged")
    arrays = {}
    try:
        for name, entry in loads(stream.read(length)).items():
            if name != "__metadata__" and entry["shape"]:
                arrays[name] = _tensor(stream, 8 + length, name, entry)
    except (AttributeError, KeyError, TypeError):
        raise FileError("its header does not describe tensors") from None
    return side_by_side(arrays, overrides, note)


def _tensor(stream: IO[bytes], origin: int, name: str, entry: dict[str, Any]) -> StoredArray:
    kind, shape, (start, end) = entry["dtype"], tuple(entry["shape"]), entry["data_offsets"]
    if kind not in _TENSOR_TYPES:
        raise FileError(f"{name!r} has the type {kind}. Save it as F32, F16 or BF16")
    dtype = np.dtype(_TENSOR_TYPES[kind])
    sound = all(isinstance(number, int) and number >= 0 for number in (start, *shape))
    if not sound or end - start != math.prod(shape) * dtype.itemsize:
        raise FileError(f"{name!r} does not have the bytes for its shape, {shape}")
    blocks = partial(_blocks, stream, origin + start, shape, dtype)
    if kind == "BF16":
        return StoredArray(shape, np.dtype("<f4"), lambda: map(from_bfloat16, blocks()))
    return StoredArray(shape, dtype, blocks)


def _blocks(
    stream: IO[bytes], origin: int | None, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Iterator[Block]:
    """An array's rows, from `origin` or from where the stream stands."""
    step, width = block_rows(shape, dtype), math.prod(shape[1:])
    row_bytes = max(width * dtype.itemsize, 1)
    for start in range(0, shape[0], step):
        if origin is not None:
            stream.seek(origin + start * row_bytes)
        wanted = min(step, shape[0] - start)
        raw = stream.read(wanted * row_bytes)
        rows = len(raw) // row_bytes
        yield np.frombuffer(raw, dtype, rows * width).reshape(rows, *shape[1:])
        if rows < wanted:
            raise FileError(f"it is cut short after {start + rows:,} of its {shape[0]:,} rows")
