"""Maximal marginal relevance: picks hits that are near the query and far from each other."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..data.points import IDS_ONLY, Include
from ..data.schema import VectorSpace
from ..errors import ApiError
from ..limits import MAX_HITS
from ..runtime.deadlines import checkpoint
from ..runtime.threads import READING, on
from .hits import Hits
from .lookup import Get
from .nearest import QueryOptions
from .plan import Version


class Diversity(NamedTuple):
    """The stage that picks a search's hits from among its best `candidates`."""

    weight: float  # from 0, for the nearest, to 1, for the most unlike each other
    candidates: int

    async def choose(
        self,
        version: Version,
        space: VectorSpace,
        search: Callable[[QueryOptions], Awaitable[Hits]],
        options: QueryOptions,
        offset: int,
    ) -> Hits:
        """The `k` picks after the first `offset`, as bare ids."""
        among, picks = min(self.candidates, version.count), offset + options.k
        if among * min(among, picks) > MAX_HITS:
            raise ApiError("limit_exceeded", f"mmr would compare over {MAX_HITS:,} pairs")
        hits = await search(options._replace(k=max(1, among), include=IDS_ONLY))
        found = await Get(hits.points.ids, Include(vectors=(space.name,))).answer(version)
        vectors = space.unpacked(list(filter(None, found.vectors[space.name])))
        order = await on(
            READING, diverse, vectors, hits.distances, space.metric, self.weight, picks
        )
        return hits.taken(order[offset:])


def diverse(
    vectors: NDArray[np.float32],
    distances: Sequence[float],
    metric: str,
    diversity: float,
    count: int,
) -> list[int]:
    """The positions of `count` candidates, which are given nearest first, in the order picked.

    Each pick has the least (1 − diversity) · d(query) − diversity · d(nearest earlier pick).
    As in Qdrant, d is the square of a Euclidean distance.
    """
    points = vectors.astype(np.float64)
    if metric == "cosine":
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    cost = (1 - diversity) * np.array(distances) ** (2 if metric == "l2" else 1)
    apart = np.full(len(points), np.inf)
    picks = [0] if distances else []
    while len(picks) < min(count, len(points)):
        checkpoint()
        cost[picks[-1]] = np.inf
        np.minimum(apart, _distances(points, points[picks[-1]], metric), out=apart)
        picks.append(int(np.argmin(cost - diversity * apart)))
    return picks


def _distances(points: NDArray[np.float64], other: NDArray[np.float64], metric: str) -> Any:
    """Up to a constant, which changes no pick."""
    if metric in ("cosine", "dot"):
        return -np.vecdot(points, other)
    return np.sum(np.abs(points - other) ** (2 if metric == "l2" else 1), axis=1)
