"""The Johnson-Lindenstrauss projections. Each keeps squared length in expectation."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..kernels import Rows, Vectors
from ..vectors.space import padded, rotation_signs
from .settings import PROJECTIONS, ResolvedSettings

SPARSE_BLOCKS = 16  # s = Θ(log(1/δ) / ε) for the ε of about 0.25 that a few hundred outputs give
INDEPENDENCE = 8  # Θ(log(1/δ))-wise independent hashes are enough (Kane and Nelson)
PRIME = 2**31 - 1  # a product of two values below it fits int64


@dataclass(frozen=True)
class Projector:
    """The map from a residual to the values that are hashed. See native/lsh/projection.hpp."""

    kind_code: int  # a place in PROJECTIONS
    dim: int
    weights: Vectors | None  # gaussian: the matrix; sparse: one for each input and block
    targets: NDArray[np.int32] | None  # sparse: the output that each weight adds to
    blocks: int
    spread: int  # where not 0, the result is padded to this size and rotated again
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


def draw_projector(resolved: ResolvedSettings, rng: Generator) -> Projector:
    """Draws the random numbers of the projection that the settings name."""
    kind, dim = resolved.projection, resolved.projection_dim
    fast = resolved.rotation == "hadamard"
    if kind == "none" and fast:  # the rotation that the sketch needs serves as the hash's too
        kind, dim = "srht", padded(resolved.dim)
    weights = targets = None
    if kind == "gaussian":
        weights = rng.standard_normal((resolved.dim, dim), np.float32) * np.float32(dim**-0.5)
    elif kind == "sparse":
        weights, targets = _kane_nelson(resolved.dim, dim, rng)
    # One Hadamard round looks Gaussian only on a long input whose length is spread evenly.
    even = kind == "srht" and dim >= max(256, 2 * resolved.polytope_dim)
    spread = padded(max(dim, 2 * resolved.polytope_dim)) if fast and not even else 0
    return Projector(
        kind_code=PROJECTIONS.index(kind),
        dim=dim,
        weights=weights,
        targets=targets,
        blocks=0 if targets is None else targets.shape[1],
        spread=spread,
        spread_signs=rotation_signs(spread, rng) if spread else None,
    )


def distortion(resolved: ResolvedSettings) -> float:
    """The variance that the projection gives the Fisher transform of a cosine.

    It is also twice the variance of the logarithm of a distance.
    """
    if resolved.projection == "none":
        return 0.0
    kept = resolved.projection_dim
    return (1 - kept / padded(resolved.dim) if resolved.projection == "srht" else 1) / (kept - 2)
