"""One consistent state of an index of sparse vectors.

A view never changes. Views that come from one another share arrays, so of those made from one view
by `updated`, only the last may be used.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels import Reals, Rows
from ..memory import extended
from ..results import Selection
from ..threads import spans
from .kernels import SEGMENT_ROWS, native
from .postings import First, Postings, best_rows
from .vectors import SparseVectors

FORMAT = 2  # raise it when `to_arrays` gives other arrays
MAX_INDEX = 2**32 - 1


@dataclass(frozen=True, eq=False)
class SparseView:
    """Sparse vectors, their posting lists and which rows are live, at one moment."""

    store: SparseVectors  # by row. Its arrays have room for more
    postings: Postings
    alive: Selection  # the rows that have not been removed
    built_rows: int  # how many rows there were when it was last compacted

    @classmethod
    def empty(cls) -> "SparseView":
        nothing = Selection.of(np.zeros(0, np.bool_))
        return cls(SparseVectors.empty(), Postings(is_text=False), nothing, 0)

    @property
    def rows(self) -> int:
        """How many rows there are, removed ones included. It is the next row's number."""
        return self.postings.rows

    @property
    def count(self) -> int:
        return self.alive.count

    @property
    def live(self) -> NDArray[np.bool_]:
        """One bool a row, false where it was removed. Each call makes a new array."""
        return self.alive.mask(self.rows)

    @property
    def nbytes(self) -> int:
        stored = sum(array.nbytes for array in self._stored)
        return stored + self.postings.nbytes + self.alive.bits.nbytes

    def updated(self, vectors: SparseVectors, removing: ArrayLike = ()) -> "SparseView":
        """With `vectors` as the next rows, and without the rows in `removing`."""
        vectors.check()
        added = SparseVectors(*map(np.ascontiguousarray, vectors))
        rows, stop = self.rows, self.rows + len(added.offsets) - 1
        alive = self.alive.changed(rows, stop, _whole_numbers("rows", removing, stop - 1))
        used = int(self.store.offsets[rows])
        store = SparseVectors(
            extended(self.store.offsets, rows + 1, added.offsets[1:] + used),
            extended(self.store.indices, used, added.indices),
            extended(self.store.values, used, added.values),
        )
        return SparseView(store, self.postings.appended(added), alive, self.built_rows)

    def compacted(self) -> "SparseView":
        """A view that shares no memory with this one, and holds its live rows, numbered from 0."""
        view, kept = SparseView.empty(), np.flatnonzero(self.live)
        for span in spans(0, len(kept), SEGMENT_ROWS):
            view = view.updated(self.store.take(kept[span]))
        return replace(view, built_rows=len(kept))

    def vectors(self, rows: ArrayLike) -> SparseVectors:
        """A copy of the vectors of these rows, live or not."""
        return self.store.take(self._checked(rows))

    def sizes(self, rows: ArrayLike) -> Rows:
        wanted = self._checked(rows)
        return self.store.offsets[wanted + 1] - self.store.offsets[wanted]

    def search(
        self,
        indices: ArrayLike,
        values: ArrayLike,
        k: int,
        allowed: Selection | None = None,
        first: First | None = None,
    ) -> tuple[Rows, Reals]:
        """The k `allowed` rows whose products with the query are highest, and those products.

        Only rows that share an index with the query count. Equal products are ordered by
        `first`, or else by row. A product is summed in float64, by ascending index.
        """
        clause = (self.postings.segments, *_query(indices, values), 0.0, 0.0)
        rows, scores = best_rows([clause], self.rows, allowed or self.alive, k, first)
        return np.array(rows, np.int64), np.array(scores, np.float64)

    def products(self, rows: ArrayLike, indices: ArrayLike, values: ArrayLike) -> Reals:
        """Each row's score as `search` gives it, or NaN if it shares no index with the query."""
        wanted = self._checked(rows)
        scores = np.empty(len(wanted))
        native.sparse_products(*self.store, wanted, *_query(indices, values), scores)
        return scores

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The named arrays that `from_arrays` takes. They share the view's memory."""
        header = np.array([FORMAT, self.built_rows], np.int64)
        return {
            "header": header,
            **self._stored._asdict(),
            "alive": self.alive.bits,
        } | self.postings.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "SparseView":
        """Takes the arrays over, and reads little of them. Whoever stores them adds a checksum."""
        try:
            header, bits = arrays["header"], arrays["alive"]
            store = SparseVectors(*(arrays[name] for name in SparseVectors._fields))
            rows, types = len(store.offsets) - 1, [array.dtype for array in (*store, header, bits)]
            if types != [np.int64, np.uint32, np.float32, np.int64, np.uint64]:
                raise ValueError("an array has the wrong type")
            if not (
                store.offsets[0] == 0
                and store.offsets[-1] == len(store.indices) == len(store.values)
            ):
                raise ValueError("the offsets are not those of the entries")
            if (
                header.tolist()[:-1] != [FORMAT]
                or not 0 <= header[1] <= rows
                or len(bits) != -(-rows // 64)
            ):
                raise ValueError("the format is not that of this build, or a count is wrong")
            postings = Postings.from_arrays(False, arrays, rows)
        except (LookupError, ValueError) as error:
            raise ValueError(f"the snapshot is damaged: {error!r}") from error
        return cls(store, postings, Selection.of(Selection(bits, 0).mask(rows)), int(header[1]))

    @property
    def _stored(self) -> SparseVectors:
        offsets, indices, values = self.store
        used = offsets[self.rows]
        return SparseVectors(offsets[: self.rows + 1], indices[:used], values[:used])

    def _checked(self, rows: ArrayLike) -> Rows:
        return _whole_numbers("rows", rows, self.rows - 1)


def _whole_numbers(name: str, given: ArrayLike, most: int) -> Rows:
    array = np.asarray(given)
    if array.size and (
        array.ndim != 1 or array.dtype.kind not in "iu" or array.min() < 0 or array.max() > most
    ):
        raise ValueError(f"{name} must be a list of whole numbers from 0 to {most:,}")
    return array.astype(np.int64).ravel()


def _query(indices: ArrayLike, values: ArrayLike) -> tuple[list[int], list[float]]:
    terms, weights = np.asarray(indices).tolist(), np.asarray(values, np.float64).tolist()
    if len(weights) != len(terms) or not all(map(math.isfinite, weights)):
        raise ValueError("a query needs one finite value for each index")
    if not all(type(term) is int and 0 <= term <= MAX_INDEX for term in terms):
        raise ValueError(f"indices must be a list of whole numbers from 0 to {MAX_INDEX:,}")
    weight_of = dict(zip(terms, weights, strict=True))
    if len(weight_of) < len(terms):
        raise ValueError("a query must not repeat an index")
    terms.sort()
    return terms, [*map(weight_of.__getitem__, terms)]
