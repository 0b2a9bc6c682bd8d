"""Generated data that strains each assumption of the stopping rule. The tests use it too."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from orthoplex.index import Index

from .truth import Array


@dataclass(frozen=True)
class Recipe:
    dim: int = 96
    clusters: int = 200
    blur: float = 0.6  # a cluster's radius, beside the distance of clusters from the middle
    decay: float = 0.0  # coordinate i is scaled by i^-decay
    rank: int = 0  # where not 0, the points lie in a subspace of this many dimensions
    density: float = 1.0  # the share of coordinates that are not zero
    norm_range: float = 1.0  # the longest over the shortest
    core: float = 0.0  # the share of points that are shrunk to the middle
    rounded: bool = False  # to whole numbers, so that distances tie
    copies: int = 1  # of each point
    strays: int = 0  # points that are 10^3 to 10^15 times too long
    offset: float = 0.0
    scale: float = 1.0
    queries: str = "alike"  # or: far, middle, elsewhere, one-way
    order: str = "at-once"  # or, in batches: shuffled, by-cluster, by-norm

    def make(self, count: int, queries: int, seed: int = 0) -> tuple[Array, Array]:
        """Points in the order of insertion, and queries that are not among them."""
        rng = np.random.default_rng([seed, 7])
        distinct = -(-count // self.copies)
        cluster = rng.integers(self.clusters, size=distinct + queries)
        vectors = self._shaped(cluster, rng)
        points, asked = vectors[:distinct], self._moved(vectors[distinct:], rng)
        points[: int(self.core * distinct)] *= 0.02
        points[distinct - self.strays :] *= 10 ** rng.uniform(3, 15, (self.strays, 1))
        keys = {"by-cluster": cluster[:distinct], "by-norm": np.linalg.norm(points, axis=1)}
        order = np.argsort(keys.get(self.order, rng.random(distinct)))
        return self._placed(np.repeat(points[order], self.copies, 0)[:count]), self._placed(asked)

    def _shaped(self, cluster: Array, rng: Generator) -> Array:
        free = min(self.rank or self.dim, self.dim)
        vectors = rng.standard_normal((self.clusters, free))[cluster]
        vectors += self.blur * rng.standard_normal(vectors.shape)
        if free < self.dim:
            vectors = vectors @ rng.standard_normal((free, self.dim)) / np.sqrt(free)
        vectors *= np.arange(1.0, self.dim + 1) ** -self.decay
        if self.density < 1:
            vectors = (
                np.abs(vectors) * (rng.random((self.clusters, self.dim)) < self.density)[cluster]
            )
        stretched: Array = vectors * self.norm_range ** rng.random((len(vectors), 1))
        return stretched

    def _moved(self, queries: Array, rng: Generator) -> Array:
        noise = rng.standard_normal(queries.shape) * np.sqrt(np.mean(queries**2))
        moves: dict[str, Array] = {
            "alike": queries,
            "far": 30 * queries,
            "middle": 0.03 * queries,
            "elsewhere": 0.5 * queries + noise,
            "one-way": queries + 3 * noise[0],
        }
        return moves[self.queries]

    def _placed(self, vectors: Array) -> Array:
        vectors = np.round(vectors) if self.rounded else vectors
        vectors[~vectors.any(axis=1), 0] = 1  # cosine takes no zero vector
        return ((vectors + self.offset) * self.scale).astype(np.float32)

    def index(self, points: Array, metric: str, **settings: Any) -> Index:
        index = Index(self.dim, metric, **settings)
        for batch in np.array_split(points, 1 if self.order == "at-once" else 37):
            index.add(batch)
        return index

    def __str__(self) -> str:
        changed = (f for f in fields(self) if getattr(self, f.name) != f.default)
        return ", ".join(f"{f.name} {getattr(self, f.name)}" for f in changed) or "plain"


# Each strains one thing.
SINGLE = (
    Recipe(),
    Recipe(clusters=1, blur=10),
    Recipe(clusters=20, blur=0.01),
    Recipe(clusters=3000, blur=1.0, dim=384),
    Recipe(offset=1000),
    Recipe(scale=1e-22),
    Recipe(scale=1e22),
    Recipe(decay=0.5),
    Recipe(decay=2),
    Recipe(rank=3),
    Recipe(dim=600, density=0.02),
    Recipe(norm_range=100),
    Recipe(norm_range=2, blur=1.0),
    Recipe(core=0.3, blur=1.0),
    Recipe(dim=12, rounded=True),
    Recipe(copies=7),
    Recipe(strays=20),
    Recipe(dim=1),
    Recipe(dim=2),
    Recipe(dim=17),
    Recipe(dim=1100, rank=40),
    *(Recipe(queries=kind) for kind in ("far", "middle", "elsewhere", "one-way")),
    *(Recipe(order=kind, norm_range=3) for kind in ("shuffled", "by-cluster", "by-norm")),
)


def mixed(seed: int) -> Recipe:
    """Several of those strains at once."""
    rng, recipe = np.random.default_rng(seed), Recipe()
    for choice in rng.choice(len(SINGLE), 4, replace=False):
        single = SINGLE[choice]
        changed = {f.name: getattr(single, f.name) for f in fields(single)}
        recipe = replace(recipe, **{k: v for k, v in changed.items() if v != getattr(Recipe, k)})
    return recipe
