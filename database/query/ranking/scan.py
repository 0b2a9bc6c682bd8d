"""Ranks points, exactly, by comparing each of their vectors with one example or several.

Points are scored from the highest ceiling down, until none of the rest could be among the best.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....index.kernels import Reals
from ...arrays.row_sets import Selected
from ...errors import ApiError
from ...runtime.deadlines import checkpoint
from ...state.rows import Numbers
from ...state.state import State
from ...state.vectors.index import VectorIndex
from ...state.vectors.spaces import BLOCK_NUMBERS, VectorSpace
from ...state.vectors.sparse_index import SparseIndex
from ..plan import Plan
from .ceilings import Bounded, Scoring, Similarities, ceilings, reachable_top
from .hits import Effort, Hits
from .ranker import QueryOptions, enclosed
from .sparse import entries

__all__ = ["Exact", "Scan", "Scoring", "best_hits"]

BLOCK_SLOTS = 4096  # bounds the table of similarities, however short the vectors are
BY_ID_SHARE = 8  # one point in this many has the top score under three pairs of examples
SPARE = 8  # points that are scored exactly at first, beyond twice as many as are wanted
ROUNDS = 1, 4, 32  # times that many; if the best are still in doubt, all that are left are scored


@dataclass(slots=True)
class Scan(Plan[Hits, Hits]):
    space: VectorSpace[Any]
    examples: Sequence[bytes]
    options: QueryOptions
    scoring: Scoring | None = None  # else the one example's similarity, if a point has any

    def run(self, state: State) -> Hits:
        name, index = self.space.name, state.index(self.space)
        allowed = state.selection(name, self.options.filter)
        assert allowed
        slots, scores = self._unbeatable(state, index, allowed.count) or self._contenders(
            state, index, allowed.ascending()
        )
        rows = state.slots[name].rows_at(slots)
        hits = best_hits(state, rows, scores, self.options)
        hits.effort.candidates = allowed.count
        return hits

    def merge(self, parts: Sequence[Hits]) -> Hits:
        return Hits.merged(parts, self.options.k)

    def _unbeatable(
        self, state: State, index: VectorIndex[Any], allowed: int
    ) -> tuple[Numbers, Reals] | None:
        """If scores have a top that many points reach, those with the least ids need no scan."""
        k, count = self.options.k, BY_ID_SHARE * self.options.k
        if not self.scoring or BY_ID_SHARE * count > allowed:
            return None
        top = reachable_top(self.scoring, len(self.examples))
        rows = None if top is None else state.selection(None, self.options.filter)
        while rows and BY_ID_SHARE * count <= allowed:
            first = state.rows.first(Selected(rows, state.rows.size), count, None, False)
            slots = state.slots[self.space.name].slot_of_row[first].astype(np.int64)
            scores = self._scores(index, slots := slots[slots >= 0])
            if (found := int((scores == top).sum())) >= k:
                return slots, scores
            count *= 2 * k // max(found, 1) + 1
        return None

    def _contenders(
        self, state: State, index: VectorIndex[Any], slots: Numbers
    ) -> tuple[Numbers, Reals]:
        """Some of the slots, among which are the best, and their scores."""

        def rows_at(places: Numbers) -> Numbers:
            return state.slots[self.space.name].rows_at(slots[places])

        k, few = self.options.k, 2 * self.options.k + SPARE
        if not (self.examples and len(slots) > 2 * few and isinstance(index, Bounded)):
            return slots, self._scores(index, slots)
        most = ceilings(index, slots, self.space, self.examples, self.scoring)
        if self.options.max_distance is not None:
            kept = most >= -self.options.max_distance
            slots, most = slots[kept], most[kept]
        unbounded = int(np.count_nonzero(most == np.inf))
        for count in (unbounded + few * times for times in ROUNDS):
            if len(slots) <= count:
                break
            places = _highest(state, most, count, rows_at)
            scores, lowest = self._scores(index, slots[places]), most[places[-1]]
            # A point that is left may tie with these, but then has a later id.
            certain = (scores > lowest) | ((scores == lowest) & (most[places] == lowest))
            if np.count_nonzero(certain) >= k:
                return slots[places], scores
            kept = most >= np.partition(scores, -k)[-k]
            slots, most = slots[kept], most[kept]
        return slots, self._scores(index, slots)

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
            return map(self.space.comparing(index.values(slots)), self.examples)
        return (index.view.products(slots, *entries(example)) for example in self.examples)


@dataclass
class Exact(Similarities):
    rows: Reals

    def table(self, sides: Iterable[int]) -> Reals:
        return self.rows


def _scored(scoring: Scoring, similarities: Reals) -> Reals:
    similarities[np.isnan(similarities)] = 0
    with np.errstate(all="ignore"):
        scores = scoring(Exact(similarities))
    if not np.isfinite(scores).all():
        raise ApiError("invalid_request", "the examples' weights make a score that is not finite")
    return scores


def _highest(state: State, scores: Reals, count: int, rows_at: Callable[[Numbers], Any]) -> Numbers:
    """The places of so many scores, the lowest last. Of those that tie there, the least ids win."""
    # So many runs each have a score that reaches this, and few other scores do.
    floor = scores[: len(scores) // count * count].reshape(count, -1).max(axis=1).min()
    places = np.flatnonzero(scores >= floor)
    cut = np.partition(scores[places], -count)[-count]
    places = places[scores[places] >= cut]
    is_tied = scores[places] == cut
    above, tied = places[~is_tied], places[is_tied]
    if len(places) > count:
        tied = tied[state.rows.log.ids.texts.least(rows_at(tied), count - len(above))]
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
