"""Points in clusters, made again from a seed whenever they are needed, as they may not fit."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch

from ..datasets import Vectors

NAME = "bench"
BATCH, K = 10_000, 10
CLUSTER_POINTS, SPREAD = 100, 0.7  # so that a point's neighbours have a cosine of about 0.7


@dataclass(frozen=True)
class Clusters:
    count: int
    dim: int

    @property
    def nbytes(self) -> int:
        return 4 * self.count * self.dim

    @cached_property
    def _centres(self) -> Vectors:
        shape = (self.count // CLUSTER_POINTS, self.dim)
        return np.random.default_rng(0).standard_normal(shape, np.float32)

    def drawn(self, seed: int, count: int) -> Vectors:
        rng = np.random.default_rng([1, seed])
        noise = rng.standard_normal((count, self.dim), np.float32)
        vectors: Vectors = rng.choice(self._centres, count) + np.float32(SPREAD) * noise
        return vectors

    def batches(self) -> Iterator[tuple[range, Vectors]]:
        for start in range(0, self.count, BATCH):
            yield range(start, start + BATCH), self.drawn(start, BATCH)

    def queries(self, count: int) -> Vectors:
        return self.drawn(self.count, count)

    def stored_in(self, parent: Path) -> Path:
        """A data folder whose database has them, as the collection NAME."""
        folder = parent / f"{self.count}x{self.dim}"
        with closing(Location.of(None, folder).open()) as store:
            key = (store.find(NAME) or store.create(NAME, self.dim, "cosine", {})).key
            for rows, vectors in self.batches() if store.count(key) < self.count else ():
                metadata = [b'{"title":"Point %d","year":%d}' % (row, row % 100) for row in rows]
                with store.writing(key) as write:
                    write.put(Batch([*map(str, rows)], vectors, metadata))
        return folder

    def nearest(self, queries: Vectors, parent: Path) -> list[set[str]]:
        """By brute force."""
        path = parent / f"{self.count}x{self.dim}-nearest-{len(queries)}.npy"
        if not path.exists():
            rows, scores = [], []
            for some, vectors in self.batches():
                cosines = queries @ vectors.T / np.linalg.norm(vectors, axis=1)
                best = np.argpartition(-cosines, K)[:, :K]
                rows.append(some.start + best)
                scores.append(np.take_along_axis(cosines, best, 1))
            np.save(
                path, np.take_along_axis(np.hstack(rows), np.argsort(-np.hstack(scores))[:, :K], 1)
            )
        return [set(map(str, each)) for each in np.load(path).tolist()]


def recall_of(found: list[list[str]], true: list[set[str]]) -> float:
    return sum(len(right & {*ids}) for ids, right in zip(found, true, strict=True)) / K / len(true)
