"""Which hash cells an index's vectors fell into, at its last build and lately."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..kernels import Rows, Uints
from .settings import ResolvedSettings
from .tables import ROWS_PAD

TABLES = 16  # the first this many are watched, and drift is their mean
CELL_BITS = 7  # the leading bits of a bucket: about one cross-polytope hash
WINDOW = 2048  # recent vectors; 16 a cell

Cells = NDArray[np.uint8]


def _cells(buckets: Uints, resolved: ResolvedSettings, rows: slice) -> Cells:
    watched = buckets[:-ROWS_PAD].reshape(resolved.tables, -1)[:TABLES, rows]
    return (watched >> max(resolved.directory_bits - CELL_BITS, 0)).astype(np.uint8)


def _counts(cells: Cells) -> Rows:
    return np.array([np.bincount(table, minlength=1 << CELL_BITS) for table in cells])


@dataclass(frozen=True, eq=False)
class CellCounts:
    """What analysis/drift.py compares, kept up to date as rows are hashed."""

    built: Rows  # [table, cell]: how many of the build's vectors fell there
    recent: Cells  # [table, vector]

    @classmethod
    def at_build(cls, buckets: Uints, resolved: ResolvedSettings) -> "CellCounts":
        """Counts the cells of a build's rows, from their buckets. None of them is recent."""
        cells = _cells(buckets, resolved, slice(None))
        return cls(_counts(cells), cells[:, :0].copy())

    def with_recent(self, buckets: Uints, resolved: ResolvedSettings) -> "CellCounts":
        """With the rows of `buckets` as the newest. Only the last WINDOW are remembered."""
        recent = np.hstack([self.recent, _cells(buckets, resolved, slice(-WINDOW, None))])
        return CellCounts(self.built, recent[:, -WINDOW:])

    def recent_counts(self) -> Rows:
        """As `built`, for the recent vectors."""
        return _counts(self.recent)
