"""Sparse vectors laid end to end."""

from typing import NamedTuple

import numpy as np

from ..kernels import Rows, Uints
from .kernels import Floats


class SparseVectors(NamedTuple):
    """Vector i has the indices and values from `offsets[i]` up to `offsets[i + 1]`.

    Indices ascend within a vector. A value may be zero or negative, and a vector may be empty.
    """

    offsets: Rows
    indices: Uints
    values: Floats

    @classmethod
    def empty(cls) -> "SparseVectors":
        return cls(np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0, np.float32))

    def check(self) -> None:
        """Raises ValueError unless the arrays are as described."""
        offsets, indices, values = self
        types = offsets.dtype.type, indices.dtype.type, values.dtype.type
        if types != (np.int64, np.uint32, np.float32) or any(a.ndim != 1 for a in self):
            raise ValueError("sparse vectors are flat arrays of int64, uint32 and float32")
        if not len(offsets) or offsets[0] != 0 or (offsets[1:] < offsets[:-1]).any():
            raise ValueError("offsets must ascend from 0")
        if not offsets[-1] == len(indices) == len(values):
            raise ValueError("the last offset must be the number of indices, and of values")
        in_order = np.ones(len(indices) + 1, np.bool_)
        np.greater(indices[1:], indices[:-1], out=in_order[1:-1])
        in_order[offsets] = True
        if not in_order.all():
            raise ValueError("the indices of a sparse vector must ascend, with none repeated")
        if not np.isfinite(values).all():
            raise ValueError("the values of a sparse vector must be finite")

    def take(self, rows: Rows) -> "SparseVectors":
        starts = self.offsets[rows]
        sizes = self.offsets[rows + 1] - starts
        offsets = np.zeros(len(rows) + 1, np.int64)
        np.cumsum(sizes, out=offsets[1:])
        places = np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])
        return SparseVectors(offsets, self.indices[places], self.values[places])
