"""The table that turns a recall into work, for native/lsh/stopping_rule.hpp.

A query probes every bucket whose score reaches a threshold, and lowers the threshold until it would
have found enough. The thresholds that it can choose from are numbered by depth.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..kernels import Vectors
from .families import Family

DEPTHS = 96  # as in the kernel; the deepest is about 14 million probes
SEPARATIONS = 256  # steps from 0 to 2, as in the kernel
PROBES = 2 ** (np.arange(DEPTHS) / 4)  # over all tables; four depths double them


@dataclass(frozen=True)
class ProbeSchedule:
    """For each depth: its threshold, its cost in probes, and its chance of finding a point."""

    thresholds: Vectors  # [depth], falling
    probes: Vectors  # [depth]: how many buckets reach the threshold, on average
    chances: Vectors  # [separation, depth]: that some table finds such a point


@lru_cache(maxsize=64)
def probe_schedule(family: Family, tables: int, hashes: int, distortion: float) -> ProbeSchedule:
    """Works out the schedule for such tables. `distortion` is the projection's variance."""
    thresholds, probes = family.thresholds(hashes, PROBES / tables)
    grid = np.linspace(0, 2, SEPARATIONS + 1)
    found = 1 - (1 - family.chances(hashes, grid, thresholds).clip(0, 1)) ** tables
    if distortion:  # all tables share the projection's error, so average after joining them
        errors, weights = np.polynomial.hermite_e.hermegauss(15)
        moved = np.array([family.distorted(grid, math.sqrt(distortion) * e) for e in errors])
        found = np.stack([weights @ np.interp(moved, grid, depth) for depth in found.T], axis=1)
        found /= weights.sum()
    return ProbeSchedule(
        thresholds.astype(np.float32),
        (probes * tables).astype(np.float32),
        np.ascontiguousarray(found.clip(1e-12), np.float32),  # denormals are slow on some CPUs
    )
