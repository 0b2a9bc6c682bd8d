"""What counts as a vector."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..kernels import Stored, native

DTYPES = ("float32", "float16", "uint8")  # that vectors can be stored as


class VectorError(ValueError):
    """A vector cannot be stored or searched for. `row` is its place among those given."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(row, reason)
        self.row = row
        self.reason = reason

    def __str__(self) -> str:
        return f"vector {self.row} {self.reason}"


class ZeroVectorError(VectorError):
    """A vector is zero, where a direction is needed."""


def checked_dtype(dtype: DTypeLike) -> str:
    """The name of a type that vectors can be stored as, given as that or as NumPy's own."""
    name = np.dtype(dtype).name if isinstance(dtype, np.dtype | type) else dtype
    if name not in DTYPES:
        raise ValueError(f"dtype must be one of {', '.join(DTYPES)}, not {name!r}")
    return str(name)


def checked(
    vectors: ArrayLike, dim: int, metric: str | None = None, dtype: DTypeLike = np.float32
) -> Stored:
    """The vectors as rows of `dtype`. A single vector is taken as one row.

    Raises VectorError for the first that has the wrong length, does not fit that type, or is zero
    in it when the metric is given as cosine.
    """
    array = np.asarray(vectors)
    if array.dtype.kind not in "fiub":
        raise ValueError(f"vectors must hold real numbers, not {array.dtype}")
    if array.ndim == 1:
        array = array.reshape(1, -1) if array.size else array.reshape(0, dim)
    if array.ndim != 2:
        raise ValueError(f"vectors must have the shape (count, {dim}), not {array.shape}")
    if array.shape[1] != dim:
        raise VectorError(0, f"has {array.shape[1]} values; the index takes {dim}")
    stored = array
    if array.dtype != dtype or not (array.flags.c_contiguous and array.flags.aligned):
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            stored = array.astype(dtype, order="C")
    row = native.first_invalid(stored, metric == "cosine")
    if stored is not array and stored.dtype == np.uint8:
        changed = np.flatnonzero((stored != array).any(axis=1))
        if len(changed) and not 0 <= row < changed[0]:
            reason = "holds a value that is not a whole number from 0 to 255, as uint8 needs"
            raise VectorError(int(changed[0]), reason)
    if row < 0:
        return stored
    if np.isnan(stored[row]).any():
        raise VectorError(row, "holds NaN")
    if np.isinf(stored[row]).any():
        raise VectorError(row, f"holds infinity or a value too large for {stored.dtype}")
    rounded = " once rounded to float16" * bool(stored.dtype == np.float16 and array[row].any())
    raise ZeroVectorError(row, f"is zero{rounded}, and a zero vector has no cosine distance")
