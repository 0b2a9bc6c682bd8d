"""Measures the recall of live queries, by answering one again exactly now and then."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

from ....storage.records import Dropped
from ...arrays.saved import Damaged
from ...errors import ApiError, Closed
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


def offer_sample(version: Version, plan: Nearest, found: Hits) -> None:
    """`found` answers the plan's first query. One is measured at a time, with a rest after it."""
    threads, metrics, _ = version.runtime
    if time.monotonic() >= metrics.sample_due_at:
        metrics.sample_due_at = math.inf
        options = plan.options._replace(recall=1.0, include=IDS_ONLY)
        exactly = _Exactly(Nearest(plan.space, plan.queries[:1].copy(), options, plan.own[:1]))
        threads.start(_measure(version, exactly, plan.options.recall, found.distances[:]))


async def _measure(
    version: Version, exactly: "_Exactly", target: float, distances: list[float]
) -> None:
    seconds, metrics = 0.0, version.runtime.metrics
    try:
        truth, seconds = await version.run(exactly)
        if true := truth.distances:  # a hit counts if it is as near as the last: ties do
            right = sum(distance <= true[-1] for distance in distances)
            metrics.note_recall(version.name, right / len(true), target)
    except (ApiError, Closed, Damaged, Dropped, VersionGone):
        pass
    except Exception:
        log.exception("measuring the recall of a query failed")
    finally:
        metrics.sample_due_at = time.monotonic() + max(LEAST_SECONDS, seconds / BUDGET)


@dataclass(slots=True)
class _Exactly(Plan[Timed, Timed]):
    lane = SAMPLING

    search: Nearest

    def run(self, state: State) -> Timed:
        if not state.is_cached():
            raise ApiError("not_ready", "an exact search would read all the vectors from the disk")
        started = time.thread_time()
        return self.search.run(state)[0], time.thread_time() - started

    def merge(self, parts: Sequence[Timed]) -> Timed:
        hits = Hits.merged([hits for hits, _ in parts], self.search.options.k)
        return hits, max(seconds for _, seconds in parts)
