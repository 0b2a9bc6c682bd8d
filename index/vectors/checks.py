"""What counts as a vector."""

import numpy as np
from numpy.typing import ArrayLike

from ..kernels import Vectors, native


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


def checked(vectors: ArrayLike, dim: int, metric: str | None = None) -> Vectors:
    """The vectors as rows of float32. A single vector is taken as one row.

    Raises VectorError for the first that has the wrong length, is not finite, or is zero when the
    metric is given as cosine.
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
    if array.dtype != np.float32 or not (array.flags.c_contiguous and array.flags.aligned):
        with np.errstate(over="ignore"):
            array = array.astype(np.float32, order="C")
    row = native.first_invalid(array, metric == "cosine")
    if row < 0:
        return array
    if np.isnan(array[row]).any():
        raise VectorError(row, "holds NaN")
    if np.isinf(array[row]).any():
        raise VectorError(row, "holds infinity or a value too large for float32")
    raise ZeroVectorError(row, "is zero, and a zero vector has no cosine distance")
