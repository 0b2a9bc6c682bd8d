"""Posting lists in segments: for each term, the rows that have it.

Each append makes a segment, and the newest segments merge whenever they have grown to half the size
of the one before. No segment crosses a multiple of SEGMENT_ROWS, which limits the work of a merge.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels import Rows, Words
from ..memory import MAPPED, copy_of
from ..results import Selection
from .kernels import SEGMENT_ROWS, Clause, LiveCounts, PostingSegment, RowTerms, native

MERGE_RATIO = 2  # so there are at most about log2 of the postings of SEGMENT_ROWS small segments

# Breaks ties: gives the places of so many of some rows, of those that come first, in their order.
First = Callable[[Rows, int], list[int]]


@dataclass(frozen=True, eq=False, slots=True)
class Postings:
    """The posting lists of the first `rows` rows. It never changes."""

    is_text: bool  # whether the values are counts of words, to be scored by BM25
    segments: tuple[PostingSegment, ...] = ()
    counts: LiveCounts = field(default_factory=lambda: native.LiveCounts())

    @property
    def rows(self) -> int:
        return self.segments[-1].stop if self.segments else 0

    @property
    def nbytes(self) -> int:
        return sum(segment.nbytes for segment in self.segments)

    def appended(self, added: RowTerms) -> "Postings":
        """With more rows. The values of a term that a row repeats are added up."""
        offsets, terms, values = added
        segments, first = list(self.segments), self.rows
        while len(offsets) > 1:
            count = min(len(offsets) - 1, SEGMENT_ROWS - first % SEGMENT_ROWS)
            segments.append(native.invert(first, self.is_text, offsets[: count + 1], terms, values))
            _merge_newest(segments)
            if segments[-1].nbytes >= MAPPED:  # so that its memory can go to a file
                segments[-1] = _on(copy_of(segments[-1].block()))
            offsets, first = offsets[count:], first + count
        # What was counted may be of other rows, if this is not the first append to these.
        is_first = getattr(self.counts, "reach", self.rows) == self.rows
        counts = self.counts if is_first else native.LiveCounts()
        counts.reach = first
        return Postings(self.is_text, tuple(segments), counts)

    def to_arrays(self) -> dict[str, Words]:
        """One for each segment, which shares its memory."""
        blocks = (getattr(each, "given", None) for each in self.segments)
        return {
            f"segment_{number}": self.segments[number].block() if block is None else block
            for number, block in enumerate(blocks)
        }

    @classmethod
    def from_arrays(
        cls, is_text: bool, arrays: Mapping[str, NDArray[Any]], rows: int
    ) -> "Postings":
        """Takes the arrays over, and reads little of them. Raises ValueError if one is missing."""
        postings = cls(is_text)
        while postings.rows < rows:
            block = arrays.get(f"segment_{len(postings.segments)}")
            if block is None or block.dtype != np.uint64:
                raise ValueError("a segment is missing")
            segment = _on(np.require(block, requirements=["C", "A"]))
            if segment.first != postings.rows or segment.stop > rows:
                raise ValueError("the segments do not follow one another")
            postings = cls(is_text, (*postings.segments, segment))
        return postings

    def truncated(self, rows: int) -> "Postings":
        whole = Postings(self.is_text, tuple(s for s in self.segments if s.stop <= rows))
        for part in self.vectors(np.arange(whole.rows, min(rows, self.rows))):
            whole = whole.appended(part)
        return whole

    def vectors(self, rows: Rows) -> Iterator[RowTerms]:
        """The terms of some ascending rows, a segment at a time. Each is read whole."""
        for segment in self.segments:
            start, stop = np.searchsorted(rows, (segment.first, segment.stop))
            if start < stop:
                yield segment.vectors(rows[start:stop])

    def frequencies(self, terms: list[int], rows: int, alive: Selection) -> list[int]:
        """How many of the `alive` among the first `rows` rows have each term."""
        return self.counts.frequencies(self.segments, terms, alive.held, rows)

    def size_of(self, terms: list[int]) -> int:
        """How many postings those terms have together, live or not. It reads none of them."""
        return native.count_postings(self.segments, terms)


def best_rows(
    clauses: list[Clause], rows: int, allowed: Selection, k: int, first: First | None
) -> tuple[list[int], list[float]]:
    """The k `allowed` rows that score highest over all the clauses, and their scores.

    Only rows that have one of the terms count. Equal scores go by `first`, or else by row.
    """
    if k < 1:
        raise ValueError(f"k must be at least 1, not {k}")
    found, scores = native.max_score(clauses, allowed.held, rows, min(k, rows))
    if first is not None and len(set(scores)) < len(scores):
        every, tied = np.array(found, np.int64), scores.index(scores[:k][-1])
        places = sorted(first(every[:tied], tied), key=scores.__getitem__, reverse=True)
        places += [tied + place for place in first(every[tied:], k - tied)]
        found = [*map(found.__getitem__, places)]
    return found[:k], scores[:k]


def _on(block: Words) -> PostingSegment:
    segment = native.postings_on(block)
    segment.given = block
    return segment


def _merge_newest(segments: list[PostingSegment]) -> None:
    def work(segment: PostingSegment) -> int:
        return segment.size + segment.stop - segment.first

    start, total = len(segments) - 1, work(segments[-1])
    is_full = segments[-1].stop % SEGMENT_ROWS == 0
    while segments[start].first % SEGMENT_ROWS and (
        is_full or work(segments[start - 1]) <= MERGE_RATIO * total
    ):
        start -= 1
        total += work(segments[start])
    if start < len(segments) - 1:
        segments[start:] = [native.merge_postings(segments[start:])]
