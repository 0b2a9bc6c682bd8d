"""The centred, rescaled and rotated space in which vectors are hashed, sketched and coded.

What is left of a vector there is called its residual. See native/quantize/space.hpp.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..kernels import Reals, Vectors

METRICS = ("cosine", "l2", "dot", "l1")  # as in native/simd/distance.hpp
ROTATION_ROUNDS = 3  # as in native/simd/hadamard.hpp
LEAST_PADDED = 512  # a sketch takes 448 rotated coordinates, however few the data has
STRAY = 10  # a point this many times further out than the median one does not move the centre


def padded(dim: int) -> int:
    """The size at which vectors of `dim` values are rotated."""
    return max(LEAST_PADDED, 1 << (dim - 1).bit_length())


def rotation_signs(size: int, rng: Generator) -> Vectors:
    """The random diagonals of a Hadamard rotation, scaled so that it keeps lengths."""
    signs: Vectors = rng.choice(np.array([-1, 1], np.float32), (ROTATION_ROUNDS, size))
    return signs * np.float32(size**-0.5)


def metric_points(sample: Vectors, metric: str) -> Reals:
    """The points between which the metric is a distance: for cosine, the nonzero at length 1."""
    points = sample.astype(np.float64)
    if metric == "cosine":
        points = points[points.any(axis=1)]
        points /= _lengths(points)[:, None]
    return points


def _lengths(points: Reals) -> Reals:
    lengths: Reals = np.sqrt(np.einsum("ij,ij->i", points, points))
    return lengths


def fit_centre(points: Reals) -> tuple[Reals, float]:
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
    """The map from a vector to its residual: subtract `centre`, divide by `unit`, and rotate."""

    metric_code: int  # a place in METRICS
    dim: int
    padded: int
    centre: Reals
    unit: float  # the length of a typical residual, which becomes 1
    signs: Vectors  # of the rotation

    @classmethod
    def around(cls, centre: Reals, unit: float, metric: str, rng: Generator) -> "Space":
        """The space with this centre and unit, and a rotation drawn from `rng`."""
        dim = len(centre)
        signs = rotation_signs(padded(dim), rng)
        return cls(METRICS.index(metric), dim, padded(dim), centre, unit, signs)
