"""Fits a tuning to a sample of queries.

Every query is tried with every effort, on each share of the points. The trials are then scored
together, and each class takes the least work whose misses, and their uncertainty, fit the target.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels import Reals, Rows, Vectors
from ..threads import Checkpoint, go_on
from ..tuning import (
    MOST_UNLINKED,
    SHORTEST_REACH,
    TRUSTED_GROWTH,
    Basis,
    Effort,
    Efforts,
    Tuned,
    Tuning,
)
from ..view import View

MOST_QUERIES = 1000  # each costs an exact scan
HITS_AT_ONCE = 1 << 15  # of the queries that are tried together, which bounds the memory
HELD_OUT = 4  # one query in so many
MOST_CLASSES = 4
MISSES_A_CLASS = 6  # whole queries' worth that the target allows; fewer say too little of a class
COVERED = 0.99  # of the sample; a query that lies farther out is audited
# The next is taken if the held-out queries fall short. With 1.5 first, a search is 2% faster, but
# now and then a few hundred like queries fall short.
STANDARD_ERRORS = (2, 4, 8, 1000)

# A walk finds more for its time than an audit, until its links lead no further.
REACHES = (*np.arange(SHORTEST_REACH, 6, 0.25).tolist(), 6, 6.3, 6.6, 7, 7.5, 8, 9)
RECALLS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995)
AUDITED_REACH = 5  # as in native/search/walking.hpp


class Trial(NamedTuple):
    """Some queries' answers from one share of the points, in several ways."""

    distances: Reals  # [query, way, hit]
    work: Reals  # [query, way], as the kernel counts it
    seconds: Reals  # [query, way]
    true_distances: Reals  # [query, hit]


class Scores(NamedTuple):
    """Each is [query, way]."""

    misses: Reals  # the share of the true neighbours
    farthest: Reals  # the distance of the k-th hit
    work: Reals
    seconds: Reals


def basis_of(view: View, shards: int = 1) -> Basis:
    return Basis(view.count, view.linked_rows / max(view.rows, 1), shards, view.asked.as_dict())


def holds_for(tuning: Tuning, view: View, shards: int = 1) -> bool:
    """Whether the view is enough like the one that it was fitted to."""
    unlinked = view.tables.sealed - view.linked_rows if view.links else 0
    return unlinked <= MOST_UNLINKED and tuning.basis.resembles(
        basis_of(view, shards), TRUSTED_GROWTH
    )


def chosen_queries(queries: Vectors) -> Rows:
    """The places of the distinct ones that are used, in a random order."""
    places = [*{query.tobytes(): place for place, query in enumerate(queries)}.values()]
    return np.random.default_rng(0).permutation(places)[:MOST_QUERIES]


def ways_to_try(recall: float, basis: Basis) -> list[Efforts]:
    """Each gives all queries one effort. The first is the shortest search, and the last audited."""
    unchecked = [(reach, 0.0) for reach in (REACHES if basis.linked else REACHES[:1])]
    checked = [(AUDITED_REACH, less) for less in RECALLS if less < recall]
    return [*((Effort(math.inf, *effort),) for effort in unchecked + checked), ()]


def try_ways(
    view: View,
    queries: Vectors,
    own: Rows | None,
    k: int,
    recall: float,
    ways: Sequence[Efforts],
    *,
    true_recall: float = 1,
    shards: int = 1,
    checkpoint: Checkpoint = go_on,
) -> Trial:
    """`own` has a row to leave out of each one's answer, or -1."""
    truth = view.search(queries, k, true_recall, exclude=own, checkpoint=checkpoint).distances
    distances, work, seconds = [], [], []
    for efforts in ways:
        started = time.thread_time()
        found = view.search(
            queries, k, recall, exclude=own, shards=shards, checkpoint=checkpoint, efforts=efforts
        )
        taken, counted = time.thread_time() - started, found._work + 1
        distances.append(found.distances)
        work.append(counted)
        seconds.append(taken * counted / counted.sum())
    return Trial(np.stack(distances, 1), np.stack(work, 1), np.stack(seconds, 1), truth)


def scored(shares: Sequence[Trial]) -> Scores:
    """From the same queries' trials on every share."""
    k = shares[0].true_distances.shape[1]
    truths = np.sort(np.hstack([trial.true_distances for trial in shares]))[:, :k]
    wanted = np.isfinite(truths).sum(axis=1, keepdims=True)
    kth = np.take_along_axis(truths, wanted - 1, axis=1)[..., None]
    # A hit counts if it is as near as the true k-th, so that ties are no misses.
    right = np.sum([trial.distances <= kth for trial in shares], axis=(0, 3))
    return Scores(
        misses=np.maximum(wanted - right, 0) / np.maximum(wanted, 1),
        farthest=np.mean([trial.distances[:, :, -1] for trial in shares], axis=0),
        work=np.sum([trial.work for trial in shares], axis=0),
        seconds=np.sum([trial.seconds for trial in shares], axis=0),
    )


def fitted(
    queries: Vectors, parts: Sequence[Scores], metric: str, k: int, recall: float, basis: Basis
) -> Tuning:
    """From the scores of `chosen_queries` in `ways_to_try`, a run of them in each part."""
    scores = Scores(*map(np.vstack, zip(*parts, strict=True)))
    ways, keys = ways_to_try(recall, basis), scores.farthest[:, 0]
    if metric == "dot":
        keys = keys / np.linalg.norm(queries.astype(np.float64), axis=1).clip(1e-300)
    is_held = np.arange(len(keys)) % HELD_OUT == 0
    edges = _edges(keys[~is_held], recall)
    classes = np.searchsorted(edges, keys)
    members = [(classes == each) & ~is_held for each in range(len(edges))]
    for errors in STANDARD_ERRORS:
        chosen = [_least_way(scores, among, len(edges), recall, errors) for among in members]
        held = is_held, np.array([*chosen, -1])[classes[is_held]]
        if (measured := 1 - float(scores.misses[held].mean())) >= recall:
            break
    before, after = scores.seconds[is_held, -1].sum(), scores.seconds[held].sum()
    speedup = float((before + 1e-9) / (after + 1e-9))
    audited = Effort(0, 0, 1)
    efforts = [(ways[way] or [audited])[0] for way in chosen]
    efforts = [e._replace(farthest=edge) for e, edge in zip(efforts, edges.tolist(), strict=True)]
    while efforts and efforts[-1].recall == audited.recall:
        efforts.pop()
    return Tuning(Tuned(len(keys), k, recall, measured, speedup), tuple(efforts), basis)


def _edges(keys: Reals, recall: float) -> Reals:
    """The greatest key of each class. They hold equal numbers of the queries."""
    keys = keys[np.isfinite(keys)]
    count = min(MOST_CLASSES, max(1, int(len(keys) * (1 - recall) / MISSES_A_CLASS)))
    shares = np.linspace(0, COVERED, count + 1)[1:]
    return np.unique(np.quantile(keys, shares)) if len(keys) else keys


def _least_way(
    scores: Scores, among: NDArray[np.bool_], classes: int, recall: float, errors: float
) -> int:
    # The sample may lack the rare query that loses everything, so the classes share one more that
    # does. That also leaves a sample of a few dozen audited.
    misses, unseen = scores.misses[among], 1 / classes
    count = len(misses) + unseen
    mean, square = (((misses**power).sum(axis=0) + unseen) / count for power in (1, 2))
    worst = mean + errors * np.sqrt((square - mean**2).clip(0) / count)
    is_enough = worst <= 1 - recall
    is_enough[-1] = True
    return int(np.where(is_enough, scores.work[among].sum(axis=0), np.inf).argmin())
