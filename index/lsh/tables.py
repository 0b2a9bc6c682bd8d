"""The hash tables: a few immutable segments, and a tail of rows that are in none yet.

Each segment is at least MERGE_RATIO times the next, so there are few of them and a row is copied
a logarithmic number of times. Merging hashes nothing again: all segments share one directory.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels import Rows, Uints, native
from ..memory import zeros
from ..threads import each
from ..vectors.store import ROWS_PAD, Points
from .settings import Shape

TAIL_ROWS = 4096  # screening this many costs about what probing one more segment does
TAIL_SHARE = 128  # sealing visits the whole directory, so a large index waits for 1/128 of itself
MERGE_RATIO = 4
EXTREMES = 32  # the shortest and the longest residuals that every query screens; see ladder.hpp


def most_rows(shape: Shape) -> int:
    """In one segment, whose offsets are 32 bits."""
    return (2**32 - 1) // shape.tables


@dataclass(frozen=True)
class Segment:
    """See native/tables.hpp."""

    count: int
    offsets: Uints
    rows: Uints

    @classmethod
    def sorted_from(cls, buckets: Uints, first_row: int, shape: Shape, threads: int) -> "Segment":
        """Takes over `buckets`, as `Points.encoded` gives them, and sorts rows into their place."""
        count = (len(buckets) - ROWS_PAD) // shape.tables
        offsets = zeros((shape.tables, (1 << shape.directory_bits) + 1), np.uint32)
        tables = range(shape.tables)
        each(lambda t: native.fill(buckets, offsets[t], t, count, first_row), tables, threads)
        return cls(count, offsets, buckets)

    @classmethod
    def merged(cls, parts: list["Segment"]) -> "Segment":
        count, offsets = sum(part.count for part in parts), zeros(parts[0].offsets.shape, np.uint32)
        rows = zeros((len(offsets) * count + ROWS_PAD,), np.uint32)
        native.merge(parts, len(offsets), offsets, rows)
        return cls(count, offsets, rows)


def _bucket_sizes(segments: tuple[Segment, ...]) -> Rows:
    """Of the first table, which is as good a sample as any."""
    sizes: Rows = np.sum([np.diff(segment.offsets[0]) for segment in segments], 0, np.int64)
    return sizes


def joined(chunks: tuple[Uints, ...], tables: int) -> Uints:
    """The buckets of several runs of rows, as those of one run. Always a new array."""
    parts = [chunk[:-ROWS_PAD].reshape(tables, -1) for chunk in chunks]
    whole = zeros((sum(part.size for part in parts) + ROWS_PAD,), np.uint32)
    if parts:
        np.concatenate(parts, axis=1, out=whole[:-ROWS_PAD].reshape(tables, -1))
    return whole


@dataclass(frozen=True)
class Tables:
    segments: tuple[Segment, ...] = ()
    tail: tuple[Uints, ...] = ()  # the buckets of the rows past `sealed`
    sealed: int = 0
    extremes: Uints = field(default_factory=lambda: np.zeros(0, np.uint32))
    shortest: float = 0.0  # the range of the norms of the other sealed rows
    longest: float = 0.0
    crowding: float = 0.0  # how many rows a point shares a bucket with, on average

    def appended(self, buckets: Uints, points: Points, shape: Shape, threads: int) -> "Tables":
        """With the rows up to `points.rows`, whose buckets are given."""
        tail = (*self.tail, buckets)
        if points.rows - self.sealed < max(TAIL_ROWS, self.sealed // TAIL_SHARE):
            return replace(self, tail=tail)
        return self.sealing(joined(tail, shape.tables), points, shape, threads)

    def sealing(self, buckets: Uints, points: Points, shape: Shape, threads: int) -> "Tables":
        """With all rows past `sealed` in a segment. Takes over `buckets`, which are theirs."""
        older = list(self.segments)
        newer = [Segment.sorted_from(buckets, self.sealed, shape, threads)]
        count = newer[0].count
        while older and older[-1].count < min(MERGE_RATIO * count, most_rows(shape) - count):
            count += older[-1].count
            newer.insert(0, older.pop())
        last = newer[0] if len(newer) == 1 else Segment.merged(newer)
        return Tables.of((*older, last), (), points)

    @classmethod
    def of(cls, segments: tuple[Segment, ...], tail: tuple[Uints, ...], points: Points) -> "Tables":
        sealed = sum(segment.count for segment in segments)
        if not sealed:
            return cls(tail=tail)
        norms = np.ascontiguousarray(points.norms(sealed))
        low = min(EXTREMES, (sealed - 1) // 2)
        high = sealed - 1 - low
        order = np.argpartition(norms, (low, high))
        extremes = np.r_[order[:low], order[high + 1 :]].astype(np.uint32)
        shortest, longest = norms[order[[low, high]]].tolist()
        crowding = float(np.sum(_bucket_sizes(segments) ** 2.0)) / sealed - 1
        return cls(segments, tail, sealed, extremes, shortest, longest, crowding)

    @property
    def nbytes(self) -> int:
        sealed = sum(segment.offsets.nbytes + segment.rows.nbytes for segment in self.segments)
        return sealed + sum(chunk.nbytes for chunk in self.tail)

    def bucket_sizes(self) -> tuple[list[int], int]:
        """How many of the first table's buckets hold 0, 1, 2-3, 4-7... rows, and the most held."""
        if not self.segments:
            return [], 0
        sizes = _bucket_sizes(self.segments)
        return np.bincount(np.frexp(sizes)[1]).tolist(), int(sizes.max())
