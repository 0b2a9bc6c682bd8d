"""Measures the recall of live queries, by answering one again exactly now and then."""

import math
import time

from . import metrics
from .models.requests import QueryOptions
from .results import Hits
from .state import Matrix, State
from .threads import SAMPLING

LEAST_SECONDS = 1.0  # between two samples
BUDGET = 0.005  # of one core


class Sampler:
    def __init__(self) -> None:
        self._due = 0.0

    def offer(self, state: State, query: Matrix | str, options: QueryOptions, found: Hits) -> None:
        """`found` is the answer to the first row of `query`. Called on the event loop."""
        if time.monotonic() >= self._due:
            self._due = math.inf
            first = query if isinstance(query, str) else query[:1].copy()
            SAMPLING.submit(self._measure, state, first, options, found.distances[:])

    def _measure(
        self, state: State, query: Matrix | str, options: QueryOptions, distances: list[float]
    ) -> None:
        started = time.thread_time()
        try:
            exactly = options.model_copy(update={"exact": True, "include": frozenset()})
            [truth] = state.search(query, exactly, 1, None) or []
            if truth.distances:  # a hit counts if it is as near as the last true one: ties do
                right = sum(distance <= truth.distances[-1] for distance in distances)
                metrics.RECALL.labels(state.record.name).observe(right / len(truth.distances))
                metrics.TARGET.labels(state.record.name).observe(options.exact or options.recall)
        finally:
            spent = time.thread_time() - started
            self._due = time.monotonic() + max(LEAST_SECONDS, spent / BUDGET)


SAMPLER = Sampler()
