"""The centred and rescaled space that hashes, sketches and codes live in. See native/space.hpp."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..kernels import Reals, Vectors
from ..lsh.settings import METRICS, padded

ROTATION_ROUNDS = 3
STRAY = 10  # a point this many times further out than the median one does not move the centre


def rotation_signs(size: int, rng: Generator) -> Vectors:
    signs: Vectors = rng.choice(np.array([-1, 1], np.float32), (ROTATION_ROUNDS, size))
    return signs * np.float32(size**-0.5)


def as_measured(sample: Vectors, metric: str) -> Reals:
    """The points between which the metric is a distance: unit vectors for cosine."""
    points = sample.astype(np.float64)
    if metric == "cosine":
        points /= _lengths(points)[:, None]
    return points


def _lengths(points: Reals) -> Reals:
    lengths: Reals = np.sqrt(np.einsum("ij,ij->i", points, points))
    return lengths


def fit_frame(points: Reals) -> tuple[Reals, float]:
    """The mean of the points that are not strays, and their typical distance from it."""
    if not len(points):
        return np.zeros(points.shape[1]), 1.0
    rough = np.median(points[:: 1 + len(points) // 64], axis=0)
    away = _lengths(points - rough)
    usual = np.median(away[away > 0]) if away.any() else 0.0
    centre = np.mean(points, axis=0, where=(away <= STRAY * usual)[:, None])
    return centre, float(usual or np.linalg.norm(centre) or 1.0)


@dataclass(frozen=True)
class Space:
    metric_code: int
    dim: int
    padded: int
    centre: Reals
    unit: float
    signs: Vectors

    @classmethod
    def around(cls, centre: Reals, unit: float, metric: str, rng: Generator) -> "Space":
        dim = len(centre)
        signs = rotation_signs(padded(dim), rng)
        return cls(METRICS.index(metric), dim, padded(dim), centre, unit, signs)
