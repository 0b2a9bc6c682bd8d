"""What a build fixes: the settings in force, the centre, and the hash functions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..kernels import Encoder, Reals, Rows, Uints, Vectors, native
from ..vectors.space import Space, as_measured, fit_frame
from .families import family_of
from .projections import Projection, distortion, draw_projection
from .settings import Settings, Shape
from .stopping_rule import Ladder, ladder_for

SAMPLE = 2048  # the mean of this many is within about 2% of a residual's length of the true one


@dataclass(frozen=True)
class Hasher:
    """See native/hash.hpp."""

    projection: Projection
    tables: int
    hashes: int
    polytope_dim: int
    signs: Uints | None
    matrix: Vectors | None
    shifts: Vectors | None
    width: float
    multipliers: Uints
    directory_bits: int


def _multipliers(shape: Shape, rng: Generator) -> Uints:
    """Numbers the buckets directly where the directory has room for all, else hashes them."""
    cells, bits = 2 * shape.polytope_dim, shape.directory_bits
    if shape.family != "p-stable" and cells**shape.hashes <= 1 << bits:
        return np.array([cells**j << 32 - bits for j in range(shape.hashes)], np.uint32)
    return rng.integers(1 << 32, size=shape.hashes, dtype=np.uint32) | np.uint32(1)


def _usual_width(points: Reals, metric: str, unit: float) -> float:
    """Twice the median distance between points, at which a p-stable hash splits about half."""
    order = 1 if metric == "l1" else 2
    apart = np.linalg.norm(points[1:] - points[:-1], order, axis=1)
    width = 2 * float(np.median(apart[apart > 0])) if apart.any() else unit
    return min(max(width, 1e-30), 1e30)


@dataclass(frozen=True)
class Layout:
    shape: Shape
    width: float | None  # p-stable, in the data's units
    fitted_to: int  # how many points there were
    space: Space
    hasher: Hasher

    @classmethod
    def fit(cls, asked: Settings, metric: str, vectors: Vectors, rows: Rows) -> "Layout":
        """For the given rows of `vectors`."""
        shape = asked.shape(vectors.shape[1], metric, len(rows))
        chosen = np.random.default_rng(shape.seed).choice(rows, min(len(rows), SAMPLE), False)
        sample = as_measured(vectors[chosen], metric)
        centre, unit = fit_frame(sample)
        width = None
        if shape.family == "p-stable":
            width = asked.width or _usual_width(sample, metric, unit)
        return cls.draw(shape, centre, unit, width, len(rows))

    @classmethod
    def draw(
        cls, shape: Shape, centre: Reals, unit: float, width: float | None, fitted_to: int
    ) -> "Layout":
        # The constant keeps these numbers apart from data that a user made from the same seed.
        rng = np.random.default_rng([shape.seed, 0x0B7A0B1E])
        space = Space.around(centre, unit, shape.metric, rng)
        projection = draw_projection(shape, rng)
        lift = family_of(shape).draw(shape, projection.outputs, rng)
        hasher = Hasher(
            projection=projection,
            tables=shape.tables,
            hashes=shape.hashes,
            polytope_dim=shape.polytope_dim,
            signs=lift.signs,
            matrix=lift.matrix,
            shifts=lift.shifts,
            width=min(max(width / unit, 1e-30), 1e30) if width else 0.0,
            multipliers=_multipliers(shape, rng),
            directory_bits=shape.directory_bits,
        )
        return cls(shape, width, fitted_to, space, hasher)

    @cached_property
    def ladder(self) -> Ladder:
        shape = self.shape
        return ladder_for(family_of(shape), shape.tables, shape.hashes, distortion(shape))

    @cached_property
    def encoder(self) -> Encoder:
        return native.Encoder(self.space, self.hasher)

    @property
    def settings(self) -> Settings:
        """Those in force. Asking for them gives this layout again."""
        shape = self.shape
        return Settings(
            tables=shape.tables,
            hashes=shape.hashes,
            polytope_dim=shape.polytope_dim if shape.family == "cross-polytope" else None,
            family=shape.family,
            rotation=shape.rotation,
            projection=shape.projection,
            projection_dim=None if shape.projection == "none" else shape.projection_dim,
            width=self.width,
            seed=shape.seed,
        )
