"""Measures the recall of live queries, by answering one again exactly now and then."""

import logging
import math
import time
from concurrent.futures import Future

from ..api.native.requests import QueryOptions
from ..data.state import Matrix, State
from ..errors import ApiError
from ..runtime import metrics
from ..runtime.threads import SAMPLING
from .results import Hits

LEAST_SECONDS = 1.0  # between two samples
BUDGET = 0.005  # of one core

log = logging.getLogger(__name__)


class Sampler:
    def __init__(self) -> None:
        self._due = 0.0

    def offer(self, state: State, query: Matrix | str, options: QueryOptions, found: Hits) -> None:
        """`found` is the answer to the first row of `query`. Called on the event loop."""
        if self.take_turn():
            first = query if isinstance(query, str) else query[:1].copy()
            measuring = SAMPLING.submit(self._measure, state, first, options, found.distances[:])
            measuring.add_done_callback(self._measured)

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
    ) -> float:
        started = time.thread_time()
        exactly = options.model_copy(update={"exact": True, "include": frozenset()})
        [truth] = state.search(query, exactly, 1, None) or []
        self.note(state.record.name, options, distances, truth.distances)
        return time.thread_time() - started

    def _measured(self, seconds: Future[float]) -> None:
        error = seconds.exception()
        self.rest(0 if error else seconds.result())
        if error and not isinstance(error, ApiError):  # its point may just have been deleted
            log.error("measuring the recall of a query failed", exc_info=error)


SAMPLER = Sampler()
