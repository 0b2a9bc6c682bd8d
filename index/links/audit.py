"""How thorough an audit must be, for native/links/audit.hpp.

A round of the audit catches each neighbour that the walk missed with some chance. If it catches
any, another round follows; if none, the query ends and the rest stay missed. Nothing is assumed of
the links, so the walk may have missed any number m of the best k. Then, on average,

    E(m) = m P(0 of m) + Σ P(c of m) E(m − c), for c from 1 to m,

stay missed. Points that lie close together tend to be caught together, so P is beta-binomial: the
catches of any two have a given correlation. At 0 that is the binomial, and at 1 all or none.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..kernels import Reals, Vectors

RANKS = 128  # as in the kernel; a larger k loses a smaller share, so it counts as this one
LEVELS = 128  # as in the kernel
NEAREST = 4  # as in native/links/graph.hpp
ESCAPES = 2 ** (-np.arange(1, LEVELS + 1) / 12)  # from 0.94 to 0.0006


@dataclass(frozen=True)
class AuditTable:
    """What an audit loses at each level of thoroughness."""

    escapes: Vectors  # [level], falling: the chance that a round does not catch a point
    losses: Vectors  # [k - 1, level]: the greatest E(m) / k for any m up to k


@lru_cache(maxsize=64)
def audit_table(near: float, beyond: float) -> AuditTable:
    """Works out the table for correlations that are above 0 and below 1.

    A point's correlation is at most `near` with its NEAREST - 1 nearest, `beyond` with the rest.
    """
    missed = np.zeros((RANKS + 1, LEVELS))  # E(m)
    missed[1] = ESCAPES
    for m in range(2, RANKS + 1):
        caught = _beta_binomial(m, beyond + (near - beyond) * min((NEAREST - 1) / (m - 1), 1))
        missed[m] = m * caught[0] + np.sum(caught[1:] * missed[m - 1 :: -1], axis=0)
    losses = np.maximum.accumulate(missed[1:]) / np.arange(1, RANKS + 1)[:, None]
    return AuditTable(ESCAPES.astype(np.float32), losses.clip(1e-12).astype(np.float32))


def _beta_binomial(m: int, correlation: float) -> Reals:
    """[c, level]: the chance that c of m points are caught."""
    weight, c = 1 / correlation - 1, np.arange(m)[:, None]
    hit, miss = weight * (1 - ESCAPES) + c, weight * ESCAPES + c
    none = np.prod(miss / (weight + c), axis=0)
    chances: Reals = np.cumprod([none, *((m - c) * hit / ((c + 1) * miss[::-1]))], axis=0)
    return chances
