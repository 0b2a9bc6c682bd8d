"""Maximal marginal relevance: picks hits that are near the query and far from each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.deadlines import checkpoint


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
