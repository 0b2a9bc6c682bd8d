"""The plans that search a sparse index."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ....index.sparse.view import SparseView
from ...filters.tree import Filter
from ...state.points import LOOP_HITS
from ...state.rows import Numbers
from ...state.state import State
from ...state.vectors.spaces import SparseSpace, SparseValue
from ...state.vectors.sparse_index import SparseIndex
from ..plan import Plan, Version
from .hits import Hits
from .ranker import QueryOptions, listed_hits

POSTINGS_A_SECOND = 500_000_000  # that a search gets through, as it skips most of a long list
LOOK_UP_POSTINGS = 16  # that it gets through in the time of looking one row up in a list
QUICK_ENTRIES = 256  # in a query

Counts = tuple[int, Numbers]  # how many points have the vector, and how many have each index


@dataclass(slots=True)
class SparseNearest(Plan[Hits, Hits]):
    """The points with the highest products, among those that share an index with the query."""

    space: SparseSpace
    query: bytes
    options: QueryOptions

    @property
    def quick_kind(self) -> Hashable | None:
        few = self.options.k <= LOOP_HITS and not self.options.include.vectors
        return id(self) if few and len(self.query) <= 8 * QUICK_ENTRIES else None

    @property
    def shares_trips(self) -> bool:
        return self.quick_kind is not None and self.options.has_small_filter

    def run(self, state: State) -> Hits:
        name, options, view = self.space.name, self.options, _view(state, self.space)
        ids, slots = state.rows.log.ids, state.slots[name]
        best, scores = view.search(
            *entries(self.query),
            max(1, min(options.k, view.count)),
            state.selection(name, options.filter),
            lambda tied, count: ids.texts.least(slots.rows_at(tied), count),
        )
        return listed_hits(state, slots.rows_at(best).tolist(), (0.0 - scores).tolist(), options)

    def merge(self, parts: Sequence[Hits]) -> Hits:
        return Hits.merged(parts, self.options.k)

    @classmethod
    def run_together(
        cls, plans: Sequence[Self], state: State, patience: float | None
    ) -> Sequence[Hits] | None:
        """Gives up on a new filter, and on long posting lists."""
        for plan in plans if patience is not None else ():
            view, indices = _view(state, plan.space), entries(plan.query)[0]
            allowed = state.selection(plan.space.name, plan.options.filter, only_if_quick=True)
            if allowed is None:
                return None
            postings = view.postings.size_of(indices.tolist())
            if allowed.rows is not None:
                postings = min(postings, allowed.count * len(indices) * LOOK_UP_POSTINGS)
            if postings > (patience or 0) * POSTINGS_A_SECOND:
                return None
        return [plan.run(state) for plan in plans]


async def weighted(
    version: Version, space: SparseSpace, query: bytes, corpus: Filter | None = None
) -> bytes:
    """The query as it is searched: times the inverse document frequencies, if the space asks.

    They are counted among the points that pass `corpus`.
    """
    if not space.idf:
        return query
    indices, values = entries(query)
    points, having = await version.run(_Frequencies(space, indices, corpus))
    idf = np.log((points - having + 0.5) / (having + 0.5) + 1)
    with np.errstate(over="ignore"):
        weights = (values * idf).astype("<f4")
    return space.packed(SparseValue(indices.tolist(), weights.tobytes()), "the weighted query")


@dataclass(slots=True)
class _Frequencies(Plan[Counts, Counts]):
    space: SparseSpace
    indices: NDArray[np.uint32]
    corpus: Filter | None

    def run(self, state: State) -> Counts:
        view, among = _view(state, self.space), state.selection(self.space.name, self.corpus)
        assert among
        having = view.postings.frequencies(self.indices.tolist(), view.rows, among)
        return among.count, np.array(having, np.int64)

    def merge(self, parts: Sequence[Counts]) -> Counts:
        return sum(points for points, _ in parts), np.sum([each for _, each in parts], axis=0)


def entries(value: bytes) -> tuple[NDArray[np.uint32], NDArray[np.float32]]:
    """The indices and the values of one stored sparse vector."""
    count = len(value) // 8
    return np.frombuffer(value, "<u4", count), np.frombuffer(value, "<f4", count, 4 * count)


def _view(state: State, space: SparseSpace) -> SparseView:
    index = state.index(space)
    assert isinstance(index, SparseIndex)
    return index.view
