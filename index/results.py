"""The values that an index hands back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .kernels import Reals, Rows, Words
from .lsh.settings import Settings

PLANS = ("walk", "lsh", "scan", "exact")  # as in native/search/query.hpp
ABANDONED = len(PLANS)  # the code of a query that ran out of patience


@dataclass(frozen=True, eq=False)
class Found:
    """The answers to some queries, nearest first.

    `rows` and `distances` have the shape (queries, k). Where there are fewer than k points to
    return, they are filled up with -1 and infinity. The other members have one value a query.
    """

    rows: Rows
    distances: Reals
    _stats: Reals  # for each query: its place in PLANS, probes, candidates and expected recall
    _ids: Rows | None = None

    @property
    def ids(self) -> Rows:
        """In place of each row, the id that `add` was given for it; with no ids, `rows` itself."""
        return self.rows if self._ids is None else self._ids

    @property
    def plans(self) -> list[str]:
        """Whence the candidates came: `walk` (links), `lsh` (tables), `scan` or `exact` (all)."""
        return [PLANS[int(plan)] for plan in self._stats[:, 0].tolist()]

    @property
    def probes(self) -> Rows:
        """How many buckets each query looked up."""
        return self._stats[:, 1].astype(np.int64)

    @property
    def candidates(self) -> Rows:
        """How many distinct points each query looked at."""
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
    count: int  # of the bits that are set

    @classmethod
    def of(cls, mask: NDArray[np.bool_]) -> "Selection":
        """The rows where `mask` is true."""
        bits = np.zeros(-(-len(mask) // 64), np.uint64)
        bits.view(np.uint8)[: -(-len(mask) // 8)] = np.packbits(mask, bitorder="little")
        return cls(bits, int(np.count_nonzero(mask)))

    def changed(self, rows: int, stop: int, removing: Rows) -> "Selection":
        """With the rows from `rows` up to `stop`, and without `removing`. No bit is unpacked."""
        bits = np.full(-(-stop // 64), 2**64 - 1, np.uint64)
        bits[: len(self.bits)] = self.bits
        if rows % 64:
            bits[rows // 64] |= np.uint64(2**64 - (1 << rows % 64))
        if stop % 64:
            bits[-1] &= np.uint64((1 << stop % 64) - 1)
        if not len(removing):
            return Selection(bits, self.count + stop - rows)
        np.bitwise_and.at(
            bits, removing // 64, ~(np.uint64(1) << (removing % 64).astype(np.uint64))
        )
        return Selection(bits, int(np.bitwise_count(bits).sum()))

    def mask(self, rows: int) -> NDArray[np.bool_]:
        """One bool for each of the first `rows` rows."""
        return np.unpackbits(self.bits.view(np.uint8), count=rows, bitorder="little").view(np.bool_)

    def without(self, other: "Selection") -> "Selection":
        """Its rows that are not among the other's."""
        return self & Selection(~other.bits, 0)

    def __and__(self, other: "Selection") -> "Selection":
        bits = self.bits & other.bits
        return Selection(bits, int(np.bitwise_count(bits).sum()))


@dataclass(frozen=True)
class Description:
    """The size and condition of a view, for statistics."""

    settings: Settings  # those in force
    segments: int
    tail: int  # rows that are in no segment yet
    deleted: int  # rows that were removed, and still take memory
    linked: int  # rows that have links
    memory_bytes: int
    bucket_sizes: list[int]  # how many of the first table's buckets hold 0, 1, 2-3, 4-7... rows
    largest_bucket: int
