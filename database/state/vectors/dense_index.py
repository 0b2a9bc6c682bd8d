"""The index of a dense vector name: the engine's hash tables and links."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....index.analysis.staleness import reason_to_rebuild
from ....index.kernels import Vectors
from ....index.lsh.settings import Settings
from ....index.memory import read_ahead
from ....index.results import Selection
from ....index.snapshot import to_arrays
from ....index.view import View
from ..rows import Numbers
from .index import Arrays, Progress, VectorIndex
from .spaces import DenseSpace

GROWTH_IN_A_LOAD = 8  # which hardly slows queries; rebuilding at each doubling slows the load


@dataclass(frozen=True)
class DenseIndex(VectorIndex[Vectors]):
    """Its slots are the view's rows."""

    space: DenseSpace
    view: View

    @property
    def size(self) -> int:
        return self.view.rows

    @property
    def alive(self) -> Selection:
        return self.view.alive

    @property
    def nbytes(self) -> int:
        """Of the vectors in each of their forms, the tables and the links."""
        return self.view.nbytes

    @property
    def built_size(self) -> int:
        return self.view.built_rows

    def updated(self, values: Vectors, freed: Numbers, threads: int) -> "DenseIndex":
        return DenseIndex(self.space, self.view.updated(values, freed, threads))

    def among(self, alive: Selection) -> "DenseIndex":
        return DenseIndex(self.space, self.view.among(alive))

    def values(self, slots: Numbers) -> Vectors:
        if len(slots) > 1 and 0 < slots[-1] - slots[0] < 4 * len(slots):
            read_ahead(self.view.store.vectors, int(slots[0]), int(slots[-1]) + 1)
        return self.view.vectors.take(slots, axis=0)

    def packed(self, slots: Sequence[int]) -> list[bytes]:
        vectors = self.view.vectors
        return [vectors[slot].astype(np.float32, copy=False).tobytes() for slot in slots]

    def numbers(self, slots: Numbers) -> Numbers:
        return np.full(len(slots), self.space.dim)

    def compacted(self, settings: Settings, threads: int, progress: Progress) -> "DenseIndex":
        """With tables that suit the vectors that it has now."""
        return DenseIndex(self.space, self.view.compacted(settings, threads, progress))

    def to_arrays(self) -> Arrays:
        return to_arrays(self.view)

    def reason_to_rebuild(self, idle: bool) -> str | None:
        """Adds growth, drift and too many segments to the usual reasons."""
        if idle:
            return reason_to_rebuild(self.view, idle)
        return reason_to_rebuild(self.view, growth=GROWTH_IN_A_LOAD)
