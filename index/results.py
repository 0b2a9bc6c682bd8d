"""The values that an index hands back."""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .kernels import Held, Reals, Rows, Words, native
from .lsh.settings import Settings

PLANS = ("walk", "lsh", "scan", "exact")  # as in native/search/query.hpp
ABANDONED = len(PLANS)  # the code of a query that ran out of patience
FEW_CLEARED = 64  # rows, which take about as long one by one as counting a million bits does
_BIT = 1 << np.arange(8, dtype=np.uint8)
_stamps = count(1)


@dataclass(frozen=True, eq=False)
class Found:
    """The answers to some queries, nearest first.

    `rows` and `distances` have the shape (queries, k). Where there are fewer than k points to
    return, they are filled up with -1 and infinity. The other members have one value a query.
    """

    rows: Rows
    distances: Reals
    _stats: Reals  # for each query: its place in PLANS, probes, candidates, expected recall, work
    _ids: Rows | None = None

    @property
    def ids(self) -> Rows:
        """In place of each row, the id that `add` was given for it; with no ids, `rows` itself."""
        return self.rows if self._ids is None else self._ids

    @property
    def plans(self) -> list[str]:
        """Where candidates came from: `walk` (links), `lsh` (tables), `scan` or `exact` (all)."""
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
    def _work(self) -> Reals:
        """Nanoseconds by the kernel's cost model, which are the same in every run."""
        return self._stats[:, 4]

    @property
    def _abandoned(self) -> bool:
        return ABANDONED in self._stats[:, 0].tolist()


class Selection:
    """Some rows of one view, as one bit a row or as a list. It never changes.

    Work on a list costs its length, however many rows the view has.
    """

    rows: Rows | None = None  # ascending; None if it is held as bits
    _size: int  # of the view, if it is a list

    def __init__(self, bits: Words, count: int) -> None:
        self.bits, self.count = bits, count
        self.held: Held = bits, None, count, next(_stamps)

    @classmethod
    def of(cls, mask: NDArray[np.bool_], within: "Selection | None" = None) -> "Selection":
        bits = np.empty(-(-len(mask) // 64), np.uint64)
        return cls(bits, native.pack_mask(mask, within.bits if within else None, bits))

    @classmethod
    def of_rows(cls, rows: ArrayLike, size: int) -> "Selection":
        """Ascending, distinct rows of a view that has `size`, as a list."""
        listed = cls.__new__(cls)
        listed.rows = rows = np.ascontiguousarray(rows, np.int64)
        listed.count, listed._size = len(rows), size
        listed.held = None, rows, len(rows), next(_stamps)
        return listed

    @cached_property
    def bits(self) -> Words:
        """One a row. For a list they are made when they are first asked for."""
        bits, rows = np.zeros(-(-self._size // 64), np.uint64), self.ascending()
        np.add.at(bits.view(np.uint8), rows >> 3, _BIT.take(rows & 7))
        return bits

    def ascending(self) -> Rows:
        if self.rows is not None:
            return self.rows
        native.list_bits(self.bits, rows := np.empty(self.count, np.int64))
        return rows

    def has(self, rows: NDArray[np.integer]) -> NDArray[np.bool_]:
        """One bool for each of some rows of the view, which may come in any order."""
        found: NDArray[np.bool_]
        if self.rows is None:
            native.test_bits(self.bits, rows, found := np.empty(len(rows), np.bool_))
        elif self.count:
            found = self.rows.take(self.rows.searchsorted(rows), mode="clip") == rows
        else:
            found = np.zeros(len(rows), np.bool_)
        return found

    def changed(self, rows: int, stop: int, removing: Rows) -> "Selection":
        """With the rows from `rows` up to `stop`, and without `removing`. No bit is unpacked."""
        if self.rows is not None:
            grown = np.concatenate([self.rows, np.arange(rows, stop)])
            return Selection.of_rows(grown[~np.isin(grown, removing)], stop)
        bits = np.empty(-(-stop // 64), np.uint64)
        bits[: len(self.bits)], bits[len(self.bits) :] = self.bits, 2**64 - 1
        if rows % 64:
            bits[rows // 64] |= np.uint64(2**64 - (1 << rows % 64))
        if stop % 64:
            bits[-1] &= np.uint64((1 << stop % 64) - 1)
        return _cleared(bits, self.count + stop - rows, removing)

    def mask(self, rows: int) -> NDArray[np.bool_]:
        if self.rows is not None:
            mask = np.zeros(rows, np.bool_)
            mask[self.rows[: self.rows.searchsorted(rows)]] = True
            return mask
        return np.unpackbits(self.bits.view(np.uint8), count=rows, bitorder="little").view(np.bool_)

    def without(self, other: "Selection") -> "Selection":
        if self.rows is not None:
            return Selection.of_rows(self.rows[~other.has(self.rows)], self._size)
        if other.rows is not None:
            return _cleared(self.bits.copy(), self.count, other.rows)
        return self & Selection(~other.bits, 0)

    def __and__(self, other: "Selection") -> "Selection":
        """The rows of both: a list if either is one."""
        if other.rows is not None and (self.rows is None or other.count < self.count):
            return other & self
        if self.rows is not None:
            return Selection.of_rows(self.rows[other.has(self.rows)], self._size)
        bits = self.bits & other.bits
        return Selection(bits, int(np.bitwise_count(bits).sum()))


def _cleared(bits: Words, count: int, rows: Rows) -> Selection:
    """Takes over `bits`, of which `count` are set. A row may be repeated, or be clear already."""
    if len(rows) > FEW_CLEARED:
        np.bitwise_and.at(bits.view(np.uint8), rows >> 3, ~_BIT.take(rows & 7))
        return Selection(bits, int(np.bitwise_count(bits).sum()))
    octets = bits.view(np.uint8).data
    for row in rows.tolist():
        count -= octets[row >> 3] >> (row & 7) & 1
        octets[row >> 3] &= ~(1 << (row & 7))
    return Selection(bits, count)


@dataclass(frozen=True)
class Description:
    settings: Settings  # those in force
    segments: int
    tail: int  # rows that are in no segment yet
    deleted: int  # rows that were removed, and still take memory
    linked: int  # rows that have links
    memory_bytes: int
    bucket_sizes: list[int]  # how many of the first table's buckets hold 0, 1, 2-3, 4-7... rows
    largest_bucket: int
