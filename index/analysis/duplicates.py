"""All pairs within a radius: each point probes the tables for the others around it."""

from typing import TYPE_CHECKING

import numpy as np

from ..kernels import Reals, Rows
from ..lsh.settings import check_integer
from ..results import Pairs
from ..threads import Checkpoint

if TYPE_CHECKING:
    from ..view import View

FIRST_K = 16  # most points have fewer partners; the others are asked again for eight times as many
HITS_A_CALL = 1 << 13  # bounds the memory, and lets the radius shrink soon where pairs abound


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


def pairs_within(
    view: "View", radius: float, recall: float, limit: int, threads: int, checkpoint: Checkpoint
) -> Pairs:
    view.check_radius(radius)
    closest = _Closest(radius, check_integer("limit", limit, 1, 2**31))

    def collect(rows: Rows, k: int) -> None:
        step = max(1, HITS_A_CALL // k)
        for start in range(0, len(rows), step):
            if closest.radius < 0:
                return
            checkpoint()
            own = rows[start : start + step]
            found = view.search(
                view.vectors[own], k, recall, threads, max_distance=closest.radius, exclude=own
            )
            closest.add(own, found.rows, found.distances)
            if k <= limit:
                collect(own[found.distances[:, -1] <= closest.radius], 8 * k)

    collect(np.flatnonzero(view.live), FIRST_K)
    keys, distances = closest.prune()
    return Pairs(
        keys[:limit] >> 32, keys[:limit] & 0xFFFFFFFF, distances[:limit], len(keys) > limit
    )
