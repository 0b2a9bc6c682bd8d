"""What the index of every kind of vector can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Generic, Self

import numpy as np
from numpy.typing import NDArray

from ....index.lsh.settings import Settings
from ....index.results import Selection
from ...filters.matching import Mask
from ..rows import Numbers
from .spaces import Values, VectorSpace

Arrays = Mapping[str, NDArray[Any]]
Progress = Callable[[float], None]

FEW_FREED = 256  # slots that are not worth a rebuild
FEW_FREED_BYTES = 4 << 20


class VectorIndex(ABC, Generic[Values]):
    """One vector name's values, numbered by slot. It never changes: a write makes another."""

    space: VectorSpace[Values]

    @property
    @abstractmethod
    def size(self) -> int:
        """How many slots it has, live or not."""

    @property
    @abstractmethod
    def alive(self) -> Selection:
        """The slots that belong to a point."""

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    @property
    def built_size(self) -> int:
        """How many slots it had when it was last built, if building it takes long."""
        return 0

    @property
    def live(self) -> Mask:
        return self.alive.mask(self.size)

    @abstractmethod
    def updated(self, values: Values, freed: Numbers, threads: int) -> Self:
        """With `values` in the next slots, and without the freed ones."""

    @abstractmethod
    def among(self, alive: Selection) -> Self:
        """For reading: with only these of its live slots."""

    @abstractmethod
    def values(self, slots: Numbers) -> Values:
        """A copy of those slots' values, in their dtype."""

    @abstractmethod
    def packed(self, slots: Sequence[int]) -> list[bytes]:
        """Their values as they travel: with numbers of any dtype as float32."""

    @abstractmethod
    def numbers(self, slots: Numbers) -> Numbers:
        """How many numbers each of their values holds."""

    @abstractmethod
    def compacted(self, settings: Settings, threads: int, progress: Progress) -> Self:
        """Built afresh from the live slots, which keep their order."""

    @abstractmethod
    def to_arrays(self) -> Arrays: ...

    def runs(self, slots: Numbers, numbers: int, most: int | None = None) -> Iterator[Numbers]:
        """Those slots in runs, of about so many numbers each, and of at `most` so many slots."""
        ends, start = np.cumsum(self.numbers(slots)), 0
        while start < len(slots):
            fitting = int(ends.searchsorted(numbers + (ends[start - 1] if start else 0)))
            stop = max(start + 1, min(start + (most or len(slots)), fitting))
            yield slots[start:stop]
            start = stop

    def reason_to_rebuild(self, idle: bool) -> str | None:
        """Why `compacted` would pay, if it would. `idle` says that writes have paused."""
        count = self.alive.count
        if self.size - count > max(count // 2, FEW_FREED):
            return "deletions"
        if self.size > count and self.nbytes > FEW_FREED_BYTES:  # values differ in size
            freed, kept = (
                4 * self.numbers(np.flatnonzero(slots)).sum() for slots in (~self.live, self.live)
            )
            return "deletions" if freed > max(kept // 2, FEW_FREED_BYTES) else None
        return None
