"""What a shard can be asked about one version of its share. Each method runs on a thread."""

import time
from collections.abc import Sequence, Set
from dataclasses import dataclass

import numpy as np

from ....index.analysis.duplicates import FIRST_K, HITS_A_CALL
from ....index.kernels import Rows
from ...data.filters.tree import Filter
from ...data.state import Matrix, State, Target
from ...query.duplicates import Closest, Pair
from ...query.nearest import Ask, Part
from ...query.results import Points
from ...runtime.deadlines import checkpoint


@dataclass(frozen=True)
class Reader:
    state: State
    threads: int
    shards: int = 1  # how many there are

    def count(self, filter: Filter) -> int:
        return self.state.count(filter)

    def points(self, target: Target, include: Set[str], room: int) -> tuple[int, Points | None]:
        """The bytes of those points' metadata and vectors, and the points if that fits `room`."""
        rows = self.state.rows(target)
        size = self.state.size(rows, include, 4)
        return size, self.state.points(rows, include) if size <= room else None

    def page(self, start: str, limit: int, filter: Filter | None, numerically: bool) -> list[str]:
        scroll = self.state.scroll_numerically if numerically else self.state.scroll
        return scroll(start, limit, filter, frozenset()).points.ids

    def sample(self, most: int) -> list[str]:
        live = np.flatnonzero(self.state.view.live)
        rows = np.random.default_rng(0).choice(live, min(most, len(live)), replace=False)
        return self.state.points(rows.tolist(), frozenset()).ids

    def search(self, asks: Sequence[Ask]) -> list[Part]:
        return [self._search(ask, 1) for ask in asks]

    def search_batch(self, asks: Sequence[Ask]) -> list[Part]:
        return [self._search(ask, self.threads) for ask in asks]

    def search_timed(self, ask: Ask) -> tuple[Part, float]:
        """With the seconds of processor time that it took."""
        started = time.thread_time()
        return self._search(ask, 1), time.thread_time() - started

    def near(self, query: Matrix, radius: float, c: float, success: float) -> Part:
        return Part.of(self.state, self.state.view.near(query[0], radius, c, success), frozenset())

    def partners(self, points: Points, radius: float, recall: float, limit: int) -> list[Pair]:
        """The closest pairs of one of these points, from any shard, and another of this shard."""
        assert points.vectors is not None
        view, ids, vectors = self.state.view, self.state.ledger.ids, points.vectors
        own, closest = self._own_rows(points.ids), Closest(radius, limit)

        def collect(queries: Rows, k: int) -> None:
            step = max(1, HITS_A_CALL // k)
            for some in np.split(queries, range(step, len(queries), step)):
                if closest.radius < 0 or not len(some):
                    return
                checkpoint()
                reach, left_out = closest.radius, own[some]
                found = view.search(
                    vectors[some], k, recall, self.threads, max_distance=reach, exclude=left_out
                )
                hit = np.nonzero(found.rows >= 0)
                asking = [points.ids[i] for i in some[hit[0]].tolist()]
                answering = [ids[row] for row in found.rows[hit].tolist()]
                closest.add(zip(asking, answering, found.distances[hit].tolist(), strict=True))
                if k <= limit:
                    collect(some[found.distances[:, -1] <= closest.radius], 8 * k)

        collect(np.arange(len(vectors)), FIRST_K)
        return closest.pairs()

    def _search(self, ask: Ask, threads: int) -> Part:
        own = self._own_rows(ask.own) if any(ask.own) else None
        found = self.state.neighbours(
            ask.queries, own, ask.goal.options, threads, None, self.shards
        )
        assert found
        return Part.of(self.state, found, ask.goal.include)

    def _own_rows(self, ids: Sequence[str]) -> Rows:
        """-1 for an id that is not in this shard."""
        return np.array([(self.state.find([id]) or [-1])[0] for id in ids], np.int64)
