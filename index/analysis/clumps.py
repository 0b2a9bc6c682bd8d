"""Sets of points that are connected by steps within a radius.

A set of n copies has n² ÷ 2 pairs, and listing them is not needed to join it. Each point is joined
to its few nearest. Only one that may have more partners asks again, and outside its own set.
"""

import numpy as np

from ..kernels import Rows, Vectors
from ..results import Selection
from ..threads import Checkpoint, go_on
from ..view import View
from .duplicates import FIRST_K, HITS_A_CALL, askers

LARGEST_K = 4096


def joined(labels: Rows, a: Rows, b: Rows) -> Rows:
    """The labels once each a is with its b. An item's label is the least item of its set."""
    labels = labels.copy()
    while len(apart := np.flatnonzero(labels[a] != labels[b])):
        a, b = labels[a[apart]], labels[b[apart]]
        np.minimum.at(labels, np.maximum(a, b), np.minimum(a, b))
        while not np.array_equal(jumped := labels[labels], labels):
            labels = jumped
    return labels


def clumps_within(
    view: View,
    radius: float,
    recall: float,
    threads: int = 1,
    checkpoint: Checkpoint = go_on,
    outsiders: Vectors | None = None,
    allowed: Selection | None = None,
) -> Rows:
    """For each row, the least row of its set.

    Given `outsiders`, which are numbered on from the last row, every step has one of them.
    """
    view.check_radius(radius)
    vectors, first = (view.vectors, 0) if outsiders is None else (outsiders, view.rows)
    labels, everyone = np.arange(first + len(vectors)), allowed or view.alive
    firsts, seconds = [labels[:0]], [labels[:0]]

    def crowded(places: Rows, k: int, among: Selection) -> Rows:
        """Notes their partners, and returns those that may have more."""
        more, step = [places[:0]], max(1, HITS_A_CALL // k)
        for start in range(0, len(places) if among.count else 0, step):
            checkpoint()
            some = places[start : start + step]
            found = view.search(
                vectors[some], k, recall, threads, allowed=among, max_distance=radius
            )
            query, place = np.nonzero(found.rows >= 0)
            firsts.append(first + some[query])
            seconds.append(found.rows[query, place])
            more.append(some[found.rows[:, -1] >= 0])
        return np.concatenate(more)

    k = FIRST_K
    asking = crowded(askers(view, allowed, outsiders), k, everyone)
    while True:
        labels = joined(labels, np.concatenate(firsts), np.concatenate(seconds))
        del firsts[1:], seconds[1:]
        if not len(asking):
            return labels
        k, unfinished = min(2 * k, LARGEST_K), labels[first + asking]
        members = _sets(labels[: view.rows], np.arange(view.rows), unfinished)
        sets = _sets(unfinished, asking, unfinished)
        asking = np.concatenate(
            [
                crowded(own, k, everyone.without(Selection.of_rows(rows, view.rows)))
                for own, rows in zip(sets, members, strict=True)
            ]
        )


def _sets(labels: Rows, items: Rows, wanted: Rows) -> list[Rows]:
    """The items that have each of the wanted labels, in the order of those."""
    order, distinct = np.argsort(labels, kind="stable"), np.unique(wanted)
    starts, stops = labels[order].searchsorted([distinct, distinct + 1])
    return [items[order[start:stop]] for start, stop in zip(starts, stops, strict=True)]
