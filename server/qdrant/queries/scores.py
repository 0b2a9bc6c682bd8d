"""How each kind of ranking's distances become Qdrant's scores, and a threshold a distance."""

import math
from collections.abc import Iterable

from ....database.query.ranking.by_order import ByField
from ....database.state.vectors.spaces import MultiSpace, Space, SparseSpace
from ..spaces import DISTANCES, Distance


class Rooted(Distance):
    """MaxSim under `Euclid` adds up squared distances, and the score is the root of their sum."""

    def scores(self, distances: Iterable[float]) -> list[float]:
        return [*map(math.sqrt, distances)]

    def beating(self, score: float) -> float:
        """The distance just under the score's square."""
        return math.nextafter(score * abs(score), -math.inf)


class Combined(Distance):
    """The scale of a fusion or a formula."""

    def beating(self, score: float) -> float:
        """Here Qdrant also keeps a score that equals the threshold."""
        return -score


class Unscored(Distance):
    """The scale of a ranking that only orders points. `sign * distance` is the `order_value`."""

    def scores(self, distances: Iterable[float]) -> list[float]:
        """Every score is 1."""
        return [1.0 for _ in distances]

    def beating(self, score: float) -> float:
        return math.inf


HIGHEST_FIRST = DISTANCES["dot"]
ROOTED = Rooted("Euclid", 0.0, 1)
COMBINED = Combined("", 0.0, -1)
UNSCORED = Unscored("", 0.0, 0)


def scale_of(space: Space) -> Distance:
    if isinstance(space, SparseSpace):
        return HIGHEST_FIRST
    if isinstance(space, MultiSpace) and space.metric != "l1":
        return ROOTED if space.metric == "l2" else HIGHEST_FIRST
    return DISTANCES[space.metric]


def order_scale(order: ByField) -> Distance:
    return Unscored("", 0.0, -1 if order.descending else 1)
