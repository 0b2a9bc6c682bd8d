"""Ranked lists: what a search gives, and what every later stage takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from ....index.results import PLANS
from ...state.points import Points
from ...text.highlights import Highlights


@dataclass(slots=True)
class Effort:
    """The work behind some hits: the `stats` of an answer."""

    plan: str = "exact"
    probes: int = 0
    candidates: int = 0
    expected_recall: float = 1.0

    @classmethod
    def of_shares(cls, efforts: Sequence["Effort"]) -> "Effort":
        """Of one search on each shard, with their mean recall: ids spread points evenly."""
        total = cls.of_searches(efforts)
        total.expected_recall = sum([effort.expected_recall for effort in efforts]) / len(efforts)
        return total

    @classmethod
    def of_searches(cls, efforts: Sequence["Effort"]) -> "Effort":
        """Of several: the least exact plan, the sum of the work, and the lowest recall."""
        return cls(
            min([effort.plan for effort in efforts], key=PLANS.index),
            sum([effort.probes for effort in efforts]),
            sum([effort.candidates for effort in efforts]),
            min([effort.expected_recall for effort in efforts]),
        )


@dataclass(slots=True)
class Hits:
    """Points, best first, with ties in the order of their ids.

    Every ranking is kept as distances, so that smaller is always better. If `metric` is None they
    are no true distances, but scores with their signs changed.
    """

    points: Points
    distances: list[float]
    effort: Effort
    metric: str | None = None
    highlights: Sequence[Highlights] = ()  # of each, once a search that asks for them is complete

    @classmethod
    def of_scores(cls, scores: dict[str, float], k: int, effort: Effort) -> "Hits":
        """The `k` highest, as bare ids."""
        best = sorted([(0.0 - score, id) for id, score in scores.items()])[:k]
        return cls(Points([hit[1] for hit in best], None, {}), [hit[0] for hit in best], effort)

    @classmethod
    def merged(cls, shares: Sequence["Hits"], k: int) -> "Hits":
        """The best `k` of one query's hits in every share."""
        if len(shares) == 1:
            return shares[0]
        pool = Points.joined([hits.points for hits in shares])
        distances = [distance for hits in shares for distance in hits.distances]
        best = sorted(zip(distances, pool.ids, count(), strict=False))[:k]
        effort = Effort.of_shares([hits.effort for hits in shares])
        points = pool.taken([hit[2] for hit in best])
        return cls(points, [hit[0] for hit in best], effort, shares[0].metric)

    @property
    def scores(self) -> list[float]:
        """Higher is better: the cosine under that metric, and else minus the distance."""
        origin = 1.0 if self.metric == "cosine" else 0.0
        return [origin - distance for distance in self.distances]

    def taken(self, places: Sequence[int]) -> "Hits":
        distances = [self.distances[place] for place in places]
        return Hits(self.points.taken(places), distances, self.effort, self.metric)

    def within(self, max_distance: float | None) -> "Hits":
        if max_distance is None:
            return self
        return self.taken([i for i, each in enumerate(self.distances) if each <= max_distance])
