"""Ceilings: scores that points cannot exceed, which are far sooner had than their own.

A kernel bounds each similarity. A scoring that is given the favourable bounds gives a ceiling.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ....index.kernels import Reals
from ....index.memory import reading_through
from ....index.threads import spans
from ...runtime.deadlines import checkpoint
from ...state.rows import Numbers
from ...state.vectors.dense_index import DenseIndex
from ...state.vectors.multi_index import MultiIndex
from ...state.vectors.spaces import DenseSpace, VectorSpace

BOUNDS_A_BLOCK = 1 << 16  # so that their table stays in the CPU's cache
PRODUCTS_A_BLOCK = 1 << 29  # of numbers, between two checkpoints: some 20 ms
ROUNDING = 1e-6  # more than a cosine changes when a vector is rounded to float32

Bounded = DenseIndex | MultiIndex  # the indexes whose similarities a kernel bounds


class Similarities(ABC):
    """Those of some points to each of some examples."""

    @abstractmethod
    def table(self, sides: Iterable[int]) -> Reals:
        """A row for each example.

        Its side is 1 if a score never falls as that similarity rises, and -1 if it never rises.
        """

    def summed(self, weights: Sequence[float]) -> Reals:
        table = self.table(-1 if weight < 0 else 1 for weight in weights)
        total: Reals = (np.array(weights)[:, None] * table).sum(axis=0)
        return total


# Gives each point's score. It must pickle: a module's function, or a partial of one.
Scoring = Callable[[Similarities], Reals]


def reachable_top(scoring: Scoring, examples: int) -> float | None:
    """The highest score there can be, if a point can have it without being ideal."""
    with np.errstate(all="ignore"):
        fair, ideal = scoring(_FairAndIdeal(examples)).tolist()
    return fair if fair == ideal else None


def ceilings(
    index: Bounded,
    slots: Numbers,
    space: VectorSpace[Any],
    examples: Sequence[bytes],
    scoring: Scoring | None,
) -> Reals:
    """Infinity for a point of which nothing is known. `space` may have another metric: dot."""
    scanned = (index.view.store.codes, index.view.vectors) if isinstance(index, DenseIndex) else ()
    products = isinstance(space, DenseSpace) and space.metric == "dot"
    bounds, found, done = _Favourable(index, slots, examples, products), np.empty(len(slots)), 0
    with reading_through(*scanned), np.errstate(all="ignore"):
        for block in _blocks(index, slots, examples):
            checkpoint()
            bounds.slots, start, done = block, done, done + len(block)
            found[start:done] = scoring(bounds) if scoring else bounds.table([1])[0]
        if not np.isfinite(found.sum()):
            found[~np.isfinite(found)] = np.inf
    return found


def _blocks(index: Bounded, slots: Numbers, examples: Sequence[bytes]) -> Iterator[Numbers]:
    most = 1 + BOUNDS_A_BLOCK // len(examples)
    vectors = 1 + PRODUCTS_A_BLOCK // (sum(map(len, examples)) // 4)
    if isinstance(index, MultiIndex):
        return index.runs(slots, vectors * index.space.dim, most)
    return (slots[span] for span in spans(0, len(slots), min(most, vectors)))


@dataclass
class _FairAndIdeal(Similarities):
    examples: int

    def table(self, sides: Iterable[int]) -> Reals:
        return np.outer([*islice(sides, self.examples)], (1, 1e150))


@dataclass
class _Favourable(Similarities):
    index: Bounded
    slots: Numbers
    examples: Sequence[bytes]
    products: bool
    _joint: Reals | None = None  # the same for every block of slots

    def table(self, sides: Iterable[int]) -> Reals:
        index, each_side = self.index, [*islice(sides, len(self.examples))]
        if isinstance(index, DenseIndex):
            examples = index.space.unpacked(self.examples)
            return index.view.similarity_bounds(examples, each_side, self.slots, self.products)
        queries = (index.space.unpacked([example]).vectors for example in self.examples)
        return np.array([*map(partial(index.similarity_bounds, self.slots), queries, each_side)])

    def summed(self, weights: Sequence[float]) -> Reals:
        """A sum of cosines is a multiple of the cosine with one vector."""
        index = self.index
        if not isinstance(index, DenseIndex) or index.space.metric != "cosine" or self.products:
            return super().summed(weights)
        if self._joint is None:
            examples = index.space.unpacked(self.examples).astype(np.float64)
            lengths = np.linalg.norm(examples, axis=1)
            self._joint = np.array(weights) / np.where(lengths > 0, lengths, np.inf) @ examples
        length, margin = np.sqrt(self._joint @ self._joint), ROUNDING * sum(map(abs, weights))
        direction = (self._joint / length).astype(np.float32)[None]
        [cosines] = index.view.similarity_bounds(direction, [1], self.slots)
        total: Reals = cosines * length + margin
        return total
