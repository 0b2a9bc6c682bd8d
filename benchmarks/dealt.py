"""Points dealt at random to several indexes, and searched as shards are, with no cluster."""

import numpy as np

from orthoplex.index import Found
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.view import View

from .truth import Array


class Dealt:
    def __init__(self, points: Array, metric: str, shards: int, dtype: str = "float32") -> None:
        self.metric, self.dtype = metric, dtype
        owners = np.random.default_rng(0).integers(shards, size=len(points))
        self._rows = [np.flatnonzero(owners == shard) for shard in range(shards)]
        empty = (points.shape[1], metric, Settings.of(), dtype)
        self._views = [View.empty(*empty).updated(points[rows]) for rows in self._rows]

    def link(self, threads: int = 1) -> None:
        self._views = [view.linked(threads) for view in self._views]

    def search(self, queries: Array, k: int, recall: float, allowed: Array | None) -> Found:
        """As `Index.search`, but each figure is the mean of the shards'.

        A query's plan is the most exact of theirs.
        """
        parts, rows = [], []
        for view, own in zip(self._views, self._rows, strict=True):
            among = None if allowed is None else view.select(allowed[own])
            parts.append(view.search(queries, k, recall, allowed=among, shards=len(self._views)))
            rows.append(np.append(own, -1)[parts[-1].rows])
        distances = np.hstack([part.distances for part in parts])
        best = np.arange(len(queries))[:, None], np.argsort(distances, axis=1)[:, :k]
        stats = np.mean([part._stats for part in parts], axis=0)
        stats[:, 0] = np.max([part._stats[:, 0] for part in parts], axis=0)
        return Found(np.hstack(rows)[best], distances[best], stats)
