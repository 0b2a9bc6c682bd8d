"""Brute force in NumPy, which every recall here is measured against."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

BLOCK = 1 << 24  # distances held at once


def _prepared(vectors: Array, metric: str) -> Array:
    wide = vectors.astype(np.float64)
    return wide / np.linalg.norm(wide, axis=-1, keepdims=True) if metric == "cosine" else wide


def distances_to(points: Array, query: Array, metric: str) -> Array:
    """From one query to each point, by the definition."""
    x, q = _prepared(points, metric), _prepared(query, metric)
    if metric == "dot":
        distances = -(x * q).sum(axis=-1)
    elif metric == "cosine":  # equal to 1 - cos, and does not cancel
        distances = ((x - q) ** 2).sum(axis=-1) / 2
    else:
        distances = np.linalg.norm(x - q, 1 if metric == "l1" else 2, axis=-1)
    return np.asarray(distances)


def _orderings(points: Array, queries: Array, metric: str) -> Iterator[Array]:
    """For blocks of queries, numbers that order the points as their distances do."""
    if metric == "l1":
        yield from (np.abs(points - query).sum(axis=1, dtype=float)[None] for query in queries)
        return
    x, q = _prepared(points, metric), _prepared(queries, metric)
    halves = 0.0
    if metric != "dot":
        middle = np.median(x[:: 1 + len(x) // 100], axis=0)  # so that an offset does not cancel
        x -= middle
        q -= middle
        halves = np.einsum("ij,ij->i", x, x) / 2
    for block in np.array_split(q, min(len(q), 1 + len(q) * len(x) // BLOCK)):
        yield halves - block @ x.T


def nearest_distances(points: Array, queries: Array, metric: str, k: int) -> Array:
    """[query, k]: the distances of the true neighbours, nearest first."""
    k = min(k, len(points))
    blocks = _orderings(points, queries, metric)
    rows = np.vstack([np.argpartition(block, k - 1, axis=1)[:, :k].copy() for block in blocks])
    return np.sort([distances_to(points[r], q, metric) for r, q in zip(rows, queries, strict=True)])


def recall(points: Array, queries: Array, metric: str, truth: Array, rows: Array) -> float:
    """The mean share of the true neighbours among `rows`. A point as near as the k-th counts."""
    k: int = min(rows.shape[1], truth.shape[1])
    right = 0
    for query, kth, found in zip(queries, truth[:, k - 1], rows.astype(np.int64), strict=True):
        distances = distances_to(points[np.unique(found[found >= 0])], query, metric)
        right += int(np.sum(distances <= kth + 1e-9 * abs(kth)))
    return right / (k * len(queries))


def grader(points: Array, queries: Array, metric: str, k: int) -> Callable[[Array], float]:
    """Gives the recall of answers of up to k rows a query."""
    return partial(recall, points, queries, metric, nearest_distances(points, queries, metric, k))
