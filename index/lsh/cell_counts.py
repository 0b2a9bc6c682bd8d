"""Which hash cells an index's vectors fell into, at its last build and lately."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels import Rows, Uints
from ..vectors.store import ROWS_PAD
from .settings import Shape

TABLES = 16  # averaged over
CELL_BITS = 7  # the leading bits of a bucket: about one cross-polytope hash
WINDOW = 2048  # recent vectors; 16 a cell

Cells = NDArray[np.uint8]


def _cells(buckets: Uints, shape: Shape, rows: slice) -> Cells:
    watched = buckets[:-ROWS_PAD].reshape(shape.tables, -1)[:TABLES, rows]
    return (watched >> max(shape.directory_bits - CELL_BITS, 0)).astype(np.uint8)


def _counts(cells: Cells) -> Rows:
    return np.array([np.bincount(table, minlength=1 << CELL_BITS) for table in cells])


@dataclass(frozen=True, eq=False)
class CellCounts:
    built: Rows  # [table, cell]: how many of the build's vectors fell there
    recent: Cells  # [table, vector]

    @classmethod
    def since(cls, buckets: Uints, shape: Shape) -> "CellCounts":
        cells = _cells(buckets, shape, slice(None))
        return cls(_counts(cells), cells[:, :0].copy())

    def seeing(self, buckets: Uints, shape: Shape) -> "CellCounts":
        recent = np.hstack([self.recent, _cells(buckets, shape, slice(-WINDOW, None))])
        return CellCounts(self.built, recent[:, -WINDOW:])

    def recent_counts(self) -> Rows:
        """As `built`, for the recent vectors."""
        return _counts(self.recent)
