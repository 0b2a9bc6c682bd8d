"""Rankings that need no vector: by a field's numbers, by id, and at random."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays.ordering import numbers_first
from ...filters.matching import Mask
from ...filters.paths import Path
from ...filters.tree import Bound, Compare, all_of
from ...runtime.deadlines import checkpoint
from ...state.points import IDS_ONLY, Points
from ...state.state import State
from ..plan import Plan, Version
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
        rows = np.flatnonzero(state.matching(self.options.filter))
        return best_hits(state, rows, np.random.default_rng().random(len(rows)), self.options)

    def merge(self, parts: Sequence[Hits]) -> Hits:
        return Hits.merged(parts, self.options.k)


@dataclass(slots=True)
class _FirstEntries(Plan[list[Entry], list[Entry]]):
    order: ByField
    options: QueryOptions

    def run(self, state: State) -> list[Entry]:
        found: list[Entry] = []
        for path in self.order.paths:
            filter = self.options.filter
            if self.order.start is not None:
                bound = Bound(self.order.start, above=not self.order.descending, inclusive=True)
                filter = all_of(filter, Compare(path, (bound,)))
            wanted = state.matching(filter)
            for numbers in state.rows.log.matcher.column(path, len(wanted)).of_type("numbers"):
                found += self._leading(state, numbers, wanted)
        return self.merge([found])

    def merge(self, parts: Sequence[list[Entry]]) -> list[Entry]:
        return heapq.nsmallest(self.options.k, {entry for part in parts for entry in part})

    def _leading(self, state: State, numbers: Any, wanted: Mask) -> Iterator[Entry]:
        k, start, sign = self.options.k, self.order.start, -1 if self.order.descending else 1
        count = k
        while True:  # a point with several numbers may bring some that come before the start
            checkpoint()
            rows, codes, distinct = numbers.leading(wanted, count, self.order.descending)
            distances = [sign * number for number in distinct]
            early = 0 if start is None else bisect_left(distances, sign * start)
            if len(distances) < count or len(distances) - early >= k:
                break
            count *= 4
        codes, rows = np.divmod(np.unique(codes.astype(np.int64) << 32 | rows), 1 << 32)
        codes, rows = codes[codes >= early], rows[codes >= early]
        if not len(rows):
            return
        # Any number of points may share the last value that is reached, so those are not sorted.
        last, tied = codes[:k][-1], np.zeros(len(wanted), np.bool_)
        tied[rows[codes == last]] = True
        entries = [*zip(codes[codes < last].tolist(), rows[codes < last].tolist(), strict=True)]
        entries += [(last, row) for row in state.rows.first(tied, k - len(entries), "0", True)]
        for code, row in entries:
            yield distances[code], numbers_first(state.rows.log.ids[row])
