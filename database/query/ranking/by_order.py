"""Rankings that need no vector: by a field's numbers, by id, and at random."""

import heapq
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...arrays.effort import touch
from ...arrays.ordering import numbers_first
from ...arrays.row_sets import Selected
from ...filters.paths import Path
from ...filters.tree import Bound
from ...state.points import IDS_ONLY, Points
from ...state.state import State
from ..ordered import first_entries
from ..plan import OftenQuick, Version
from ..scroll import Scroll
from .hits import Effort, Hits
from .ranker import QueryOptions, Ranker
from .scan import best_hits

Entry = tuple[float, tuple[float, str]]  # a distance, and `numbers_first` of an id


@dataclass(slots=True)
class ByField(Ranker):
    """By the numbers that some paths reach. Equal ones go by id, with whole numbers first.

    A hit's distance is its number, exactly, or if `descending` minus that.
    """

    repeats = True

    paths: Sequence[Path]
    descending: bool
    start: float | None = None  # numbers that come before this one are passed over

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        """A point stands once for each number that it has."""
        found = await version.run(_FirstEntries(self, options))
        ids = [id for _, (_, id) in found]
        return Hits(Points(ids, None, {}), [distance for distance, _ in found], Effort())


class ById(Ranker):
    """In the order of their ids, with whole numbers first."""

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        """Every distance is 0."""
        points, _ = await Scroll("0", options.k, options.filter, IDS_ONLY, True).answer(version)
        return Hits(points, [0.0] * len(points.ids), Effort())


class AtRandom(Ranker):
    """Each point draws a score, so any `k` of them are as likely as any other, on any shards."""

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        return await version.run(_Draw(options))


@cache
def _generator(process: int) -> np.random.Generator:
    """Making one takes longer than a draw. A forked process must not repeat its parent's."""
    return np.random.default_rng()


@dataclass(slots=True)
class _Draw(OftenQuick[Hits, Hits]):
    options: QueryOptions

    def run(self, state: State) -> Hits:
        """Draws only the highest scores, and then the points that get them."""
        wanted, size = state.selected(self.options.filter), state.rows.size
        count, rng = min(self.options.k, wanted.count), _generator(os.getpid())
        touch(count, 2000)
        if wanted.rows is None and 16 * count < wanted.count > size // 8:
            drawn: dict[int, None] = {}
            while len(drawn) < count:
                some = rng.integers(size, size=2 * count)
                drawn.update(dict.fromkeys(some[wanted.has(some)].tolist()))
            rows = np.array([*drawn][:count])
        else:
            rows = rng.choice(Selected(wanted, size).rows(), count, replace=False)
        # The highest of n uniform scores is u^(1/n), and the rest lie evenly below it.
        scores = (rng.random(count) ** (1 / (wanted.count - np.arange(count)))).cumprod()
        hits = best_hits(state, rows, scores, self.options)
        hits.effort.candidates = wanted.count
        return hits

    def merge(self, parts: Sequence[Hits]) -> Hits:
        return Hits.merged(parts, self.options.k)


@dataclass(slots=True)
class _FirstEntries(OftenQuick[list[Entry], list[Entry]]):
    order: ByField
    options: QueryOptions

    def run(self, state: State) -> list[Entry]:
        paths, descending, start = self.order.paths, self.order.descending, self.order.start
        found: list[Entry] = []
        bounds = [] if start is None else [Bound(start, above=not descending, inclusive=True)]
        wanted, sign = state.passing(self.options.filter), -1 if descending else 1
        for path in paths:
            kinds = state.rows.log.matcher.field(path, wanted.size, paths).of_type("numbers")
            entries = first_entries(state, kinds, wanted, self.options.k, descending, bounds, True)
            found += [(sign * number, numbers_first(id)) for number, id, _ in entries]
        return found

    def merge(self, parts: Sequence[list[Entry]]) -> list[Entry]:
        return heapq.nsmallest(self.options.k, {entry for part in parts for entry in part})
