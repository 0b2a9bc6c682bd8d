"""Binary arrays: .npy, .npz, HDF5 and safetensors.

They are read in blocks and not mapped, since mapped pages count as the process's memory.
"""

import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..records.names import column_named, is_among
from ..records.vector_search import choose_vector, could_be_vector, not_like_vectors
from ..streams import seekable
from ..table import (
    BLOCK_BYTES,
    FileError,
    Note,
    Overrides,
    Row,
    Table,
    extra,
    numbered,
    quoted_names,
)

Block = NDArray[Any]

ANN_BENCHMARKS_ANSWERS = {"test", "neighbors", "distances"}
ANN_BENCHMARKS_METRICS = {"angular": "cosine", "cosine": "cosine", "euclidean": "l2", "ip": "dot"}
_TENSOR_TYPES = {"F64": "f8", "F32": "f4", "F16": "f2", "BF16": "f4", "BOOL": "?"}
_TENSOR_TYPES |= {f"{k}{8 * size}": f"{k.lower()}{size}" for k in "IU" for size in (1, 2, 4, 8)}


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    blocks: Callable[[], Iterator[Block]]

    @property
    def holds_vectors(self) -> bool:
        return self.dtype.kind in "fiub" and len(self.shape) > 1

    def rows(self) -> Iterator[Any]:
        """Reads the rows one by one: vectors as arrays, and all else as plain Python values."""
        return chain.from_iterable(map(_values, self.blocks()))


def read_npy(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads what `numpy.save` writes: a matrix, one flat vector, or an array of records."""
    array = _npy(stream, "the array")
    if array.dtype.names and len(array.shape) == 1:
        return Table(numbered(array.rows()), count=array.shape[0])
    if array.dtype.kind in "fiub" and len(array.shape) == 1:
        note("the array is flat, so it is one vector")
        return Table(numbered(iter([{"vector": np.concatenate([[], *array.blocks()])}])))
    if array.dtype.hasobject:
        raise _pickled("the array")
    if not array.holds_vectors:
        raise FileError(f"it holds {array.dtype} of shape {array.shape}, not rows of real numbers")
    return Table(numbered({"vector": row} for row in array.rows()), "vector", count=array.shape[0])


def read_npy_column(name: str, stream: IO[bytes]) -> tuple[bool, Iterator[Row]]:
    """Whether an array is ids or labels, and not records, and its rows under `name`."""
    array = _npy(stream, "the array")
    if not array.shape:
        raise FileError("it holds one value, and not one for each vector")
    rows = array.rows() if array.dtype.names else ({name: value} for value in array.rows())
    return not array.dtype.names, numbered(rows)


def read_npz(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads what `numpy.savez` writes: an array of vectors, and others as further columns."""
    archive = zipfile.ZipFile(stream)
    members = {name[:-4]: name for name in archive.namelist() if name.endswith(".npy")}
    if not members:
        raise FileError("it is a zip archive with no NumPy arrays. Unpack it, or save it as CSV")
    arrays = {name: _npy(archive.open(members[name]), repr(name)) for name in members}
    return side_by_side(arrays, overrides, note)


def read_hdf5(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads an HDF5 file's datasets as columns. Of an ANN-Benchmarks file it takes `train`."""
    h5py = extra("h5py")
    file = h5py.File(stream, "r")
    arrays = {}

    def add(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape:
            arrays[name] = StoredArray(node.shape, node.dtype, partial(_slices, node))

    file.visititems(add)
    if "train" in arrays and overrides.vector_column is None:
        arrays = {name: arrays[name] for name in arrays if name not in ANN_BENCHMARKS_ANSWERS}
    distance = file.attrs.get("distance")
    distance = distance.decode() if isinstance(distance, bytes) else str(distance)
    return side_by_side(arrays, overrides, note, ANN_BENCHMARKS_METRICS.get(distance))


def read_safetensors(stream: IO[bytes], overrides: Overrides, note: Note) -> Table:
    """Reads a matrix, with other tensors of its length as columns. The stream must be a file."""
    extra("ml_dtypes")  # gives NumPy the bfloat16 that safetensors asks it for
    library, path = extra("safetensors"), f"/dev/fd/{stream.fileno()}"  # it may have no other

    def blocks(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Iterator[Block]:
        for start in range(0, shape[0], step := block_rows(shape, dtype)):
            # The library maps the file, and what was read stays resident until it is closed.
            with library.safe_open(path, "numpy") as file:
                block = file.get_slice(name)[start : min(start + step, shape[0])]
            yield block.astype(dtype, copy=False)

    try:
        file, arrays = library.safe_open(path, "numpy"), {}
    except library.SafetensorError as error:
        raise FileError(f"it is cut short or damaged ({error})") from None
    for name in file.offset_keys():
        if shape := tuple((tensor := file.get_slice(name)).get_shape()):
            if (kind := tensor.get_dtype()) not in _TENSOR_TYPES:
                raise FileError(f"{name!r} has the type {kind}. Save it as F32, F16 or BF16")
            dtype = np.dtype(_TENSOR_TYPES[kind])
            arrays[name] = StoredArray(shape, dtype, partial(blocks, name, shape, dtype))
    return side_by_side(arrays, overrides, note)


def side_by_side(
    arrays: dict[str, StoredArray], overrides: Overrides, note: Note, metric: str | None = None
) -> Table:
    """The array of vectors, with each other array of its length as a further column."""
    arrays = {name: arrays[name] for name in arrays if not is_among(name, overrides.skip_columns)}
    if overrides.vector_column is not None:
        vector = column_named(overrides.vector_column, arrays, "--vector-column")
    elif overrides.named_vectors:  # it sets the length, and is then taken out of each row
        vector = column_named(overrides.named_columns[0], arrays, "--named-vector")
    elif matrices := [name for name, array in arrays.items() if array.holds_vectors]:
        likely = [n for n in matrices if could_be_vector(n, np.ones(1, arrays[n].dtype))]
        if not likely and arrays[matrices[0]].dtype.kind != "b":
            raise not_like_vectors(matrices)
        vector = choose_vector(likely or matrices)
    else:
        raise FileError(
            f"none of its arrays ({quoted_names(list(arrays))}) is a matrix of numbers. "
            "An array of Python objects is never unpickled: save numpy.stack(array)"
        )
    length = arrays[vector].shape[:1]
    columns = {name: array.rows() for name, array in arrays.items() if array.shape[:1] == length}
    for name in arrays.keys() - columns.keys():
        if is_among(name, ["id", "ids"]):
            raise FileError(f"{name!r} has the shape {arrays[name].shape}, for {length[0]} vectors")
        note(f"{name!r} is left out: it does not have one entry a vector")
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    return Table(numbered(rows), vector, length[0], description=metric and {"metric": metric})


def _values(block: Block) -> list[Any]:
    """A block's rows: vectors stay arrays, and all else becomes plain Python."""
    if names := block.dtype.names:
        columns = [_values(block[name]) for name in names]
        return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
    if block.ndim > 1 and block.dtype.kind in "fiub":
        return list(block)
    if block.dtype.kind in "Mm":
        return list(block.astype(str).tolist())
    if block.dtype.kind == "f":  # 0.1 as a float32 is to stay 0.1
        return list(block.astype(str).astype(np.float64).tolist())
    return list(block.tolist())


def block_rows(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    return max(1, min(4096, BLOCK_BYTES // max(1, dtype.itemsize * math.prod(shape[1:]))))


def _slices(dataset: Any) -> Iterator[Block]:
    step = block_rows(dataset.shape, dataset.dtype)
    if dataset.chunks:  # or each compressed chunk would be unpacked many times
        step = -(-step // dataset.chunks[0]) * dataset.chunks[0]
    return (dataset[start : start + step] for start in range(0, len(dataset), step))


def _pickled(name: str) -> FileError:
    return FileError(
        f"{name} holds pickled Python objects, which could run code and are not loaded. "
        "Save it with a plain type, as in astype('float32') or astype(str)"
    )


def _npy(stream: IO[bytes], name: str) -> StoredArray:
    npy = np.lib.format
    old = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
    shape, by_column, dtype = read_header(stream)

    def take(source: IO[bytes], count: int, row: int) -> Block:
        raw = source.read(count * dtype.itemsize)
        if len(raw) < count * dtype.itemsize:
            raise FileError(f"{name} is cut short after row {row:,} of {shape[0]:,}")
        return np.frombuffer(raw, dtype)

    def blocks() -> Iterator[Block]:
        if dtype.hasobject:
            raise _pickled(name)
        step, width = block_rows(shape, dtype), math.prod(shape[1:])
        with seekable(stream, by_column) as source:
            origin = source.tell() if by_column else 0
            for start in range(0, shape[0], step):
                rows = min(step, shape[0] - start)
                if not by_column:
                    yield take(source, rows * width, start).reshape(rows, *shape[1:])
                    continue
                block = np.empty((rows, width), dtype)
                for column in range(width):
                    source.seek(origin + (column * shape[0] + start) * dtype.itemsize)
                    block[:, column] = take(source, rows, start)
                yield block.reshape((rows, *shape[1:]), order="F")

    return StoredArray(shape, dtype, blocks)
