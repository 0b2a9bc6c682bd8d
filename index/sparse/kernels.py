"""The types of what native/bindings/sparse.cpp defines.

A set of rows is passed as two arguments: `Selection.held`, and how many rows it is about.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from .. import kernels
from ..kernels import Held, Reals, Rows, Uints, Words

Floats = NDArray[np.float32]
Slots = NDArray[np.uint16]  # the low bits of rows
RowTerms = tuple[Rows, Uints, Floats]  # offsets, terms and values

SEGMENT_ROWS = 1 << 16  # as in native/sparse/segment.hpp


class PostingSegment(Protocol):
    """The posting lists of the rows from `first` up to `stop`. It never changes."""

    first: int
    stop: int
    size: int  # in postings
    nbytes: int
    given: Words  # set by whoever makes it with `postings_on`, to the array that it is on

    def block(self) -> Words:
        """All of it, as `postings_on` takes it. Not a copy."""

    def arrays(self) -> tuple[Uints, Uints, Slots, NDArray[Any]]:
        """Its terms, where their lists start, and each posting's slot and value. Not copies."""

    def vectors(self, rows: Rows, /) -> RowTerms:
        """The terms of some of its rows, which must ascend."""


class Vocabulary(Protocol):
    """Numbers words in the order in which they are first seen. Safe to share among threads."""

    size: int
    nbytes: int
    unspelt: int  # how many words the next call of `near` has to read first

    def number(self, lines: list[bytes], /) -> RowTerms:
        """The words between the spaces of each line, each with the value 1. New ones are added."""

    def find(self, words: list[str], /) -> list[int]:
        """The number of each word. One that is unknown gets a number that no word has."""

    def spell(self, terms: Uints, /) -> bytes:
        """The words with these numbers, each followed by a space."""

    def near(self, word: str, slips: int, /) -> tuple[list[int], list[str], list[int]]:
        """The words within so many slips, at most 2: their numbers, spellings and slips."""


Segments = Sequence[PostingSegment]
# Segments, terms, their weights, and for a text the constant and the slope of its saturation.
Clause = tuple[Segments, list[int], list[float], float, float]


class LiveCounts(Protocol):
    """Counts among some rows of segments that only grow, and remembers for the next version."""

    reach: int  # set by whoever appends to the segments, to how many rows they then have

    def frequencies(
        self, segments: Segments, terms: list[int], alive: Held, rows: int, /
    ) -> list[int]:
        """How many have each term."""

    def totals(self, segments: Segments, alive: Held, rows: int, /) -> tuple[int, int]:
        """How many have any term, and their total length."""


class SparseKernels(Protocol):
    """The part of a build of the kernels that works on posting lists."""

    Vocabulary: Callable[[], Vocabulary]
    invert: Callable[[int, bool, Rows, Uints, Floats], PostingSegment]
    merge_postings: Callable[[Segments], PostingSegment]
    postings_on: Callable[[Words], PostingSegment]
    LiveCounts: Callable[[], LiveCounts]
    count_postings: Callable[[Segments, list[int]], int]
    holders: Callable[[Segments, int, int], tuple[NDArray[Any], int]]  # rows or bits, and a count
    mark_holders: Callable[[Segments, int, Rows, NDArray[np.bool_]], None]
    max_score: Callable[[list[Clause], Held, int, int], tuple[list[int], list[float]]]
    sparse_products: Callable[[Rows, Uints, Floats, Rows, list[int], list[float], Reals], None]


native = cast(SparseKernels, kernels.native)
