"""The index of a sparse vector name: the engine's posting lists."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ....index.lsh.settings import Settings
from ....index.results import Selection
from ....index.sparse.vectors import SparseVectors
from ....index.sparse.view import SparseView
from ..rows import Numbers
from .index import Arrays, Progress, VectorIndex
from .spaces import SparseSpace


@dataclass(frozen=True)
class SparseIndex(VectorIndex[SparseVectors]):
    """Its slots are the view's rows."""

    space: SparseSpace
    view: SparseView

    @property
    def size(self) -> int:
        return self.view.rows

    @property
    def alive(self) -> Selection:
        return self.view.alive

    @property
    def nbytes(self) -> int:
        return self.view.nbytes

    def updated(self, values: SparseVectors, freed: Numbers, threads: int) -> "SparseIndex":
        return SparseIndex(self.space, self.view.updated(values, freed))

    def among(self, alive: Selection) -> "SparseIndex":
        return SparseIndex(self.space, replace(self.view, alive=alive))

    def values(self, slots: Numbers) -> SparseVectors:
        return self.view.vectors(slots)

    def packed(self, slots: Sequence[int]) -> list[bytes]:
        """Each one's indices, and then its values."""
        offsets, indices, values = self.values(np.array(slots, np.int64))
        return [
            indices[a:b].tobytes() + values[a:b].tobytes() for a, b in pairwise(offsets.tolist())
        ]

    def numbers(self, slots: Numbers) -> Numbers:
        return 2 * self.view.sizes(slots)

    def compacted(self, settings: Settings, threads: int, progress: Progress) -> "SparseIndex":
        """In one segment. The settings are those of hash tables, and do not apply."""
        return SparseIndex(self.space, self.view.compacted())

    def to_arrays(self) -> Arrays:
        return self.view.to_arrays()
