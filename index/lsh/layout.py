"""What a build fixes: the settings in force, the centre, and the hash functions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..kernels import Encoder, Reals, Rows, Uints, Vectors, native
from ..memory import zeros
from ..vectors.space import Space, fit_centre, metric_points
from ..vectors.store import Progress, VectorStore
from .families import GROUP, family_of
from .projections import Projector, distortion, draw_projector
from .settings import ResolvedSettings, Settings
from .stopping_rule import ProbeSchedule, probe_schedule
from .tables import ROWS_PAD

SAMPLE = 2048  # the mean of this many is within about 2% of a residual's length of the true one


@dataclass(frozen=True)
class Hasher:
    """The hash functions of all tables, in the form that native/lsh/hash.hpp reads."""

    projector: Projector
    tables: int
    hashes: int
    polytope_dim: int
    signs: Uints | None  # these three as in HashParameters
    matrix: Vectors | None
    shifts: Vectors | None
    width: float  # p-stable, in units of the space; else 0
    multipliers: Uints  # join the cells of a table's hashes into a bucket
    directory_bits: int


def _multipliers(resolved: ResolvedSettings, rng: Generator) -> Uints:
    """Numbers the buckets directly where the directory has room for all, else hashes them."""
    cells, bits = 2 * resolved.polytope_dim, resolved.directory_bits
    if resolved.family != "p-stable" and cells**resolved.hashes <= 1 << bits:
        return np.array([cells**j << 32 - bits for j in range(resolved.hashes)], np.uint32)
    return rng.integers(1 << 32, size=resolved.hashes, dtype=np.uint32) | np.uint32(1)


def _usual_width(points: Reals, metric: str, unit: float) -> float:
    """Twice the median distance between points, at which a p-stable hash splits about half."""
    order = 1 if metric == "l1" else 2
    apart = np.linalg.norm(points[1:] - points[:-1], order, axis=1)
    width = 2 * float(np.median(apart[apart > 0])) if apart.any() else unit
    return min(max(width, 1e-30), 1e30)


@dataclass(frozen=True)
class Layout:
    """How vectors become codes, sketches and buckets. It holds until the next build."""

    resolved: ResolvedSettings
    width: float | None  # p-stable, in the data's units
    fitted_to: int  # how many points there were
    space: Space
    hasher: Hasher

    @classmethod
    def fit(cls, asked: Settings, metric: str, vectors: Vectors, rows: Rows) -> "Layout":
        """Chooses the settings, centre and width from a sample of the given rows of `vectors`."""
        resolved = asked.resolve(vectors.shape[1], metric, len(rows))
        chosen = np.random.default_rng(resolved.seed).choice(rows, min(len(rows), SAMPLE), False)
        sample = metric_points(vectors[chosen], metric)
        centre, unit = fit_centre(sample)
        width = None
        if resolved.family == "p-stable":
            width = asked.width or _usual_width(sample, metric, unit)
        return cls.draw(resolved, centre, unit, width, len(rows))

    @classmethod
    def draw(
        cls,
        resolved: ResolvedSettings,
        centre: Reals,
        unit: float,
        width: float | None,
        fitted_to: int,
    ) -> "Layout":
        """Draws the rotation and hashes from the seed, so equal arguments give an equal layout."""
        # The constant keeps these numbers apart from data that a user made from the same seed.
        rng = np.random.default_rng([resolved.seed, 0x0B7A0B1E])
        space = Space.around(centre, unit, resolved.metric, rng)
        projector = draw_projector(resolved, rng)
        drawn = family_of(resolved).draw(resolved, projector.outputs, rng)
        hasher = Hasher(
            projector=projector,
            tables=resolved.tables,
            hashes=resolved.hashes,
            polytope_dim=resolved.polytope_dim,
            signs=drawn.signs,
            matrix=drawn.matrix,
            shifts=drawn.shifts,
            width=min(max(width / unit, 1e-30), 1e30) if width else 0.0,
            multipliers=_multipliers(resolved, rng),
            directory_bits=resolved.directory_bits,
        )
        return cls(resolved, width, fitted_to, space, hasher)

    def thinned(self, tables: int) -> "Layout":
        """With only the first so many tables, which need a Hadamard rotation if they are fewer."""
        if tables == self.resolved.tables or self.hasher.signs is None:
            return self
        signs = self.hasher.signs[: -(-tables * self.resolved.hashes // GROUP)]
        hasher = replace(self.hasher, tables=tables, signs=signs)
        return replace(self, resolved=replace(self.resolved, tables=tables), hasher=hasher)

    @cached_property
    def schedule(self) -> ProbeSchedule:
        resolved = self.resolved
        return probe_schedule(
            family_of(resolved), resolved.tables, resolved.hashes, distortion(resolved)
        )

    @cached_property
    def encoder(self) -> Encoder:
        return native.Encoder(self.space, self.hasher)

    def encode(
        self, store: VectorStore, stop: int, threads: int, progress: Progress | None = None
    ) -> tuple[VectorStore, Uints]:
        """Encodes and hashes the rows of `store` that are not encoded yet, up to `stop`.

        Returns the new store, and those rows' buckets: table after table, then ROWS_PAD values.
        """
        buckets = zeros((self.resolved.tables * (stop - store.rows) + ROWS_PAD,), np.uint32)
        cosine = self.resolved.metric == "cosine"
        return store.encoded(stop, self.encoder, buckets, threads, progress, cosine), buckets

    @property
    def settings(self) -> Settings:
        """The settings in force. Asking for them gives this layout again."""
        resolved = self.resolved
        return Settings(
            tables=resolved.tables,
            hashes=resolved.hashes,
            polytope_dim=resolved.polytope_dim if resolved.family == "cross-polytope" else None,
            family=resolved.family,
            rotation=resolved.rotation,
            projection=resolved.projection,
            projection_dim=None if resolved.projection == "none" else resolved.projection_dim,
            width=self.width,
            seed=resolved.seed,
        )
