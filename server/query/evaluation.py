"""Recall and latency as a front server sees them, against an exact scan of every shard."""

import random
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from statistics import fmean, median
from time import perf_counter

import numpy as np

from ...index.analysis.evaluation import Evaluation
from ..data.state import Matrix
from ..errors import ApiError, quoted
from ..shards.front.pinned_version import HITS_A_TRIP, Moment
from ..shards.worker.reader import Reader
from .nearest import Ask, Goal

SAMPLE = 200  # stored points used as queries: a standard error of about 0.005 at k = 10


async def evaluate(queries: Matrix | None, k: int, recall: float, moment: Moment) -> Evaluation:
    """With no queries, a sample of the stored points, each left out of its own answer."""
    if moment.count < (2 if queries is None else 1):  # a write has come between
        name = quoted(moment.record.name)
        raise ApiError("invalid_request", f"{name} has too few points to evaluate")
    own: Sequence[str] = ()
    if queries is None:
        ids = [*chain.from_iterable(await moment.each(Reader.sample, SAMPLE))]
        points = await moment.get(random.Random(0).sample(ids, min(SAMPLE, len(ids))), {"vector"})
        assert points.vectors is not None
        queries, own = points.vectors, points.ids

    goal, step = Goal(k, recall), HITS_A_TRIP // k
    efforts, seconds, recalls, exact_seconds = [], [], [], 0.0
    for first in range(0, len(queries), step):
        some, started = slice(first, first + step), perf_counter()
        truths = await moment.search_batch(queries[some], goal._replace(exact=True), own[some])
        exact_seconds += perf_counter() - started
        for i, truth in enumerate(truths, first):
            started = perf_counter()
            [[hits]] = await moment.search([Ask(goal, queries[i : i + 1], own[i : i + 1])])
            seconds.append(perf_counter() - started)
            efforts.append(hits.effort)
            right = sum(distance <= truth.distances[-1] for distance in hits.distances)  # ties too
            recalls.append(right / len(truth.distances))
    return Evaluation(
        queries=len(queries),
        k=k,
        target=recall,
        recall=fmean(recalls),
        expected_recall=fmean(effort.expected_recall for effort in efforts),
        median_ms=1000 * median(seconds),
        p99_ms=1000 * float(np.quantile(seconds, 0.99)),
        exact_ms=1000 * exact_seconds / len(queries),
        candidates=float(median(effort.candidates for effort in efforts)),
        plans=dict(Counter(effort.plan for effort in efforts)),
    )
