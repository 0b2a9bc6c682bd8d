"""The hash tables: a few immutable segments, and a tail of rows that are in none yet.

Each segment is at least MERGE_RATIO times the next, so there are few of them and a row is copied
a logarithmic number of times. Merging hashes nothing again: all segments share one directory.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..kernels import Rows, Uints, native
from ..memory import zeros
from ..threads import each
from ..vectors.store import VectorStore
from .settings import ResolvedSettings

ROWS_PAD = 16  # spare values after an array of rows or buckets, as in native/lsh/tables.hpp
TAIL_ROWS = 4096  # screening this many costs about what probing one more segment does
TAIL_SHARE = 128  # sealing visits the whole directory, so a large index waits for 1/128 of itself
TAIL_RUNS = 128  # one for each write; more are joined, so that no write goes through thousands
MERGE_RATIO = 4  # a higher one leaves fewer segments to probe, and copies each row more often
# Every query screens this many of the shortest residuals and of the longest, so that the stopping
# rule can assume a narrower range of norms for the rest.
EXTREMES = 32


def max_segment_rows(resolved: ResolvedSettings) -> int:
    """The most rows that one segment can hold, since its offsets are 32 bits."""
    return (2**32 - 1) // resolved.tables


@dataclass(frozen=True)
class Segment:
    """A run of rows, sorted by bucket once for each table. See native/lsh/tables.hpp."""

    count: int  # of rows
    offsets: Uints  # [table, bucket]: where the bucket starts in `rows`
    rows: Uints

    @classmethod
    def sorted_from(
        cls, buckets: Uints, first_row: int, resolved: ResolvedSettings, threads: int
    ) -> "Segment":
        """Takes over `buckets`, as `Layout.encode` gives them, and sorts rows into their place."""
        count = (len(buckets) - ROWS_PAD) // resolved.tables
        offsets = zeros((resolved.tables, (1 << resolved.directory_bits) + 1), np.uint32)
        tables = range(resolved.tables)
        each(lambda t: native.fill(buckets, offsets[t], t, count, first_row), tables, threads)
        return cls(count, offsets, buckets)

    @classmethod
    def merged(cls, parts: list["Segment"]) -> "Segment":
        """One segment with the rows of all `parts`, which must be in the order of their rows."""
        count, offsets = sum(part.count for part in parts), zeros(parts[0].offsets.shape, np.uint32)
        rows = zeros((len(offsets) * count + ROWS_PAD,), np.uint32)
        native.merge(parts, len(offsets), offsets, rows)
        return cls(count, offsets, rows)

    def thinned(self, tables: int) -> "Segment":
        offsets = zeros((tables, self.offsets.shape[1]), np.uint32)
        offsets[:] = self.offsets[:tables]
        return Segment(self.count, offsets, _first_values(self.rows, tables * self.count))


def _first_values(array: Uints, count: int) -> Uints:
    copy = zeros((count + ROWS_PAD,), np.uint32)
    copy[:count] = array[:count]
    return copy


def _bucket_sizes(segments: tuple[Segment, ...]) -> Rows:
    """Of the first table, which is as good a sample as any."""
    sizes: Rows = np.sum([np.diff(segment.offsets[0]) for segment in segments], 0, np.int64)
    return sizes


def joined_buckets(chunks: tuple[Uints, ...], tables: int) -> Uints:
    """The buckets of several runs of rows, as those of one run. Always a new array."""
    parts = [chunk[:-ROWS_PAD].reshape(tables, -1) for chunk in chunks]
    whole = zeros((sum(part.size for part in parts) + ROWS_PAD,), np.uint32)
    if parts:
        np.concatenate(parts, axis=1, out=whole[:-ROWS_PAD].reshape(tables, -1))
    return whole


@dataclass(frozen=True)
class Tables:
    """The hash tables of one view, and what a query needs to know of the rows in them."""

    segments: tuple[Segment, ...] = ()
    tail: tuple[Uints, ...] = ()  # the buckets of the rows past `sealed`
    sealed: int = 0  # how many rows the segments hold
    extremes: Uints = field(default_factory=lambda: np.zeros(0, np.uint32))  # see EXTREMES
    shortest: float = 0.0  # the range of the norms of the other sealed rows
    longest: float = 0.0
    crowding: float = 0.0  # how many rows a point shares a bucket with, on average

    def appended(
        self, buckets: Uints, store: VectorStore, resolved: ResolvedSettings, threads: int
    ) -> "Tables":
        """With the new rows of `store`, whose buckets are given. A long tail becomes a segment."""
        tail = (*self.tail, buckets)
        if store.rows - self.sealed < max(TAIL_ROWS, self.sealed // TAIL_SHARE):
            if len(tail) > TAIL_RUNS:
                tail = (joined_buckets(tail, resolved.tables),)
            return replace(self, tail=tail)
        return self.with_segment(joined_buckets(tail, resolved.tables), store, resolved, threads)

    def with_segment(
        self, buckets: Uints, store: VectorStore, resolved: ResolvedSettings, threads: int
    ) -> "Tables":
        """With all rows past `sealed` in a segment. Takes over `buckets`, which are theirs."""
        older = list(self.segments)
        newer = [Segment.sorted_from(buckets, self.sealed, resolved, threads)]
        count, most = newer[0].count, max_segment_rows(resolved)
        while older and older[-1].count < min(MERGE_RATIO * count, most - count):
            count += older[-1].count
            newer.insert(0, older.pop())
        last = newer[0] if len(newer) == 1 else Segment.merged(newer)
        return Tables.of((*older, last), (), store)

    @classmethod
    def of(
        cls, segments: tuple[Segment, ...], tail: tuple[Uints, ...], store: VectorStore
    ) -> "Tables":
        """Tables of these segments and this tail, with their norms and crowding measured."""
        sealed = sum(segment.count for segment in segments)
        if not sealed:
            return cls(tail=tail)
        norms = np.ascontiguousarray(store.norms(sealed))
        low = min(EXTREMES, (sealed - 1) // 2)
        high = sealed - 1 - low
        order = np.argpartition(norms, (low, high))
        extremes = np.r_[order[:low], order[high + 1 :]].astype(np.uint32)
        shortest, longest = norms[order[[low, high]]].tolist()
        crowding = float(np.sum(_bucket_sizes(segments) ** 2.0)) / sealed - 1
        return cls(segments, tail, sealed, extremes, shortest, longest, crowding)

    def thinned(self, tables: int, before: int) -> "Tables":
        """With only the first so many of the tables that there were `before`."""
        tail = (_first_values(run, (len(run) - ROWS_PAD) // before * tables) for run in self.tail)
        segments = tuple(segment.thinned(tables) for segment in self.segments)
        return replace(self, segments=segments, tail=tuple(tail))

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
