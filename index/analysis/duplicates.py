"""All pairs within a radius: each point probes the tables for the others around it."""

from dataclasses import dataclass

import numpy as np

from ..kernels import Reals, Rows, Vectors
from ..lsh.settings import check_integer
from ..results import Selection
from ..threads import Checkpoint, go_on
from ..view import View

FIRST_K = 16  # most points have fewer partners; the others are asked again for eight times as many
HITS_A_CALL = 1 << 13  # bounds the memory, and lets the radius shrink soon where pairs abound


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs of rows, nearest first, with a < b. `truncated` says that the limit left some out."""

    a: Rows
    b: Rows
    distances: Reals
    truncated: bool


class _Closest:
    """The closest `limit` + 1 distinct pairs seen, and the radius past which no more are needed."""

    def __init__(self, radius: float, limit: int) -> None:
        self.radius, self.limit = radius, limit
        self.keys: list[Rows] = [np.zeros(0, np.int64)]
        self.distances: list[Reals] = [np.zeros(0)]
        self.pending = 0

    def add(self, own: Rows, rows: Rows, distances: Reals) -> None:
        query, place = np.nonzero(rows >= 0)
        a, b = own[query], rows[query, place]
        self.keys.append(np.minimum(a, b) << 32 | np.maximum(a, b))
        self.distances.append(distances[query, place])
        self.pending += len(query)
        if self.pending > self.limit:
            self.prune()

    def prune(self) -> tuple[Rows, Reals]:
        keys, first = np.unique(np.concatenate(self.keys), return_index=True)
        distances = np.concatenate(self.distances)[first]
        kept = np.argsort(distances, kind="stable")[: self.limit + 1]
        self.keys, self.distances, self.pending = [keys[kept]], [distances[kept]], 0
        if len(kept) > self.limit:  # only a pair nearer than all of these could still matter
            self.radius = float(np.nextafter(distances[kept[-1]], -np.inf))
        return self.keys[0], self.distances[0]


def askers(view: View, allowed: Selection | None, outsiders: Vectors | None) -> Rows:
    """The places of the vectors that look for partners: the outsiders, or else the allowed rows."""
    if outsiders is not None:
        return np.arange(len(outsiders))
    return (allowed or view.alive).ascending()


def pairs_within(
    view: View,
    radius: float,
    recall: float,
    limit: int,
    threads: int = 1,
    checkpoint: Checkpoint = go_on,
    outsiders: Vectors | None = None,
    allowed: Selection | None = None,
) -> Pairs:
    """The closest pairs of its points; or, given `outsiders`, of one of those and one of its own.

    Outsiders are numbered on from the view's last row.
    """
    view.check_radius(radius)
    closest = _Closest(radius, check_integer("limit", limit, 1, 2**31))
    vectors, first = (view.vectors, 0) if outsiders is None else (outsiders, view.rows)

    def collect(places: Rows, k: int) -> None:
        step = max(1, HITS_A_CALL // k)
        for start in range(0, len(places), step):
            if closest.radius < 0:
                return
            checkpoint()
            some = places[start : start + step]
            own = some if outsiders is None else None
            found = view.search(
                vectors[some],
                k,
                recall,
                threads,
                allowed=allowed,
                max_distance=closest.radius,
                exclude=own,
            )
            closest.add(first + some, found.rows, found.distances)
            if k <= limit:
                collect(some[found.distances[:, -1] <= closest.radius], 8 * k)

    collect(askers(view, allowed, outsiders), FIRST_K)
    keys, distances = closest.prune()
    return Pairs(
        keys[:limit] >> 32, keys[:limit] & 0xFFFFFFFF, distances[:limit], len(keys) > limit
    )
