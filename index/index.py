"""The engine as a library: an index that changes, by replacing the immutable view that it holds."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from threading import Lock
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .analysis.own_tuning import OwnTuning
from .analysis.staleness import reason_to_rebuild
from .kernels import Rows
from .lsh.settings import Settings
from .memory import extended
from .query import NO_ROWS
from .results import Found
from .saving import packed, read_file, unpacked, write_file
from .snapshot import Arrays
from .threads import check_threads
from .tuning import Efforts, Tuned
from .vectors.checks import checked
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
        dtype: DTypeLike = "float32",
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
        self._hold(View.empty(dim, metric, asked, dtype), None)

    def _hold(self, view: View, ids: Rows | None) -> None:
        self._view = view
        # The caller's, by row. They only grow, and a write sets them before the view. So whoever
        # takes the view first finds an id for each of its rows.
        self._ids = ids
        self._writing = Lock()
        self._rebuilding = Lock()
        self._tuning = OwnTuning(view.dim)

    def _restore(self, arrays: Arrays) -> None:
        self._hold(*unpacked(arrays))
        self._tuning.restore(arrays)

    def __getstate__(self) -> Arrays:
        return {**packed(self._view, self._ids), **self._tuning.to_arrays()}

    def __setstate__(self, arrays: Arrays) -> None:
        try:
            self._restore(arrays)
        except ValueError as error:
            raise ValueError(f"the pickled index {error}") from None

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
    def dtype(self) -> str:
        """What the values are stored as: `float32`, `float16` or `uint8`."""
        return self._view.dtype

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force, as keywords for `Index` and `rebuild`."""
        return self._view.settings.as_dict()

    @property
    def ids(self) -> Rows:
        """The id of each row, removed ones included; its number, if `add` was given no ids."""
        rows, ids = self._view.rows, self._ids
        return np.arange(rows, dtype=np.int64) if ids is None else ids[:rows].copy()

    def add(self, vectors: ArrayLike, threads: int = 1, *, ids: ArrayLike | None = None) -> Rows:
        """Adds all of the vectors or none, and returns their row numbers, counted from 0.

        `ids` are the caller's own integers, given with every call or with none. A point that
        already has one of them is replaced.
        """
        added = checked(vectors, self.dim, self.metric, self._view.store.vectors.dtype)
        given = None if ids is None else _checked_ids(ids)
        if given is not None:
            _check_one_each(given, len(added))
        with self._writing:
            first = self._view.rows
            if first and len(added) and (given is None) != (self._ids is None):
                have = "have no ids" if self._ids is None else "have ids"
                raise ValueError(f"the points in this index {have}; give ids to all or to none")
            view = self._view.updated(added, () if given is None else self._rows_of(given), threads)
            if given is not None and len(given):
                self._ids = extended(NO_ROWS if self._ids is None else self._ids, first, given)
            self._view = view
        if reason_to_rebuild(view) in ("growth", "drift") and not self._rebuilding.locked():
            self.rebuild(threads)
        return np.arange(first, view.rows, dtype=np.int64)

    def remove(self, rows: ArrayLike | None = None, *, ids: ArrayLike | None = None) -> None:
        """Leaves those rows, or the points with those ids, out of all later answers.

        Their numbers and memory are not reused. An id that no point has is passed over.
        """
        if (rows is None) == (ids is None):
            raise ValueError("give exactly one of rows and ids")
        with self._writing:
            rows = self._rows_of(_checked_ids(ids)) if rows is None else rows
            self._view = self._view.updated(removing=rows)

    def _rows_of(self, ids: Rows) -> Rows:
        known = self.ids if self._ids is None else self._ids[: self._view.rows]
        return np.flatnonzero(np.isin(known, ids))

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
            if fresh is not before:
                self._tuning.refit(self._view)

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
                self._tuning.refit(self._view)

    def tune(self, vectors: ArrayLike | None = None, k: int = 10, recall: float = 0.95) -> Tuned:
        """Fits the effort of a search to queries like these, or with none to the recent ones.

        Searches for k rows, with no filter and at most that `recall`, are then faster, and get
        their recall as long as they are like the sample. Call `link` first.
        """
        queries = None if vectors is None else checked(vectors, self.dim, self.metric)
        with self._rebuilding:
            return self._tuning.tune(self._view, queries, k, recall)

    def untune(self) -> None:
        """Goes back to auditing every search."""
        with self._rebuilding:
            self._tuning.drop()

    @property
    def tuned(self) -> Tuned | None:
        """What the tuning gives, or why it was withdrawn."""
        return self._tuning.status(self._view)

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
        efforts: Efforts = ()
        if allowed is None and max_distance is None and not exact:
            queries = checked(queries, view.dim, view.metric)
            efforts = self._tuning.efforts(view, queries, k, recall)
        found = view.search(
            queries,
            k,
            recall,
            threads,
            exact=exact,
            allowed=among,
            max_distance=max_distance,
            refuse_zero=True,
            efforts=efforts,
        )
        if self._ids is None:
            return found
        return replace(found, _ids=np.where(found.rows < 0, -1, self._ids[found.rows]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes it to one file. Any file of that name is replaced whole, or else left as it is."""
        write_file(Path(path), self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, mmap: bool = True) -> Self:
        """The index that `save` wrote. Raises ValueError if the file is damaged.

        With `mmap` it is served from the file's own pages, which must not be written to meanwhile.
        Changing the index never changes the file.
        """
        index = cls.__new__(cls)
        try:
            index._restore(read_file(Path(path), mmap))
        except ValueError as error:
            raise ValueError(f"{os.fspath(path)!r} {error}") from None
        return index


def _checked_ids(ids: ArrayLike | None) -> Rows:
    array = np.atleast_1d(np.asarray(ids))
    if array.size and (array.ndim > 1 or array.dtype.kind not in "iu" or array.max() >= 2**63):
        raise ValueError("ids must be a list of whole numbers that fit int64")
    return array.astype(np.int64).ravel()


def _check_one_each(ids: Rows, count: int) -> None:
    if len(ids) != count:
        raise ValueError(f"there are {len(ids):,} ids and {count:,} vectors")
    if (ids == -1).any():
        raise ValueError("-1 cannot be an id, since it stands for no point in an answer")
    distinct, times = np.unique(ids, return_counts=True)
    if len(distinct) < count:
        raise ValueError(f"the id {distinct[times.argmax()]} is given more than once")
