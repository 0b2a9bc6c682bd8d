"""Ranked lists: what a search gives, and what every later stage takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

from ...index.results import PLANS
from ..data.points import Points
from ..runtime.answer_room import SMALL_ANSWER

LOOP_HITS = 128  # handling more than this takes longer than a hop to a thread


@dataclass(slots=True)
class Effort:
    """The work behind some hits: the `stats` of an answer."""

    plan: str
    probes: int
    candidates: int
    expected_recall: float

    @classmethod
    def of_shares(cls, efforts: Sequence["Effort"]) -> "Effort":
        """The least exact plan, the sum of the work, and the mean recall: ids spread evenly."""
        return cls(
            min([effort.plan for effort in efforts], key=PLANS.index),
            sum([effort.probes for effort in efforts]),
            sum([effort.candidates for effort in efforts]),
            sum([effort.expected_recall for effort in efforts]) / len(efforts),
        )


@dataclass(slots=True)
class Hits:
    """Points, best first, with equal distances in the order of their ids."""

    points: Points
    distances: list[float]
    effort: Effort

    @classmethod
    def merged(cls, shares: Sequence["Hits"], k: int) -> "Hits":
        """The best `k` of one query's hits in every share."""
        if len(shares) == 1:
            return shares[0]
        pool = Points.joined([hits.points for hits in shares])
        distances = [distance for hits in shares for distance in hits.distances]
        best = sorted(zip(distances, pool.ids, count(), strict=False))[:k]
        effort = Effort.of_shares([hits.effort for hits in shares])
        return cls(pool.taken([hit[2] for hit in best]), [hit[0] for hit in best], effort)

    @property
    def is_small(self) -> bool:
        """Whether they can be written out on the event loop."""
        points = self.points
        few = len(points.ids) <= LOOP_HITS and not points.vectors
        return few and points.json_bytes <= SMALL_ANSWER

    def taken(self, places: Sequence[int]) -> "Hits":
        """Those at these positions, in this order."""
        distances = [self.distances[place] for place in places]
        return Hits(self.points.taken(places), distances, self.effort)
