"""Measures a collection's recall and latency against an exact scan."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from time import perf_counter

import numpy as np

from ...index.analysis.evaluation import Evaluation, Score, Trial, scored, summarised, try_queries
from ...index.kernels import Vectors
from ..errors import ApiError, quoted
from ..runtime.deadlines import checkpoint
from ..runtime.threads import ANALYSING, Lane
from ..state.points import IDS_ONLY, Include
from ..state.state import State
from ..state.vectors.spaces import DenseSpace
from .lookup import Count, Get
from .plan import Plan, Read, Version
from .ranking.nearest import own_slots

SAMPLE = 200  # stored points used as queries: a standard error of about 0.005 at k = 10
QUERIES_A_TRIP, HITS_A_TRIP = 64, 1 << 16  # which bound the memory, whatever k is


@dataclass(slots=True)
class Evaluate(Read[Evaluation]):
    """With no queries, tries a sample of the stored points, each left out of its own answer."""

    is_long = True

    space: DenseSpace
    queries: Vectors | None
    k: int
    recall: float

    async def answer(self, version: Version) -> Evaluation:
        """On shards, a query's time is the slowest shard's and that of a trip to them."""
        name, queries = self.space.name, self.queries
        sample = await version.run(SomePoints(self.space, SAMPLE))
        if len(sample) < (2 if queries is None else 1):
            message = f"{quoted(version.name)} has too few points to evaluate"
            raise ApiError("invalid_request", message)
        if queries is None:
            stored = await Get(sample, Include(vectors=(name,))).answer(version)
            queries, own = self.space.unpacked(list(filter(None, stored.vectors[name]))), sample
        else:
            own = [""] * len(queries)

        k, scores = min(self.k, version.count), []
        step = max(1, min(QUERIES_A_TRIP, HITS_A_TRIP // k))
        for start in range(0, len(queries), step):
            some = slice(start, start + step)
            trip = await _trip_seconds(version)
            tried = await version.run(_Try(self.space, queries[some], own[some], k, self.recall))
            scores += [score._replace(seconds=score.seconds + trip) for score in tried]
        return summarised(scores, self.k, self.recall)


async def _trip_seconds(version: Version) -> float:
    if not version.shards:
        return 0.0
    started = perf_counter()
    await version.run(Count())
    return perf_counter() - started


@dataclass(slots=True)
class SomePoints(Plan[list[str], list[str]]):
    """The ids of so many points that have the vector, drawn at random."""

    space: DenseSpace
    count: int

    def run(self, state: State) -> list[str]:
        live = np.flatnonzero(state.index(self.space).live)
        slots = np.random.default_rng(0).choice(live, min(self.count, len(live)), replace=False)
        return state.points(state.slots[self.space.name].rows_at(slots).tolist(), IDS_ONLY).ids

    def merge(self, parts: Sequence[list[str]]) -> list[str]:
        ids = [*chain.from_iterable(parts)]
        return random.Random(0).sample(ids, min(self.count, len(ids)))


@dataclass(slots=True)
class _Try(Plan[Trial, list[Score]]):
    space: DenseSpace
    queries: Vectors
    own: Sequence[str]
    k: int
    recall: float

    @property
    def lane(self) -> Lane:
        return ANALYSING

    def run(self, state: State) -> Trial:
        view, own = state.view(self.space), own_slots(state, self.space.name, self.own)
        shards, efforts = state.host.shards, partial(state.efforts, self.space.name)
        return try_queries(
            view, self.queries, own, self.k, self.recall, shards, checkpoint, efforts
        )

    def merge(self, parts: Sequence[Trial]) -> list[Score]:
        return scored(parts, self.k)
