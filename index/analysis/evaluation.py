"""Measures recall and latency against an exact scan of the same points."""

from collections import Counter
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..lsh.settings import check_integer
from ..results import Evaluation
from ..threads import Checkpoint, spans
from ..vectors.checks import checked

if TYPE_CHECKING:
    from ..view import View

SAMPLE = 200  # stored points used as queries: a standard error of about 0.005 at k = 10
HITS_A_CALL = 1 << 16  # bounds the memory, whatever k and however many queries


def evaluate(
    view: "View", queries: ArrayLike | None, k: int, recall: float, checkpoint: Checkpoint
) -> Evaluation:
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

    k_there = min(check_integer("k", k, 1, 2**31), view.count)
    seconds, recalls, expected, candidates, plans, exact_seconds = [], [], [], [], [], 0.0
    for span in spans(0, len(vectors), max(1, HITS_A_CALL // k_there)):
        start = perf_counter()
        truth = view.search(
            vectors[span], k_there, exact=True, exclude=own[span], checkpoint=checkpoint
        )
        exact_seconds += perf_counter() - start
        for vector, row, true in zip(vectors[span], own[span], truth.distances, strict=True):
            checkpoint()
            start = perf_counter()
            found = view.search(vector, k_there, recall, exclude=[row])
            seconds.append(perf_counter() - start)
            there = true[true < np.inf]
            # A hit counts if it is as near as the true k-th, so that ties are no misses.
            recalls.append(np.count_nonzero(found.distances <= there[-1]) / len(there))
            expected.append(found.expected_recall[0])
            candidates.append(found.candidates[0])
            plans.append(found.plans[0])
    return Evaluation(
        queries=len(vectors),
        k=k,
        target=recall,
        recall=float(np.mean(recalls)),
        expected_recall=float(np.mean(expected)),
        median_ms=1000 * float(np.median(seconds)),
        p99_ms=1000 * float(np.quantile(seconds, 0.99)),
        exact_ms=1000 * exact_seconds / len(vectors),
        candidates=float(np.median(candidates)),
        plans=dict(Counter(plans)),
    )
