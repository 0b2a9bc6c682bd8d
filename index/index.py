"""The engine as a library: an index that changes, by replacing the immutable view that it holds."""

from collections.abc import Mapping
from dataclasses import replace
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .analysis.staleness import reason_to_rebuild
from .kernels import Rows
from .lsh.settings import Settings
from .results import Found
from .threads import check_threads
from .view import View


class Index:
    """Nearest-neighbour search in memory, with recall as the only knob.

    Every method may be called from any thread. Searches never wait for a write or a rebuild.
    Settings that are left out are chosen from the size and dimension of the data, and chosen again
    as it grows.
    """

    def __init__(
        self,
        dim: int,
        metric: str = "cosine",
        *,
        tables: int | None = None,
        hashes: int | None = None,
        polytope_dim: int | None = None,
        family: str | None = None,
        rotation: str | None = None,
        projection: Mapping[str, Any] | None = None,
        width: float | None = None,
        seed: int | None = None,
        links: int | None = None,
    ) -> None:
        asked = Settings.of(
            tables=tables,
            hashes=hashes,
            polytope_dim=polytope_dim,
            family=family,
            rotation=rotation,
            projection=projection,
            width=width,
            seed=seed,
            links=links,
        )
        self._view = View.empty(dim, metric, asked)
        self._writing = Lock()
        self._rebuilding = Lock()

    def __len__(self) -> int:
        return self._view.count

    def __repr__(self) -> str:
        return f"<Index of {len(self):,} points, dim={self.dim}, metric={self.metric!r}>"

    @property
    def dim(self) -> int:
        """How many values each vector has."""
        return self._view.dim

    @property
    def metric(self) -> str:
        """How distance is measured: `cosine`, `l2`, `dot` or `l1`."""
        return self._view.metric

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force, as keywords for `Index` and `rebuild`."""
        return self._view.settings.as_dict()

    def add(self, vectors: ArrayLike, threads: int = 1) -> Rows:
        """Adds all of the vectors or none, and returns their row numbers, counted from 0."""
        with self._writing:
            first = self._view.rows
            view = self._view = self._view.updated(vectors, threads=threads)
        if reason_to_rebuild(view) in ("growth", "drift") and not self._rebuilding.locked():
            self.rebuild(threads)
        return np.arange(first, view.rows, dtype=np.int64)

    def remove(self, rows: ArrayLike) -> None:
        """Leaves the rows out of all later answers. Their numbers and memory are not reused."""
        with self._writing:
            self._view = self._view.updated(removing=rows)

    def rebuild(self, threads: int = 1, **settings: Any) -> None:
        """Builds the tables afresh. Settings, if any are given, replace those asked for before."""
        with self._rebuilding:
            before = self._view
            fresh = before.rebuilt(Settings.of(**settings) if settings else before.asked, threads)
            with self._writing:
                now = self._view
                if fresh is not before:
                    fresh = fresh.updated(now.vectors[before.rows :], threads=threads)
                    self._view = replace(fresh, alive=now.alive)

    def link(self, threads: int = 1) -> None:
        """Gives each point links to its neighbours, which make searches faster.

        It takes about ten times as long as adding the points did. Points that are added later are
        found all the same, and calling it again links only those.
        """
        check_threads(threads)
        with self._rebuilding:
            if self._view.unlinked:
                graph = self._view.linking().finish(threads)
                with self._writing:
                    self._view = self._view.with_links(graph)

    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        recall: float = 0.95,
        threads: int = 1,
        *,
        exact: bool = False,
        allowed: ArrayLike | None = None,
        max_distance: float | None = None,
    ) -> Found:
        """The k nearest rows to each query, with on average at least `recall` of the true ones.

        `allowed` holds one bool a row, and only rows where it is true are returned.
        """
        view = self._view
        among = None if allowed is None else view.select(np.asarray(allowed))
        return view.search(
            queries, k, recall, threads, exact=exact, allowed=among, max_distance=max_distance
        )
