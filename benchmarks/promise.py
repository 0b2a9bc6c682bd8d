"""The recall asked for against the recall measured. The tests use the same measure."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from orthoplex.index import Index

from . import truth
from .dealt import Dealt
from .truth import Array

TARGETS = (0.8, 0.9, 0.95, 0.99)
KS = (1, 10, 100)
SHORTFALL = 0.005  # the most that mean recall may be under its target
OVERSTATEMENT = 0.01  # the most that mean expected_recall may be over the measured one
SHARES = (0.5, 0.1, 0.01, 0.0001)  # of the points that a filter matches


@dataclass(frozen=True)
class Outcome:
    k: int
    target: float
    measured: float
    expected: float
    by_tables: float  # the share of queries with the plan lsh
    by_links: float  # and with the plan walk

    @property
    def kept(self) -> bool:
        return self.measured >= max(self.target - SHORTFALL, self.expected - OVERSTATEMENT) - 1e-12


def outcomes(
    index: Index | Dealt,
    points: Array,
    queries: Array,
    allowed: Array | None = None,
    ks: Sequence[int] = KS,
    targets: Sequence[float] = TARGETS,
    sample: Array | None = None,
) -> Iterator[Outcome]:
    """With a `sample`, the index is tuned to that for each k and target."""
    points = points.astype(index.dtype, copy=False).astype(np.float32, copy=False)  # as stored
    matching = points if allowed is None else points[allowed]
    nearest = truth.nearest_distances(matching, queries, index.metric, max(ks))
    for k in ks:
        for target in targets:
            if sample is not None and isinstance(index, Index):
                index.tune(sample, k, target)
            found = index.search(queries, k, target, allowed=allowed)
            rows = found.rows[:, : len(matching)]
            if (rows < 0).any() or not (allowed is None or allowed[rows].all()):
                raise AssertionError(f"k = {k}: an answer is short, or holds a row not allowed")
            measured = truth.recall(points, queries, index.metric, nearest, rows)
            shares = (found.plans.count(plan) / len(queries) for plan in ("lsh", "walk"))
            yield Outcome(k, target, measured, float(found.expected_recall.mean()), *shares)


def random_filter(points: Array, share: float) -> Array:
    places = np.random.default_rng(0).permutation(len(points))
    allowed: Array = places < max(1, round(share * len(points)))
    return allowed


def opposed_filter(points: Array, queries: Array, share: float) -> tuple[Array, Array]:
    """The points at one end of the main axis, and the third of the queries nearest the other."""
    sample = points[:: 1 + len(points) // 2000]
    axis = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[2][0]
    allowed = np.zeros(len(points), np.bool_)
    allowed[np.argsort(points @ axis)[: max(1, round(share * len(points)))]] = True
    return allowed, queries[np.argsort(queries @ -axis)[: len(queries) // 3]]
