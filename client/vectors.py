"""Dense, sparse and multi vectors: from the forms that users have to JSON, and back."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import wire
from .wire import Vectors

UNNAMED = ""  # stands for the unnamed vector, where vectors are given by name
MAX_SPARSE_INDEX = 2**32 - 1

# An array or a list of numbers, one of the forms in `as_sparse`, or a matrix for a multi vector.
VectorLike = Any
# One for each point: a matrix, a SciPy sparse matrix, or a list in which None means "lacks it".
ColumnLike = Any


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseVector:
    """The places at which a vector is not zero, and its values there."""

    indices: NDArray[np.uint32]
    values: Vectors


Value = Vectors | SparseVector  # a multi vector is a matrix


def as_sparse(value: VectorLike) -> SparseVector | None:
    """None unless it is `{indices, values}`, `{index: weight}`, a like object or a SciPy row."""
    if is_scipy(value):
        if value.ndim == 2 and value.shape[0] != 1:
            raise ValueError(f"a sparse vector must have one row, not the shape {value.shape}")
        return next(_scipy_rows(value.reshape(1, -1)))
    if isinstance(value, Mapping):
        if value.keys() == {"indices", "values"}:
            return _sparse(value["indices"], value["values"])
        # Keys that have been through JSON are strings.
        indices = [int(key) if isinstance(key, str) and key.isdecimal() else key for key in value]
        return _sparse(indices, list(value.values()))
    if hasattr(value, "indices") and hasattr(value, "values"):
        if not callable(value.indices):
            return _sparse(value.indices, value.values)
        if not hasattr(value, "__array__"):  # a dense tensor has such methods too
            return _sparse(value.indices(), value.values())
    return None


def as_value(value: VectorLike) -> Value:
    """Any kind of vector, told apart by its shape. Raises ValueError if it is none."""
    if not isinstance(value, np.ndarray) and (sparse := as_sparse(value)):
        return sparse
    array = np.asarray(value)
    array = wire.float32(array.tolist() if array.dtype.hasobject else array)
    if array.ndim not in (1, 2):
        raise ValueError(f"a vector must have the shape (dim,) or (count, dim), not {array.shape}")
    return array


def encoded(value: VectorLike) -> Any:
    """A vector of any kind as the API takes it, with its numbers packed."""
    return encoded_value(as_value(value))


def encoded_value(value: Value) -> Any:
    """The same, of what `as_value` gave."""
    if isinstance(value, SparseVector):
        return {"indices": value.indices.tolist(), "values": wire.pack(value.values)}
    # The server takes a lone vector for a multi vector of one, so one row suits either kind.
    return wire.pack(value) if value.shape[:-1] in ((), (1,)) else list(map(wire.pack, value))


def decoded(value: Any) -> Value:
    """A vector of any kind from an answer, whether its numbers are a list or packed."""
    if isinstance(value, dict):
        indices = np.array(value["indices"], np.uint32)
        return SparseVector(indices=indices, values=_numbers(value["values"]))
    if isinstance(value, list) and isinstance(value[0], str | bytes):
        return wire.unpack(value)
    return _numbers(value)


def column(values: ColumnLike) -> Sequence[VectorLike] | NDArray[Any]:
    """An item for each point. An array is not converted yet: it may be mapped from a file."""
    if is_scipy(values):
        return list(_scipy_rows(values))
    if isinstance(values, Mapping | str | bytes) or as_sparse(values):
        raise ValueError("vectors must be a list, with a vector for each point or query")
    if hasattr(values, "__array__") or not isinstance(values, Iterable):
        array = np.asarray(values)
        return list(array) if array.ndim == 1 and array.dtype.hasobject else _rows(array)
    listed = list(values)
    return _rows(np.asarray(listed)) if listed and np.isscalar(listed[0]) else listed


def dense_column(values: ColumnLike) -> Sequence[VectorLike] | NDArray[Any]:
    """As `column`, where each is dense or None. All are checked before any is sent."""
    items = column(values)
    if isinstance(items, np.ndarray):
        return wire.matrix(items)
    present = [item for item in items if item is not None]
    if present and as_sparse(present[0]):
        raise ValueError("sparse vectors need their name: give vectors as {name: values}")
    rows = iter(wire.matrix(present))
    return [None if item is None else next(rows) for item in items]


def is_scipy(value: object) -> bool:
    return hasattr(value, "tocsr")


def point_fields(id: str, vectors: Mapping[str, VectorLike | None]) -> dict[str, Any]:
    named = {name: None if value is None else encoded(value) for name, value in vectors.items()}
    point: dict[str, Any] = {"id": id}
    if UNNAMED in named:
        point["vector"] = named.pop(UNNAMED)
    if named:
        point["vectors"] = named
    return point


def encode_point(
    id: str, vectors: Mapping[str, VectorLike | None], metadata: bytes | None = None
) -> bytes:
    """That item as JSON, in which None is null. The metadata is JSON already."""
    text = wire.dumps(point_fields(id, vectors))
    return text if metadata is None else b'%b,"metadata":%b}' % (text[:-1], metadata)


def described(settings: Mapping[str, Any]) -> str:
    """A vector's settings in words, as "384 dimensions, cosine" or "sparse, with idf"."""
    parts = [settings["kind"]] * (settings["kind"] != "dense")
    if "dim" in settings:
        parts += [f"{settings['dim']:,} dimensions", settings["metric"]]
    parts += [settings["dtype"]] if settings.get("dtype", "float32") != "float32" else []
    if embed := settings.get("embed"):
        parts.append(f"from {embed.get('field')!r} by {embed.get('model')}")
    return ", ".join(parts + ["with idf"] * bool(settings.get("idf")))


def rounded(vector: Vectors, dtype: str | None) -> Vectors:
    """As it would be read back from a collection that stores that type."""
    if dtype in (None, "float32"):
        return vector
    with np.errstate(all="ignore"):
        return vector.astype(dtype).astype(np.float32)


def _rows(array: NDArray[Any]) -> NDArray[Any]:
    return array if array.ndim == 3 else wire.matrix(array)


def _numbers(value: Any) -> Vectors:
    if isinstance(value, str | bytes):
        row: Vectors = wire.unpack([value])[0] if value else np.zeros(0, np.float32)
        return row
    return np.array(value, np.float32)


def _sparse(indices: Any, values: Any) -> SparseVector:
    places, weights = np.asarray(indices), wire.float32(values)
    if places.ndim != 1 or places.shape != weights.shape:
        shapes = f"{places.shape} and {weights.shape}"
        raise ValueError(f"a sparse vector needs as many indices as values, not {shapes}")
    if len(places) and (
        places.dtype.kind not in "iu" or places.min() < 0 or places.max() > MAX_SPARSE_INDEX
    ):
        raise ValueError(f"a sparse vector's indices are integers from 0 to {MAX_SPARSE_INDEX}")
    return SparseVector(indices=places.astype(np.uint32), values=weights)


def _scipy_rows(matrix: Any) -> Iterator[SparseVector]:
    if matrix.ndim != 2:
        raise ValueError(f"vectors must have the shape (count, dim), not {matrix.shape}")
    rows = matrix.tocsr()
    if not rows.has_canonical_format:  # SciPy means repeated entries to be added up
        rows = rows.copy()
        rows.sum_duplicates()
    for start, end in zip(rows.indptr[:-1], rows.indptr[1:], strict=True):
        yield _sparse(rows.indices[start:end], rows.data[start:end])
