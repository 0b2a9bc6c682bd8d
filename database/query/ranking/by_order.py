"""Rankings that need no vector: by a field's numbers, by id, and at random."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays.ordering import numbers_first
from ...filters.paths import Path
from ...filters.tree import Bound
from ...state.points import IDS_ONLY, Points
from ...state.state import State
from ..ordered import first_entries
from ..plan import OftenQuick, Plan, Version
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
        """Afresh each time."""
        return await version.run(_Draw(options))


@dataclass(slots=True)
class _Draw(Plan[Hits, Hits]):
    options: QueryOptions

    def run(self, state: State) -> Hits:
        rows = state.selected(self.options.filter).ascending()
        return best_hits(state, rows, np.random.default_rng().random(len(rows)), self.options)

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
            found += [(sign * number, numbers_first(id)) for number, id in entries]
        return found

    def merge(self, parts: Sequence[list[Entry]]) -> list[Entry]:
        return heapq.nsmallest(self.options.k, {entry for part in parts for entry in part})
