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
        if self.take_turn():
            first = query if isinstance(query, str) else query[:1].copy()
            SAMPLING.submit(self._measure, state, first, options, found.distances[:])

    def take_turn(self) -> bool:
        """Whether a sample is due. If so, the next is not until `rest` has been called."""
        if time.monotonic() < self._due:
            return False
        self._due = math.inf
        return True

    def note(self, name: str, options: QueryOptions, found: list[float], true: list[float]) -> None:
        """Takes distances. A hit counts if it is as near as the last true one: ties do."""
        if true:
            right = sum(distance <= true[-1] for distance in found)
            metrics.RECALL.labels(name).observe(right / len(true))
            metrics.TARGET.labels(name).observe(options.exact or options.recall)

    def rest(self, spent_seconds: float) -> None:
        self._due = time.monotonic() + max(LEAST_SECONDS, spent_seconds / BUDGET)

    def _measure(
        self, state: State, query: Matrix | str, options: QueryOptions, distances: list[float]
    ) -> None:
        started = time.thread_time()
        try:
            exactly = options.model_copy(update={"exact": True, "include": frozenset()})
            [truth] = state.search(query, exactly, 1, None) or []
            self.note(state.record.name, options, distances, truth.distances)
        finally:
            self.rest(time.thread_time() - started)


SAMPLER = Sampler()
