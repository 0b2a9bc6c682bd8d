"""Ranks points by comparing each of their vectors, exactly, with one example or several."""

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....index.kernels import Reals
from ...runtime.deadlines import checkpoint
from ...state.rows import Numbers
from ...state.state import State
from ...state.vectors.spaces import BLOCK_NUMBERS, VectorSpace
from ..plan import Plan
from .hits import Effort, Hits
from .ranker import QueryOptions, enclosed

BLOCK_SLOTS = 4096  # bounds the table of similarities, however short the vectors are

# From a row of similarities for each example to a score for each point; NaN leaves a point out.
# It must pickle: a module's function, or a partial of one.
Scoring = Callable[[Reals], Reals]


def only_similarity(similarities: Reals) -> Reals:
    """The scoring of a plain search."""
    first: Reals = similarities[0]
    return first


@dataclass(slots=True)
class Scan(Plan[Hits, Hits]):
    """The points with the highest scores."""

    space: VectorSpace[Any]
    examples: Sequence[bytes]
    options: QueryOptions
    scoring: Scoring = only_similarity

    def run(self, state: State) -> Hits:
        """This share's best."""
        index, allowed = (
            state.index(self.space),
            state.selection(self.space.name, self.options.filter),
        )
        assert allowed
        slots, scores = np.flatnonzero(allowed.mask(index.size)), [np.zeros(0)]
        for block in index.runs(slots, BLOCK_NUMBERS, BLOCK_SLOTS):
            table = []
            for row in self.space.similarities_to_each(index.values(block), self.examples):
                checkpoint()
                table.append(row)
            scores.append(self.scoring(np.reshape(table, (len(table), len(block)))))
        rows = state.slots[self.space.name].row_of_slot[slots]
        return best_hits(state, rows.astype(np.int64), np.concatenate(scores), self.options)

    def merge(self, parts: Sequence[Hits]) -> Hits:
        """The best of all."""
        return Hits.merged(parts, self.options.k)


def best_hits(state: State, rows: Numbers, scores: Reals, options: QueryOptions) -> Hits:
    """The `k` of those rows with the highest scores. One whose score is NaN is left out."""
    effort, distances = Effort(candidates=len(rows)), 0.0 - scores
    limit = np.inf if options.max_distance is None else options.max_distance
    if np.count_nonzero(distances <= limit) > options.k:
        limit = np.partition(distances, options.k - 1)[options.k - 1]  # NaN sorts last
    kept, ids = distances <= limit, state.rows.log.ids
    found = zip(distances[kept].tolist(), rows[kept].tolist(), strict=True)
    best = heapq.nsmallest(options.k, found, key=lambda hit: (hit[0], ids[hit[1]]))
    chosen = [row for _, row in best]
    points = state.points(chosen, enclosed(state, chosen, options.include))
    return Hits(points, [distance for distance, _ in best], effort)
