"""Measures the recall of live queries, by answering one again exactly now and then."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from contextvars import Context
from dataclasses import dataclass

from ....storage.records import Dropped
from ...errors import ApiError
from ...runtime import metrics
from ...runtime.pools import Pool
from ...runtime.threads import SAMPLING
from ...state.points import IDS_ONLY
from ...state.state import State
from ..plan import Plan, Version, VersionGone
from .hits import Hits
from .nearest import Nearest

LEAST_SECONDS = 1.0  # between two samples
BUDGET = 0.005  # of one core

Timed = tuple[Hits, float]  # with the seconds of processor time that they took

log = logging.getLogger(__name__)


class Sampler:
    """Takes one sample at a time, and rests after each in proportion to its cost."""

    def __init__(self) -> None:
        self._due = 0.0
        self._measuring: asyncio.Task[None] | None = None  # the loop holds only a weak reference

    def offer(self, version: Version, plan: Nearest, found: Hits) -> None:
        """`found` is the answer to the plan's first query. Called on the event loop."""
        if time.monotonic() >= self._due:
            self._due = math.inf
            options = plan.options._replace(recall=1.0, include=IDS_ONLY)
            exactly = _Exactly(Nearest(plan.space, plan.queries[:1].copy(), options, plan.own[:1]))
            work = self._measure(version, exactly, plan.options.recall, found.distances[:])
            self._measuring = asyncio.create_task(work, context=Context())  # not the request's

    async def _measure(
        self, version: Version, exactly: "_Exactly", target: float, distances: list[float]
    ) -> None:
        seconds = 0.0
        try:
            truth, seconds = await version.run(exactly)
            if true := truth.distances:  # a hit counts if it is as near as the last: ties do
                right = sum(distance <= true[-1] for distance in distances)
                metrics.RECALL.labels(version.name).observe(right / len(true))
                metrics.TARGET.labels(version.name).observe(target)
        except (ApiError, Dropped, VersionGone):
            pass
        except Exception:
            log.exception("measuring the recall of a query failed")
        finally:
            self._due = time.monotonic() + max(LEAST_SECONDS, seconds / BUDGET)


SAMPLER = Sampler()


@dataclass(slots=True)
class _Exactly(Plan[Timed, Timed]):
    search: Nearest

    @property
    def threads(self) -> Pool:
        return SAMPLING

    def run(self, state: State) -> Timed:
        if not state.is_cached():
            raise ApiError("not_ready", "an exact search would read all the vectors from the disk")
        started = time.thread_time()
        return self.search.run(state)[0], time.thread_time() - started

    def merge(self, parts: Sequence[Timed]) -> Timed:
        hits = Hits.merged([hits for hits, _ in parts], self.search.options.k)
        return hits, max(seconds for _, seconds in parts)
