"""The values that an index hands back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .kernels import Reals, Rows, Words
from .lsh.settings import Settings

PLANS = ("lsh", "scan", "exact")  # as in native/search.hpp
ABANDONED = len(PLANS)


@dataclass(frozen=True, eq=False)
class Found:
    """The answers to some queries, nearest first.

    `rows` and `distances` have the shape (queries, k). Where there are fewer than k points to
    return, they are filled up with -1 and infinity. The other members have one value a query.
    """

    rows: Rows
    distances: Reals
    _stats: Reals

    @property
    def plans(self) -> list[str]:
        """`lsh` where the tables gave the candidates, `scan` for every sketch, else `exact`."""
        return [PLANS[int(plan)] for plan in self._stats[:, 0].tolist()]

    @property
    def probes(self) -> Rows:
        """Buckets looked up."""
        return self._stats[:, 1].astype(np.int64)

    @property
    def candidates(self) -> Rows:
        """Distinct points looked at."""
        return self._stats[:, 2].astype(np.int64)

    @property
    def expected_recall(self) -> Reals:
        """The share of the true neighbours that the work done should find. It errs low."""
        return self._stats[:, 3]

    @property
    def _abandoned(self) -> bool:
        return ABANDONED in self._stats[:, 0].tolist()


@dataclass(frozen=True, eq=False)
class Selection:
    """Some rows of one view, one bit each."""

    bits: Words
    count: int

    @classmethod
    def of(cls, mask: NDArray[np.bool_]) -> "Selection":
        bits = np.zeros(-(-len(mask) // 64), np.uint64)
        bits.view(np.uint8)[: -(-len(mask) // 8)] = np.packbits(mask, bitorder="little")
        return cls(bits, int(np.count_nonzero(mask)))

    def mask(self, rows: int) -> NDArray[np.bool_]:
        return np.unpackbits(self.bits.view(np.uint8), count=rows, bitorder="little").view(np.bool_)

    def __and__(self, other: "Selection") -> "Selection":
        bits = self.bits & other.bits
        return Selection(bits, int(np.bitwise_count(bits).sum()))


@dataclass(frozen=True)
class Description:
    settings: Settings
    segments: int
    tail: int
    deleted: int
    memory_bytes: int
    bucket_sizes: list[int]
    largest_bucket: int
