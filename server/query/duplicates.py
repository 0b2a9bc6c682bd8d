"""The closest pairs of ids seen so far. Shards and front servers both collect them."""

import heapq
import math
from collections.abc import Iterable

from .results import Duplicates

Pair = tuple[str, str, float]


class Closest:
    """Keeps `limit` + 1 distinct pairs, and the radius past which no more are needed."""

    def __init__(self, radius: float, limit: int) -> None:
        self.radius = radius
        self._limit = limit
        self._distances: dict[tuple[str, str], float] = {}
        self._added = 0  # since the last pruning

    def add(self, pairs: Iterable[Pair]) -> None:
        for a, b, distance in pairs:
            self._distances.setdefault((a, b) if a < b else (b, a), distance)
            self._added += 1
        if self._added > self._limit:
            self.pairs()

    def pairs(self) -> list[Pair]:
        """Nearest first."""
        ranked = ((distance, pair) for pair, distance in self._distances.items())
        kept = heapq.nsmallest(self._limit + 1, ranked)
        self._distances, self._added = {pair: distance for distance, pair in kept}, 0
        if len(kept) > self._limit:  # only a pair nearer than all of these could still matter
            self.radius = math.nextafter(kept[-1][0], -math.inf)
        return [(a, b, distance) for distance, (a, b) in kept]

    def duplicates(self) -> Duplicates:
        pairs = self.pairs()
        return Duplicates(pairs[: self._limit], len(pairs) > self._limit)
