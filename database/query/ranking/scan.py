"""Ranks points, exactly, by comparing each of their vectors with one example or several.

A kernel first gives every point a ceiling: a score that it cannot exceed. Points are then scored
exactly, from the highest ceiling down, until none of the rest could be among the best.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ....index.kernels import Reals
from ....index.memory import reading_through
from ....index.threads import spans
from ...errors import ApiError
from ...runtime.deadlines import checkpoint
from ...state.rows import Numbers
from ...state.state import State
from ...state.vectors.dense_index import DenseIndex
from ...state.vectors.index import VectorIndex
from ...state.vectors.multi_index import MultiIndex
from ...state.vectors.slots import Table
from ...state.vectors.spaces import BLOCK_NUMBERS, DenseSpace, VectorSpace
from ...state.vectors.sparse_index import SparseIndex
from ..plan import Plan
from .hits import Effort, Hits
from .ranker import QueryOptions, enclosed

BLOCK_SLOTS = 4096  # bounds the table of similarities, however short the vectors are
BOUNDS_A_BLOCK = 1 << 16  # so that their table stays in the CPU's cache
PRODUCTS_A_BLOCK = 1 << 29  # of numbers, between two checkpoints: some 20 ms
SPARE = 8  # points that are scored exactly at first, beyond twice as many as are wanted

# Gives a row of similarities for each example. It is told each one's side: 1 if a point's score
# never falls as that similarity rises, and -1 if it never rises.
Compare = Callable[[Iterable[int]], Reals]
# Gives each point's score. It must pickle: a module's function, or a partial of one.
Scoring = Callable[[Compare], Reals]


@dataclass(slots=True)
class Scan(Plan[Hits, Hits]):
    """The points with the highest scores."""

    space: VectorSpace[Any]
    examples: Sequence[bytes]
    options: QueryOptions
    scoring: Scoring | None = None  # else the one example's similarity, if a point has any

    def run(self, state: State) -> Hits:
        """This share's best."""
        name, index = self.space.name, state.index(self.space)
        allowed = state.selection(name, self.options.filter)
        assert allowed
        slots, row_of_slot = allowed.ascending(), state.slots[name].row_of_slot
        has_bounds = self.examples and not isinstance(index, SparseIndex)
        if has_bounds and len(slots) > 2 * (2 * self.options.k + SPARE):
            slots, scores = self._contenders(state, index, slots)
        else:
            scores = self._scores(index, slots)
        hits = best_hits(state, row_of_slot[slots].astype(np.int64), scores, self.options)
        hits.effort.candidates = allowed.count
        return hits

    def merge(self, parts: Sequence[Hits]) -> Hits:
        """The best of all."""
        return Hits.merged(parts, self.options.k)

    def _contenders(
        self, state: State, index: VectorIndex[Any], slots: Numbers
    ) -> tuple[Numbers, Reals]:
        """Some of the slots, among which are the best, and their scores."""

        def rows_at(places: Numbers) -> Table:
            return state.slots[self.space.name].row_of_slot[slots[places]]

        k, ceilings = self.options.k, self._ceilings(index, slots)
        count = 2 * k + SPARE
        if self.options.max_distance is not None:
            kept = ceilings >= -self.options.max_distance
            slots, ceilings = slots[kept], ceilings[kept]
        while len(slots) > count:
            places = _highest(state, ceilings, count, rows_at)
            scores, lowest = self._scores(index, slots[places]), ceilings[places[-1]]
            # A point that is left may tie with these, but then has a later id.
            certain = (scores > lowest) | ((scores == lowest) & (ceilings[places] == lowest))
            if np.count_nonzero(certain) >= k:
                return slots[places], scores
            kept = ceilings >= np.partition(scores, -k)[-k]
            slots, ceilings, count = slots[kept], ceilings[kept], 4 * count
        return slots, self._scores(index, slots)

    def _ceilings(self, index: VectorIndex[Any], slots: Numbers) -> Reals:
        ceilings, numbers = np.empty(len(slots)), sum(map(len, self.examples)) // 4
        if isinstance(index, DenseIndex):
            step = min(BOUNDS_A_BLOCK // len(self.examples), PRODUCTS_A_BLOCK // numbers)
            blocks: Iterable[Numbers] = (slots[each] for each in spans(0, len(slots), step + 1))
            scanned: tuple[Any, ...] = index.view.store.codes, index.view.store.vectors
        else:
            assert isinstance(index, MultiIndex)
            step = BOUNDS_A_BLOCK // len(self.examples) + 1
            blocks = index.runs(slots, PRODUCTS_A_BLOCK * index.space.dim // numbers, step)
            scanned = ()
        done = 0
        with reading_through(*scanned), np.errstate(all="ignore"):
            for block in blocks:
                checkpoint()
                compare = partial(self._bounds, index, block)
                found = self.scoring(compare) if self.scoring else compare([1])[0]
                ceilings[done : (done := done + len(block))] = found
        if not np.isfinite(ceilings).all():
            ceilings[~np.isfinite(ceilings)] = np.inf
        return ceilings

    def _bounds(
        self, index: DenseIndex | MultiIndex, slots: Numbers, sides: Iterable[int]
    ) -> Reals:
        """The similarities that would be best for each point, of those that it may have."""
        each_side = [*islice(sides, len(self.examples))]
        if isinstance(index, DenseIndex):
            examples = index.space.unpacked(self.examples)
            products = isinstance(self.space, DenseSpace) and self.space.metric == "dot"
            return index.view.similarity_bounds(examples, each_side, slots, products)
        queries = (index.space.unpacked([example]).vectors for example in self.examples)
        return np.array([*map(partial(index.similarity_bounds, slots), queries, each_side)])

    def _scores(self, index: VectorIndex[Any], slots: Numbers) -> Reals:
        scores = [np.zeros(0)]
        for block in index.runs(slots, BLOCK_NUMBERS, BLOCK_SLOTS):
            table = np.empty((len(self.examples), len(block)))
            for place, row in enumerate(self._similarities(index, block)):
                checkpoint()
                table[place] = row
            scores.append(_scored(self.scoring, table) if self.scoring else table[0])
        return np.concatenate(scores)

    def _similarities(self, index: VectorIndex[Any], slots: Numbers) -> Iterable[Reals]:
        if not isinstance(index, SparseIndex):
            return self.space.similarities_to_each(index.values(slots), self.examples)
        queries = (index.space.unpacked([example]) for example in self.examples)
        return (index.view.products(slots, query.indices, query.values) for query in queries)


def _scored(scoring: Scoring, similarities: Reals) -> Reals:
    similarities[np.isnan(similarities)] = 0
    with np.errstate(all="ignore"):
        scores = scoring(lambda _: similarities)
    if not np.isfinite(scores).all():
        raise ApiError("invalid_request", "the examples' weights make a score that is not finite")
    return scores


def _highest(state: State, scores: Reals, count: int, rows_at: Callable[[Numbers], Any]) -> Numbers:
    """The places of so many scores, the lowest last. Of those that tie there, the least ids win."""
    cut = np.partition(scores, -count)[-count]
    places = np.flatnonzero(scores >= cut)
    is_tied = scores[places] == cut
    above, tied = places[~is_tied], places[is_tied]
    if len(places) > count:
        rows = rows_at(tied).astype(np.int64)
        tied = tied[state.rows.log.ids.texts.least(rows, count - len(above))]
    return np.concatenate([above, tied])


def best_hits(state: State, rows: Numbers, scores: Reals, options: QueryOptions) -> Hits:
    """The `k` of those rows with the highest scores. One whose score is NaN is left out."""
    effort = Effort(candidates=len(rows))
    kept = scores >= (-np.inf if options.max_distance is None else -options.max_distance)
    if not kept.all():
        rows, scores = rows[kept], scores[kept]
    if len(rows) > options.k:
        places = _highest(state, scores, options.k, rows.take)
        rows, scores = rows[places], scores[places]
    listed = rows.tolist()
    best = sorted(
        zip((0.0 - scores).tolist(), state.rows.log.ids.take(listed), listed, strict=True)
    )
    chosen = [row for _, _, row in best]
    points = state.points(chosen, enclosed(state, chosen, options.include))
    return Hits(points, [distance for distance, _, _ in best], effort)
