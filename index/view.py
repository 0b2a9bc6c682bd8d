"""One consistent state of an index.

A view never changes. A write or a rebuild makes a new one, which shares what it can with the old,
so a query takes a view and waits for nothing. Views that come from one another share arrays,
so only the newest of them may be updated.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .kernels import Reals, Rows, Searcher, Stored, Uints, Vectors, native
from .links.graph import Graph, Links, nearest_chords, renumbered
from .links.linking import Linking
from .lsh.cell_counts import CellCounts
from .lsh.layout import Layout
from .lsh.settings import Settings, check_integer
from .lsh.tables import Tables, max_segment_rows
from .query import NO_ROWS, SearchOptions, TieKey, check_chance, run_queries
from .results import Description, Found, Selection
from .threads import Checkpoint, go_on, spans
from .tuning import Efforts
from .vectors.checks import ZeroVectorError, checked, checked_dtype
from .vectors.store import Progress, VectorStore
from .zero_vectors import run_with_zeros

GROWTH = 2  # times the count that the centre and the settings were chosen for
QUICK_BUILD = 16_384  # rows; a write may spend the tenth of a second that rebuilding these takes
FEWEST_LINKED = 4096  # rows; a scan of fewer is as quick as a walk
WORN = 0.1  # the share of the rows whose loss in a compaction calls for new links


@dataclass(frozen=True, eq=False)
class View:
    """The vectors of an index, its hash tables and which rows are live, at one moment."""

    asked: Settings  # what the user chose; `layout.settings` has those in force
    layout: Layout
    store: VectorStore
    tables: Tables
    alive: Selection  # the rows that have not been removed
    cells: CellCounts
    built_rows: int  # how many rows there were at the last build
    links: Links | None = None  # of the rows that were sealed when it was last linked

    @classmethod
    def of(cls, vectors: Stored, rows: int, metric: str, asked: Settings, threads: int) -> "View":
        """Takes over `vectors`, whose first `rows` have been checked, and indexes those."""
        asked.check(vectors.shape[1], metric, rows, vectors.dtype.name)
        return _build(asked, metric, vectors, np.ones(rows, np.bool_), threads)

    @classmethod
    def empty(cls, dim: int, metric: str, asked: Settings, dtype: DTypeLike = "float32") -> "View":
        """A view with no rows. Raises SettingsError if `asked` does not suit such data."""
        return cls.of(np.zeros((0, dim), checked_dtype(dtype)), 0, metric, asked, 1)

    @property
    def dim(self) -> int:
        """How many values each vector has."""
        return self.layout.resolved.dim

    @property
    def metric(self) -> str:
        """How distance is measured: `cosine`, `l2`, `dot` or `l1`."""
        return self.layout.resolved.metric

    @property
    def dtype(self) -> str:
        return self.store.vectors.dtype.name

    @property
    def rows(self) -> int:
        """How many rows there are, removed ones included. It is the next row's number."""
        return self.store.rows

    @property
    def count(self) -> int:
        return self.alive.count

    @property
    def live(self) -> NDArray[np.bool_]:
        """One bool a row, false where it was removed. Each call makes a new array."""
        return self.alive.mask(self.rows)

    @property
    def vectors(self) -> Stored:
        """Every row's vector as it is stored, removed ones included. Read-only, and not a copy."""
        stored = self.store.vectors[: self.rows]
        stored.flags.writeable = False
        return stored

    def updated(
        self, vectors: ArrayLike = (), removing: ArrayLike = (), threads: int = 1
    ) -> "View":
        """With `vectors` as the next rows, and without the rows in `removing`."""
        added = checked(vectors, self.dim, None, self.store.vectors.dtype)
        stop = self.rows + len(added)
        alive = self.alive.changed(self.rows, stop, _checked_rows(removing, stop))
        view = replace(self, store=self.store.with_vectors(added), alive=alive)
        if view.has_grown(GROWTH) and len(added) and self.rows <= max(QUICK_BUILD, len(added)):
            return self._built(self.asked, view.store.vectors, alive.mask(stop), threads)
        resolved = self.layout.resolved
        for span in spans(self.rows, stop, max_segment_rows(resolved) // 2):
            store, buckets = self.layout.encode(view.store, span.stop, threads)
            tables = view.tables.appended(buckets, store, resolved, threads)
            view = replace(
                view, store=store, tables=tables, cells=view.cells.with_recent(buckets, resolved)
            )
            if view.links and not tables.tail:
                view = replace(view, links=view.links.marking(tables.segments[-1:], resolved))
        return view

    def rebuilt(self, asked: Settings, threads: int = 1) -> "View":
        """Built afresh, with the same row numbers."""
        unchanged = self.rows == self.built_rows and self.count == self.layout.fitted_to
        if unchanged and asked == self.asked:
            return self  # a build is a function of its input
        asked.check(self.dim, self.metric, self.rows, self.dtype)
        return self._built(asked, self.store.vectors, self.live, threads)

    def compacted(
        self, asked: Settings, threads: int = 1, progress: Progress | None = None
    ) -> "View":
        """A view that shares no memory with this one, and holds its live rows, numbered from 0."""
        asked.check(self.dim, self.metric, self.count, self.dtype)
        kept = np.flatnonzero(self.live)
        vectors = self.store.vectors_of(kept)
        return self._built(asked, vectors, np.ones(len(kept), np.bool_), threads, progress, kept)

    def _built(
        self,
        asked: Settings,
        vectors: Stored,
        live: NDArray[np.bool_],
        threads: int,
        progress: Progress | None = None,
        kept: Rows | None = None,
    ) -> "View":
        """Indexes `vectors` afresh, keeping the links. `kept` has their old rows, if they moved."""
        graph = self.links.graph if self.links else None
        if not graph or graph.degree != asked.links_for(asked.resolve(self.dim, self.metric, 0)):
            return _build(asked, self.metric, vectors, live, threads, progress)
        links = graph.links if kept is None else renumbered(graph.links, kept)
        if len(links) < FEWEST_LINKED:
            return _build(asked, self.metric, vectors, live, threads, progress)
        view = _build(asked, self.metric, vectors, live, threads, progress, linked=True)
        return view._carrying(links, graph.worn or len(links) < (1 - WORN) * graph.rows)

    def _carrying(self, links: Uints, worn: bool) -> "View":
        """With links that were made around another centre, so the clumps are measured again."""
        linker = native.Linker(self.store, self.layout, self.tables)
        chords = nearest_chords(linker, links, slice(0, len(links)), self._directed.mask(self.rows))
        return self.with_links(Graph.of(links, chords, self.layout.resolved, worn))

    @property
    def settings(self) -> Settings:
        return replace(self.layout.settings, links=self.asked.links_for(self.layout.resolved))

    @property
    def nbytes(self) -> int:
        """The memory of the vectors in their three forms, the tables and the links."""
        return self.store.nbytes + self.tables.nbytes + (self.links.nbytes if self.links else 0)

    @property
    def linked_rows(self) -> int:
        return self.links.graph.rows if self.links else 0

    @property
    def unlinked(self) -> int:
        """How many rows `linking` would link. The tail needs no links: every query screens it."""
        if self.tables.sealed < FEWEST_LINKED or not self.asked.links_for(self.layout.resolved):
            return 0
        graph = self.links.graph if self.links else None
        return self.tables.sealed - (graph.rows if graph and not graph.worn else 0)

    def linking(self) -> Linking:
        """The work of linking the `unlinked` rows, of which there must be some."""
        graph, degree = self.links.graph if self.links else None, self.settings.links or 0
        return Linking(self.store, self.layout, self.tables, self._directed, graph, degree)

    def with_links(self, graph: Graph) -> "View":
        """With the graph that linking gave, for this view or one that it was updated from."""
        view, before = self, self.layout.resolved.tables
        layout = self.layout.thinned(self.asked.tables_beside_links(self.layout.resolved))
        if layout is not self.layout:
            layout.schedule  # noqa: B018  (now, and not in the first query)
            view = replace(
                self, layout=layout, tables=self.tables.thinned(layout.resolved.tables, before)
            )
        return replace(view, links=Links.over(graph, view.tables.segments, layout.resolved))

    def linked(self, threads: int = 1) -> "View":
        return self.with_links(self.linking().finish(threads)) if self.unlinked else self

    def has_grown(self, times: int) -> bool:
        """Whether the live rows are `times` as many as the layout was fitted to, or more."""
        return self.count > 0 and self.count >= times * self.layout.fitted_to

    def select(self, mask: NDArray[np.bool_]) -> Selection:
        if mask.dtype != np.bool_ or mask.ndim != 1 or len(mask) < self.rows:
            raise ValueError(f"a mask needs one bool for each of the {self.rows:,} rows")
        return Selection.of(mask[: self.rows]) & self.alive

    def among(self, alive: Selection) -> "View":
        view = replace(self, alive=alive)
        vars(view).update(searcher=self.searcher, _zeros=self._zeros)
        return view

    @cached_property
    def _zeros(self) -> Selection:
        return Selection.of_rows(self.store.zero_rows, self.rows)

    @cached_property
    def _directed(self) -> Selection:
        """The live rows that the kernels can compare: all but the zero vectors under cosine."""
        return self.alive.without(self._zeros) if self._zeros.count else self.alive

    @cached_property
    def searcher(self) -> Searcher:
        return native.Searcher(self.store, self.layout, self.tables, self.links)

    @overload
    def search(
        self, queries: ArrayLike, k: int = ..., recall: float = ..., threads: int = ..., *,
        exact: bool = ..., allowed: Selection | None = ..., max_distance: float | None = ...,
        exclude: ArrayLike | None = ..., tie_key: TieKey | None = ..., patience: None = ...,
        shards: int = ..., checkpoint: Checkpoint = ..., refuse_zero: bool = ...,
        efforts: Efforts = ...,
    ) -> Found: ...  # fmt: skip

    @overload
    def search(
        self, queries: ArrayLike, k: int = ..., recall: float = ..., threads: int = ..., *,
        exact: bool = ..., allowed: Selection | None = ..., max_distance: float | None = ...,
        exclude: ArrayLike | None = ..., tie_key: TieKey | None = ..., patience: float | None,
        shards: int = ..., checkpoint: Checkpoint = ..., refuse_zero: bool = ...,
        efforts: Efforts = ...,
    ) -> Found | None: ...  # fmt: skip

    def search(
        self,
        queries: ArrayLike,
        k: int = 10,
        recall: float = 0.95,
        threads: int = 1,
        *,
        exact: bool = False,
        allowed: Selection | None = None,
        max_distance: float | None = None,
        exclude: ArrayLike | None = None,
        tie_key: TieKey | None = None,
        patience: float | None = None,
        shards: int = 1,
        checkpoint: Checkpoint = go_on,
        refuse_zero: bool = False,
        efforts: Efforts = (),
    ) -> Found | None:
        """The k nearest of the `allowed` rows to each query.

        `exclude` names one row for each query, which is left out of its answer. Rows at equal
        distances are ordered by `tie_key`, or else by number. Under cosine a zero vector is at
        distance 1 from all, and with `refuse_zero` is an error as a query.

        Gives None as soon as a query's work is estimated at over `patience` seconds. Where
        the points were dealt at random to several `shards`, and this is one, `recall` is that of
        the best k among all their answers. With the `efforts` of a tuning, `recall` holds only for
        queries like its sample.
        """
        if type(k) is not int or k < 1:
            k = check_integer("k", k, 1, 2**31)
        if max_distance is not None and math.isnan(max_distance):
            raise ValueError("max_distance is NaN")
        options = SearchOptions(
            k,
            1.0 if exact else check_chance("recall", recall),
            max_distance=math.inf if max_distance is None else max_distance,
            patience_ns=math.inf if patience is None else patience * 1e9,
            shards=shards,
            efforts=efforts,
        )
        own = NO_ROWS if exclude is None else np.ascontiguousarray(exclude, np.int64)
        among, has_zeros = allowed or self.alive, len(self.store.zero_rows) > 0
        try:
            vectors = checked(queries, self.dim, self.metric)
        except ZeroVectorError:
            if refuse_zero:
                raise
            vectors, has_zeros = checked(queries, self.dim), True
        if has_zeros:
            directed = self._directed if among is self.alive else among.without(self._zeros)
            found = run_with_zeros(
                self.searcher, vectors, options, among, directed, own, threads, tie_key, checkpoint
            )
        else:
            found = run_queries(
                self.searcher, vectors, options, among, own, threads, tie_key, checkpoint
            )
        return None if patience is not None and found._abandoned else found

    def near(self, vector: ArrayLike, radius: float, c: float = 2, success: float = 0.99) -> Found:
        """A point within c × radius, found with chance `success` if one lies within `radius`."""
        self.check_radius(radius)
        if not 1 <= c < math.inf:
            raise ValueError(f"c must be at least 1, not {c!r}")
        options = SearchOptions(
            1, check_chance("success", success), max_distance=c * radius, near_radius=radius
        )
        vectors = checked(vector, self.dim, self.metric)
        if len(self.store.zero_rows):
            return run_with_zeros(self.searcher, vectors, options, self.alive, self._directed)
        return run_queries(self.searcher, vectors, options, self.alive)

    def similarity_bounds(
        self, examples: Vectors, sides: list[int], rows: Rows, products: bool = False
    ) -> Reals:
        """For each example and row, the most that their similarity can be, or NaN if unknown.

        For an example whose side is -1 and not 1, it is the least. A similarity is the cosine, the
        product, or minus the l1 or the squared l2 distance; with `products`, under any metric.
        """
        bounds = np.empty((len(examples), len(rows)))
        self.searcher.bound(examples, sides, products and self.metric != "dot", rows, bounds)
        for uncoded in (self.store.outliers, self.store.zero_rows):
            if len(uncoded):
                bounds[:, np.isin(rows, uncoded)] = np.nan
        return bounds

    def check_radius(self, radius: float) -> None:
        """Raises ValueError unless `radius` is a distance that this metric can search within."""
        if self.metric == "dot":
            raise ValueError("a radius needs a true distance, and dot is not one")
        if not 0 <= radius < math.inf:
            raise ValueError(f"radius must be at least 0, not {radius!r}")

    def describe(self) -> Description:
        bucket_sizes, largest_bucket = self.tables.bucket_sizes()
        return Description(
            settings=self.settings,
            segments=len(self.tables.segments),
            tail=self.rows - self.tables.sealed,
            deleted=self.rows - self.count,
            linked=self.linked_rows,
            memory_bytes=self.nbytes,
            bucket_sizes=bucket_sizes,
            largest_bucket=largest_bucket,
        )


def _checked_rows(rows: ArrayLike, stop: int) -> Rows:
    array = np.asarray(rows)
    if not array.size:
        return NO_ROWS
    if array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= stop:
        raise ValueError(f"rows must be whole numbers from 0 to {stop - 1:,}")
    return array


def _build(
    asked: Settings,
    metric: str,
    vectors: Stored,
    live: NDArray[np.bool_],
    threads: int,
    progress: Progress | None = None,
    linked: bool = False,
) -> View:
    """Indexes the first len(live) of `vectors`, in place. `linked` leaves room for links."""
    layout = Layout.fit(asked, metric, vectors, np.flatnonzero(live))
    if linked:
        layout = layout.thinned(asked.tables_beside_links(layout.resolved))
    store, buckets = layout.encode(VectorStore.unencoded(vectors), 0, threads)
    tables, cells = Tables(), CellCounts.at_build(buckets, layout.resolved)
    for span in spans(0, len(live), max_segment_rows(layout.resolved)):
        store, buckets = layout.encode(store, span.stop, threads, progress)
        cells = CellCounts.at_build(buckets, layout.resolved)
        tables = tables.with_segment(buckets, store, layout.resolved, threads)
    layout.schedule  # noqa: B018  (now, and not in the first query)
    return View(asked, layout, store, tables, Selection.of(live), cells, len(live))
