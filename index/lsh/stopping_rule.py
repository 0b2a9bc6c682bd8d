"""The table that turns a recall into work: thresholds, their cost, and what they find."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..kernels import Vectors
from .families import Family

LEVELS = 80  # these two as in native/ladder.hpp
SEPARATIONS = 256
PROBES = 4 * 2 ** (np.arange(LEVELS) / 4)  # over all tables; four levels double them


@dataclass(frozen=True)
class Ladder:
    thresholds: Vectors
    probes: Vectors
    chances: Vectors


@lru_cache(maxsize=64)
def ladder_for(family: Family, tables: int, hashes: int, distortion: float) -> Ladder:
    thresholds, probes = family.thresholds(hashes, PROBES / tables)
    grid = np.linspace(0, 2, SEPARATIONS + 1)
    found = 1 - (1 - family.chances(hashes, grid, thresholds).clip(0, 1)) ** tables
    if distortion:  # all tables share the projection's error, so average after joining them
        errors, weights = np.polynomial.hermite_e.hermegauss(15)
        moved = np.array([family.distorted(grid, math.sqrt(distortion) * e) for e in errors])
        found = np.stack([weights @ np.interp(moved, grid, level) for level in found.T], axis=1)
        found /= weights.sum()
    return Ladder(
        thresholds.astype(np.float32),
        (probes * tables).astype(np.float32),
        np.ascontiguousarray(found.clip(1e-12), np.float32),  # denormals are slow on some CPUs
    )
