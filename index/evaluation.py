"""Measures recall and latency against an exact scan of the same points."""

from collections import Counter
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .results import Evaluation
from .vectors import checked

if TYPE_CHECKING:
    from .view import View

SAMPLE = 200  # stored points used as queries: a standard error of about 0.005 at k = 10


def evaluate(view: "View", queries: ArrayLike | None, k: int, recall: float) -> Evaluation:
    """With no queries, a sample of the stored points, each left out of its own answer."""
    if view.count < (2 if queries is None else 1):
        raise ValueError(f"there are too few points to evaluate: {view.count}")
    if queries is None:
        rng = np.random.default_rng(0)
        own = rng.choice(np.flatnonzero(view.live), min(view.count, SAMPLE), replace=False)
        vectors = view.vectors[own]
    else:
        vectors = checked(queries, view.dim, view.metric)
        own = np.full(len(vectors), -1)
    if not len(vectors):
        raise ValueError("there are no vectors to evaluate with")

    answers, seconds = [], []
    for vector, row in zip(vectors, own, strict=True):
        start = perf_counter()
        answers.append(view.search(vector, k, recall, exclude=[row]))
        seconds.append(perf_counter() - start)
    start = perf_counter()
    truth = view.search(vectors, k, exact=True, exclude=own)
    exact_seconds = (perf_counter() - start) / len(vectors)

    # A hit counts if it is as near as the true k-th, so that ties are no misses.
    there = (truth.rows >= 0).sum(axis=1)
    kth = truth.distances[np.arange(len(there)), there - 1]
    right = (np.vstack([found.distances for found in answers]) <= kth[:, None]).sum(axis=1)
    return Evaluation(
        queries=len(vectors),
        k=k,
        target=recall,
        recall=float(np.mean(right / there)),
        expected_recall=float(np.mean([found.expected_recall for found in answers])),
        median_ms=1000 * float(np.median(seconds)),
        p99_ms=1000 * float(np.quantile(seconds, 0.99)),
        exact_ms=1000 * exact_seconds,
        candidates=float(np.median([found.candidates for found in answers])),
        plans=dict(Counter(found.plans[0] for found in answers)),
    )
