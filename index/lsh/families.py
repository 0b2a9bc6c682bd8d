"""The hash families: the random numbers that each needs, and the chances that follow from them.

A family places a pair of points by one number, their separation, from 0 to 2. See
native/lsh/separation.hpp.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..kernels import Reals, Uints, Vectors
from .settings import ResolvedSettings

GROUP = 32  # hashes worked out together, as in native/lsh/hadamard_lift.hpp
SCORE_UNIT = 2048  # a standard deviation of a coordinate, as in native/lsh/hash.hpp
QUANTILES = 1 << 10  # values that an entry of a discrete matrix can take

_GRID = np.linspace(-9, 9, 3601)
_LOG_CDF = np.log([math.erfc(-z / math.sqrt(2)) / 2 for z in _GRID])


def normal_cdf(z: ArrayLike) -> Reals:
    """The chance that a standard normal variable is below each `z`, from a table."""
    chances: Reals = np.exp(np.interp(np.asarray(z, float), _GRID, _LOG_CDF))
    return chances


@dataclass(frozen=True)
class HashParameters:
    """The random numbers that define the hashes of all tables. A family uses only some."""

    signs: Uints | None = None  # rotation hadamard: [group, input], one bit for each hash
    matrix: Vectors | None = None  # the other rotations: [input, output]
    shifts: Vectors | None = None  # p-stable: each hash's offset, in widths


class Family(Hashable, Protocol):
    """A kind of hash function, with the theory that the stopping rule needs of it."""

    def draw(self, resolved: ResolvedSettings, inputs: int, rng: Generator) -> HashParameters:
        """Draws every hash of an index, for projected vectors of `inputs` values."""

    def collision(self, separation: float) -> float:
        """The chance that one hash puts a pair in the same cell."""

    def thresholds(self, hashes: int, probes: Reals) -> tuple[Reals, Reals]:
        """Scores that about so many buckets of a table reach, and how many do on average."""

    def chances(self, hashes: int, separations: Reals, thresholds: Reals) -> Reals:
        """[separation, threshold]: the chance that one table's probes find such a point."""

    def distorted(self, separations: Reals, error: float) -> Reals:
        """The separations after a projection errs by `error`, in the terms of `distortion`."""


def _dense(resolved: ResolvedSettings, size: tuple[int, int], rng: Generator) -> Vectors:
    """Independent normal entries, or Cauchy ones for l1."""
    cauchy = resolved.metric == "l1"
    if resolved.rotation == "gaussian":
        if cauchy:
            return rng.standard_cauchy(size).astype(np.float32)
        return rng.standard_normal(size, np.float32)
    shares = (np.arange(QUANTILES) + 0.5) / QUANTILES
    values = np.tan(np.pi * (shares - 0.5)) if cauchy else [*map(NormalDist().inv_cdf, shares)]
    return np.array(values, np.float32)[rng.integers(QUANTILES, size=size, dtype=np.int16)]


@dataclass(frozen=True)
class CrossPolytope:
    """Hashes a direction to the position and sign of the largest of `dim` random coordinates.

    With one coordinate it is the hyperplane family. Separation is the chord between directions.
    """

    dim: int

    def draw(self, resolved: ResolvedSettings, inputs: int, rng: Generator) -> HashParameters:
        """Sign bits for the Hadamard rotation, or else a dense matrix."""
        groups = -(-resolved.tables * resolved.hashes // GROUP)
        if resolved.rotation == "hadamard":
            return HashParameters(
                signs=rng.integers(1 << GROUP, size=(groups, inputs), dtype=np.uint32)
            )
        return HashParameters(matrix=_dense(resolved, (inputs, groups * self.dim * GROUP), rng))

    def collision(self, separation: float) -> float:
        """The chance that a pair has the same largest coordinate, by numerical integration."""
        # Some coordinate is (a, b) for the pair, and each other one lies inside both magnitudes.
        cosine = min(max(1 - separation**2 / 2, -1 + 1e-12), 1 - 1e-12)
        sine = math.sqrt(1 - cosine**2)
        step = 0.04
        a = np.arange(step / 2, 6, step)[:, None]
        noise = np.arange(step / 2 - 6, 6, step)
        b = cosine * a + sine * noise
        weight = np.exp(-(a**2 + noise**2) / 2) * step**2 / (2 * np.pi) * (b > 0)
        nodes, shares = np.polynomial.legendre.leggauss(32)
        x, b = a[..., None] * nodes, np.abs(b)[..., None]
        within = normal_cdf((b - cosine * x) / sine) - normal_cdf((-b - cosine * x) / sine)
        inside = (within * np.exp(-(x**2) / 2)) @ shares * a / math.sqrt(2 * np.pi)
        return float(min(2 * self.dim * np.sum(weight * inside ** (self.dim - 1)), 1))

    def thresholds(self, hashes: int, probes: Reals) -> tuple[Reals, Reals]:
        """The normal quantiles that `probes` buckets of a table reach, and how many do."""
        buckets = float(2 * self.dim) ** hashes  # each has a score that is N(0, hashes)
        shares = np.minimum(probes / buckets, 1 - 1e-9)
        scores = [-math.sqrt(hashes) * NormalDist().inv_cdf(share) for share in shares]
        return np.round(np.array(scores) * SCORE_UNIT), shares * buckets

    def chances(self, hashes: int, separations: Reals, thresholds: Reals) -> Reals:
        """[separation, threshold]: the chance that such a point's bucket reaches the threshold."""
        # The point's bucket scores cos θ · ΣM + sin θ · N(0, hashes), M being a hash's peak.
        peaks, shares = self._summed_peaks(hashes)
        cosine = (1 - separations**2 / 2)[:, None, None]
        spread = np.sqrt(hashes * (1 - cosine**2)) + 1e-9
        lead = cosine * peaks - thresholds[:, None] / SCORE_UNIT
        return normal_cdf(lead / spread) @ shares

    def _summed_peaks(self, hashes: int) -> tuple[Reals, Reals]:
        """The sum of `hashes` maxima of `dim` absolute normals, as 32 values and their chances."""
        step = 0.02
        one = np.diff((2 * normal_cdf(np.arange(0, 8, step)) - 1).clip(0) ** self.dim)
        size = len(one) * hashes
        total = np.fft.irfft(np.fft.rfft(one, size) ** hashes, size).clip(0)
        values = (np.arange(size) + hashes / 2) * step
        likely = np.flatnonzero(total > 1e-6 * total.max())
        parts = np.array_split(likely, min(32, len(likely)))
        means = [np.average(values[part], weights=total[part]) for part in parts]
        shares = np.array([total[part].sum() for part in parts]) / total[likely].sum()
        return np.array(means), shares

    def distorted(self, separations: Reals, error: float) -> Reals:
        """The chords after `error` is added to the Fisher transform of their cosines."""
        cosines = (1 - separations**2 / 2).clip(-1 + 1e-15, 1 - 1e-15)
        chords: Reals = np.sqrt(2 - 2 * np.tanh(np.arctanh(cosines) + error))
        return chords


@dataclass(frozen=True)
class PStable:
    """Hashes a vector to an interval of one width on a random line: Cauchy for l1, else normal.

    Separation is 2s / (1 + s), where s is the distance in widths.
    """

    cauchy: bool

    STEPS = 256  # a neighbouring cell's cost, its squared distance, is counted in 256ths
    DEEPEST = 2 * STEPS  # no probe costs more

    @staticmethod
    def separation(widths: float) -> float:
        """The separation of two points that lie so many widths apart."""
        return 2 * widths / (1 + widths)

    def draw(self, resolved: ResolvedSettings, inputs: int, rng: Generator) -> HashParameters:
        count = resolved.tables * resolved.hashes
        return HashParameters(
            matrix=_dense(resolved, (inputs, count), rng), shifts=rng.random(count, np.float32)
        )

    def collision(self, separation: float) -> float:
        """The chance that a pair falls in the same interval, in closed form."""
        ratio = max(2 - separation, 1e-9) / max(separation, 1e-9)  # w over the distance
        if self.cauchy:
            return (2 * math.atan(ratio) - math.log1p(ratio**2) / ratio) / math.pi
        tail = math.sqrt(2 / math.pi) * math.expm1(-(ratio**2) / 2) / ratio
        return math.erf(ratio / math.sqrt(2)) + tail

    def thresholds(self, hashes: int, probes: Reals) -> tuple[Reals, Reals]:
        """The scores that about `probes` buckets of a table reach, and how many do."""
        cells = np.r_[1, 2 * np.diff(np.sqrt(np.linspace(0, 1, self.STEPS + 1)))]
        buckets = np.ones(1)
        for _ in range(hashes):
            buckets = np.convolve(buckets, cells)[: self.DEEPEST]
        reached = buckets.cumsum()
        costs = np.searchsorted(reached, probes).clip(max=len(reached) - 1)
        scores = -costs * (SCORE_UNIT // self.STEPS) - hashes * (costs > 0)  # a step costs 1 more
        return scores.astype(float), reached[costs]

    def chances(self, hashes: int, separations: Reals, thresholds: Reals) -> Reals:
        """[separation, threshold]: the chance that such a point's bucket reaches the threshold."""
        widths = (separations / np.maximum(2 - separations, 1e-9)).clip(1e-9)[:, None]
        edges = np.linspace(0, 1, self.STEPS + 1) ** 0.5  # the query's distance from a cell's edge
        away = (edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(8) + 0.5) / 8).ravel()
        crossing = self._cdf((1 + away) / widths) - self._cdf(away / widths)
        beside = 2 * crossing.reshape(len(widths), self.STEPS, -1).mean(axis=2) * np.diff(edges)
        own = np.array([self.collision(separation) for separation in separations])[:, None]
        size = 2 * self.DEEPEST
        one, total = np.fft.rfft(np.hstack([own, beside]), size), np.ones((len(widths), 1))
        for _ in range(hashes):
            total = np.fft.irfft(np.fft.rfft(total, size) * one, size)[:, : self.DEEPEST]
        costs = (-thresholds - hashes).clip(0).astype(int) // (SCORE_UNIT // self.STEPS)
        found: Reals = total.cumsum(axis=1)[:, costs]
        return found

    def _cdf(self, z: Reals) -> Reals:
        return 0.5 + np.arctan(z) / np.pi if self.cauchy else normal_cdf(z)

    def distorted(self, separations: Reals, error: float) -> Reals:
        """The separations after their distances are multiplied by exp(error / √2)."""
        stretched = separations * math.exp(error / math.sqrt(2))
        return 2 * stretched / (2 - separations + stretched)


def family_of(resolved: ResolvedSettings) -> Family:
    if resolved.family == "p-stable":
        return PStable(cauchy=resolved.metric == "l1")
    return CrossPolytope(resolved.polytope_dim)
