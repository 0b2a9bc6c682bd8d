"""Measures recall and latency against an exact scan of the same points.

Some queries are tried on each share of the points, which may be all of them. The trials of one
set of queries are then scored together.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress
from statistics import fmean, median
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..kernels import Reals, Rows, Vectors
from ..results import PLANS, Found
from ..threads import Checkpoint, go_on
from ..tuning import Efforts
from ..view import View

# Those below the target are tried.
ASKS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


def asks_for(target: float) -> list[float]:
    """The recalls to try, rising. The last is above the target, for when a sample is unlucky."""
    return [*(ask for ask in ASKS if ask < target), target, round(1 - (1 - target) / 4, 9)]


class Trial(NamedTuple):
    """Some queries' answers from one share of the points, each beside the exact one."""

    answers: list[Found]
    seconds: list[float]
    true_distances: Reals
    exact_seconds: float  # for all the queries
    by_ask: Reals  # [query, ask, hit]: the distances that each of `asks_for` gave


class Score(NamedTuple):
    recall: float
    expected_recall: float
    seconds: float
    exact_seconds: float
    candidates: int
    plan: str
    by_ask: list[float]  # its recall for each of `asks_for`


@dataclass(frozen=True)
class Evaluation:
    """How some queries went. docs/api.md explains each member."""

    queries: int
    k: int
    target: float
    recall: float
    ask: float
    expected_recall: float
    median_ms: float
    p99_ms: float
    exact_ms: float
    candidates: float
    plans: dict[str, int]


def try_queries(
    view: View,
    queries: Vectors,
    own: Rows,
    k: int,
    recall: float,
    shards: int = 1,
    checkpoint: Checkpoint = go_on,
    efforts: Callable[[int, float], Efforts] = lambda k, recall: (),
) -> Trial:
    """Times them one by one. `own` has a row to leave out of each one's answer, or -1."""
    answers, seconds, tuned = [], [], efforts(k, recall)
    for query, row in zip(queries, own, strict=True):
        checkpoint()
        start = perf_counter()
        answers.append(view.search(query, k, recall, exclude=[row], shards=shards, efforts=tuned))
        seconds.append(perf_counter() - start)
    start = perf_counter()
    truth = view.search(queries, k, exact=True, exclude=own)
    exact_seconds, by_ask = perf_counter() - start, []
    for ask in asks_for(recall):
        checkpoint()
        if (effort := efforts(k, ask)) and ask < recall:
            # Asking for less saves nothing under a tuning, and gets less once that is withdrawn.
            by_ask.append(np.full_like(truth.distances, np.inf))
        else:
            found = view.search(queries, k, ask, exclude=own, shards=shards, efforts=effort)
            by_ask.append(found.distances)
    return Trial(answers, seconds, truth.distances, exact_seconds, np.stack(by_ask, axis=1))


def scored(shares: Sequence[Trial], k: int) -> list[Score]:
    """From the same queries' trials on every share. The slowest share gives a query its time."""
    truths = np.sort(np.hstack([trial.true_distances for trial in shares]))[:, :k]
    exact_seconds = max(trial.exact_seconds for trial in shares) / len(truths)
    scores = []
    for i, true in enumerate(truths):
        answers, true = [trial.answers[i] for trial in shares], true[true < np.inf]
        # A hit counts if it is as near as the true k-th, so that ties are no misses.
        right = sum(np.count_nonzero(found.distances <= true[-1]) for found in answers)
        by_ask = np.sum([trial.by_ask[i] <= true[-1] for trial in shares], axis=(0, 2))
        scores.append(
            Score(
                recall=min(int(right) / len(true), 1.0),
                expected_recall=fmean(found.expected_recall[0] for found in answers),
                seconds=max(trial.seconds[i] for trial in shares),
                exact_seconds=exact_seconds,
                candidates=sum(int(found.candidates[0]) for found in answers),
                plan=min((found.plans[0] for found in answers), key=PLANS.index),
                by_ask=np.minimum(by_ask / len(true), 1).tolist(),
            )
        )
    return scores


def summarised(scores: Sequence[Score], k: int, target: float) -> Evaluation:
    """There must be at least one score."""
    seconds = [score.seconds for score in scores]
    met = np.mean([score.by_ask for score in scores], axis=0) >= target - 1e-9
    return Evaluation(
        queries=len(scores),
        k=k,
        target=target,
        recall=fmean(score.recall for score in scores),
        ask=min(compress(asks_for(target), met), default=1.0),
        expected_recall=fmean(score.expected_recall for score in scores),
        median_ms=1000 * median(seconds),
        p99_ms=1000 * float(np.quantile(seconds, 0.99)),
        exact_ms=1000 * fmean(score.exact_seconds for score in scores),
        candidates=float(median(score.candidates for score in scores)),
        plans=dict(Counter(score.plan for score in scores)),
    )
