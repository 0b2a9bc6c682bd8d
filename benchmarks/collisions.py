"""How often the compiled hashes put a pair in the same cell. The tests use it too."""

from typing import Any

import numpy as np

from orthoplex.index.lsh.layout import Layout
from orthoplex.index.lsh.settings import Settings

from .truth import Array


def uncentred(dim: int, metric: str, count: int = 256, **settings: Any) -> Layout:
    """`count` hashes of vectors as they are."""
    asked = Settings.of(tables=count, hashes=1, **settings)
    return Layout.draw(asked.resolve(dim, metric, 0), np.zeros(dim), 1.0, asked.width, 0)


def pairs_apart(dim: int, chord: float, count: int = 300) -> tuple[Array, Array]:
    """Random unit vectors, and for each another one at that distance."""
    frames = np.linalg.qr(np.random.default_rng(0).standard_normal((count, dim, 2))).Q
    angle = 2 * np.arcsin(chord / 2)
    return frames[..., 0], frames @ [np.cos(angle), np.sin(angle)]


def collision_rate(layout: Layout, a: Array, b: Array) -> float:
    cells = np.empty((2, len(a), layout.resolved.tables), np.int32)
    for vectors, into in zip((a, b), cells, strict=True):
        layout.encoder.cells(np.ascontiguousarray(vectors, np.float32), into)
    return float(np.mean(cells[0] == cells[1]))
