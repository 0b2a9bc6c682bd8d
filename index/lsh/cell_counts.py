"""How far recent vectors have moved from those of the last build, as a Rényi divergence.

With p and q their shares of each hash cell, the divergence of order 2 is ln Σ p² / q. It is 0
for the same distribution, and about ln x when recent vectors crowd into 1/x of the cells.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..kernels import Rows, Uints
from ..vectors.store import ROWS_PAD
from .settings import Shape

TABLES = 16  # averaged over
CELL_BITS = 7  # the leading bits of a bucket: about one cross-polytope hash
WINDOW = 2048  # recent vectors; 16 a cell
FEWEST = 64  # on either side, below which the estimate is noise

Cells = NDArray[np.uint8]


def _cells(buckets: Uints, shape: Shape, rows: slice) -> Cells:
    watched = buckets[:-ROWS_PAD].reshape(shape.tables, -1)[:TABLES, rows]
    return (watched >> max(shape.directory_bits - CELL_BITS, 0)).astype(np.uint8)


def _counts(cells: Cells) -> Rows:
    return np.array([np.bincount(table, minlength=1 << CELL_BITS) for table in cells])


@dataclass(frozen=True)
class Drift:
    built: Rows  # [table, cell]: how many of the build's vectors fell there
    recent: Cells  # [table, vector]

    @classmethod
    def since(cls, buckets: Uints, shape: Shape) -> "Drift":
        cells = _cells(buckets, shape, slice(None))
        return cls(_counts(cells), cells[:, :0].copy())

    def seeing(self, buckets: Uints, shape: Shape) -> "Drift":
        recent = np.hstack([self.recent, _cells(buckets, shape, slice(-WINDOW, None))])
        return Drift(self.built, recent[:, -WINDOW:])

    @cached_property
    def divergence(self) -> float:
        seen, built = self.recent.shape[1], self.built[0].sum()
        if min(seen, built) < FEWEST:
            return 0.0
        counts = _counts(self.recent)
        # Pairs of distinct vectors estimate p² without bias; adding one smooths 1 / q likewise.
        squares = counts * (counts - 1) / (seen * (seen - 1))
        ratio = np.sum(squares * (built + 1) / (self.built + 1), axis=1).mean()
        return float(np.log(max(ratio, 1)))
