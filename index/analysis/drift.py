"""How far recent vectors have moved from those of the last build, as a Rényi divergence.

With p and q their shares of each hash cell, the divergence of order 2 is ln Σ p² / q. It is 0
for the same distribution, and about ln x when recent vectors crowd into 1/x of the cells.
"""

from weakref import WeakKeyDictionary

import numpy as np

from ..lsh.cell_counts import CellCounts
from ..view import View

FEWEST = 64  # vectors on either side, below which the estimate is noise

_known: WeakKeyDictionary[CellCounts, float] = WeakKeyDictionary()  # a server asks often


def drift(view: View) -> float:
    """The divergence of the view's recent vectors from those that it was built for."""
    if (known := _known.get(view.cells)) is None:
        known = _known[view.cells] = _divergence(view.cells)
    return known


def _divergence(cells: CellCounts) -> float:
    seen, built = cells.recent.shape[1], cells.built[0].sum()
    if min(seen, built) < FEWEST:
        return 0.0
    counts = cells.recent_counts()
    # Pairs of distinct vectors estimate p² without bias; adding one smooths 1 / q likewise.
    squares = counts * (counts - 1) / (seen * (seen - 1))
    ratio = np.sum(squares * (built + 1) / (cells.built + 1), axis=1).mean()
    return float(np.log(max(ratio, 1)))
