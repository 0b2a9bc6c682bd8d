"""The random instance of the (R, c) problem. The tests use it too."""

import numpy as np

from .truth import Array


def _unit(vectors: Array, order: int = 2) -> Array:
    scaled: Array = vectors / np.linalg.norm(vectors, order, axis=1, keepdims=True)
    return scaled


def planted(count: int, dim: int, queries: int, metric: str, radius: float) -> tuple[Array, Array]:
    """Random unit vectors, and for each of the first few a query just within `radius` of it."""
    rng = np.random.default_rng(0)
    points = _unit(rng.standard_normal((count, dim), np.float32))
    own, away = points[:queries], rng.standard_normal((queries, dim))
    radius *= 1 - 1e-5
    if metric == "cosine":
        across = _unit(away - own * np.sum(own * away, axis=1, keepdims=True))
        return points, (1 - radius) * own + np.sqrt(radius * (2 - radius)) * across
    return points, own + radius * _unit(away, 1 if metric == "l1" else 2)
