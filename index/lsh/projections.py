"""The Johnson-Lindenstrauss projections. Each keeps squared length in expectation."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..kernels import Rows, Vectors
from ..vectors.space import rotation_signs
from .settings import PROJECTIONS, Shape, padded

SPARSE_BLOCKS = 16  # s = Θ(log(1/δ) / ε) for the ε of about 0.25 that a few hundred outputs give
INDEPENDENCE = 8  # Θ(log(1/δ))-wise independent hashes are enough (Kane and Nelson)
PRIME = 2**31 - 1


@dataclass(frozen=True)
class Projection:
    """See native/projection.hpp."""

    kind_code: int
    dim: int
    weights: Vectors | None
    targets: NDArray[np.int32] | None
    blocks: int
    spread: int
    spread_signs: Vectors | None

    @property
    def outputs(self) -> int:
        return self.spread or self.dim


def _polynomial_hash(keys: Rows, rng: Generator) -> Rows:
    values = np.zeros_like(keys)
    for coefficient in rng.integers(PRIME, size=INDEPENDENCE):
        values = (values * keys + coefficient) % PRIME
    return values


def _kane_nelson(inputs: int, outputs: int, rng: Generator) -> tuple[Vectors, NDArray[np.int32]]:
    """Cuts the outputs into s blocks, and gives each input one ±1/√s in each."""
    blocks = min(SPARSE_BLOCKS, outputs // 2)
    edges = np.arange(blocks + 1) * outputs // blocks
    keys = np.arange(inputs * blocks, dtype=np.int64).reshape(inputs, blocks)
    targets = edges[:-1] + _polynomial_hash(keys, rng) % np.diff(edges)
    weights = (1 - 2 * (_polynomial_hash(keys, rng) % 2)) / np.sqrt(blocks)
    return weights.astype(np.float32), targets.astype(np.int32)


def draw_projection(shape: Shape, rng: Generator) -> Projection:
    kind, dim = shape.projection, shape.projection_dim
    fast = shape.rotation == "hadamard"
    if kind == "none" and fast:  # the rotation that the sketch needs serves as the hash's too
        kind, dim = "srht", padded(shape.dim)
    weights = targets = None
    if kind == "gaussian":
        weights = rng.standard_normal((shape.dim, dim), np.float32) * np.float32(dim**-0.5)
    elif kind == "sparse":
        weights, targets = _kane_nelson(shape.dim, dim, rng)
    # One Hadamard round looks Gaussian only on a long input whose length is spread evenly.
    even = kind == "srht" and dim >= max(256, 2 * shape.polytope_dim)
    spread = padded(max(dim, 2 * shape.polytope_dim)) if fast and not even else 0
    return Projection(
        kind_code=PROJECTIONS.index(kind),
        dim=dim,
        weights=weights,
        targets=targets,
        blocks=0 if targets is None else targets.shape[1],
        spread=spread,
        spread_signs=rotation_signs(spread, rng) if spread else None,
    )


def distortion(shape: Shape) -> float:
    """The variance that the projection gives the Fisher transform of a cosine.

    It is also twice the variance of the logarithm of a distance.
    """
    if shape.projection == "none":
        return 0.0
    kept = shape.projection_dim
    return (1 - kept / padded(shape.dim) if shape.projection == "srht" else 1) / (kept - 2)
