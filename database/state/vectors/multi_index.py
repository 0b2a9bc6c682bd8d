"""The index of a multi vector name. It only holds the values: a search compares them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....index.kernels import Reals, Stored, Vectors, native
from ....index.lsh.settings import Settings
from ....index.memory import STRETCH_BYTES, extended
from ....index.results import Selection
from ....index.vectors.space import METRICS
from ..rows import Numbers
from .index import Arrays, Progress, VectorIndex
from .spaces import MultiSpace, MultiVectors


@dataclass(frozen=True)
class MultiIndex(VectorIndex[MultiVectors]):
    """Its arrays have room past what it uses, and only the newest version appends there."""

    space: MultiSpace
    _size: int
    _alive: Selection
    _offsets: Numbers
    _vectors: Stored

    @classmethod
    def empty(cls, space: MultiSpace) -> "MultiIndex":
        return cls(space, 0, Selection.of(np.zeros(0, np.bool_)), *space.loaded([]))

    @classmethod
    def from_arrays(cls, space: MultiSpace, arrays: Arrays) -> "MultiIndex":
        """Raises ValueError if they do not fit together."""
        offsets, vectors = arrays["offsets"], arrays["members"]
        rising = offsets[0] == 0 and (np.diff(offsets) > 0).all()
        if not (rising and vectors.shape == (offsets[-1], space.dim)):
            raise ValueError("the offsets of its multi vectors are not those of their members")
        alive = Selection.of(Selection(arrays["alive"], 0).mask(len(offsets) - 1))
        return cls(space, len(offsets) - 1, alive, offsets, vectors)

    @property
    def size(self) -> int:
        return self._size

    @property
    def alive(self) -> Selection:
        return self._alive

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.to_arrays().values())

    def updated(self, values: MultiVectors, freed: Numbers, threads: int) -> "MultiIndex":
        size, used = self._size + len(values.offsets) - 1, int(self._offsets[self._size])
        offsets, vectors = self._offsets, self._vectors
        if size > self._size:
            offsets = extended(offsets, self._size + 1, used + values.offsets[1:])
            vectors = extended(vectors, used, values.vectors)
        alive = self._alive.changed(self._size, size, freed)
        return MultiIndex(self.space, size, alive, offsets, vectors)

    def among(self, alive: Selection) -> "MultiIndex":
        return replace(self, _alive=alive)

    def values(self, slots: Numbers) -> MultiVectors:
        starts = self._offsets[slots]
        lengths = self._offsets[slots + 1] - starts
        offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        members = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
        return MultiVectors(offsets, self._vectors.take(members, axis=0))

    def similarity_bounds(self, slots: Numbers, query: Vectors, side: int) -> Reals:
        """The most that each one's MaxSim can be, or the least if `side` is -1; NaN if unknown."""
        bounds, metric = np.empty(len(slots)), METRICS.index(self.space.metric)
        offsets = self._offsets[: self._size + 1]
        native.bound_max_sim(metric, query, side, self._vectors, offsets, slots, bounds)
        return bounds

    def packed(self, slots: Sequence[int]) -> list[bytes]:
        offsets = self._offsets
        values = (self._vectors[offsets[slot] : offsets[slot + 1]] for slot in slots)
        return [each.astype(np.float32, copy=False).tobytes() for each in values]

    def numbers(self, slots: Numbers) -> Numbers:
        return (self._offsets[slots + 1] - self._offsets[slots]) * self.space.dim

    def compacted(self, settings: Settings, threads: int, progress: Progress) -> "MultiIndex":
        """A copy of the live values. The settings are those of hash tables, and do not apply."""
        index, kept = MultiIndex.empty(self.space), np.flatnonzero(self.live)
        for slots in self.runs(kept, STRETCH_BYTES // 4):
            index = index.updated(self.values(slots), kept[:0], threads)
        return index

    def to_arrays(self) -> Arrays:
        offsets = self._offsets[: self._size + 1]
        return {
            "offsets": offsets,
            "members": self._vectors[: offsets[-1]],
            "alive": self._alive.bits,
        }
