"""What a vector name stands for: the form of its values, and how two of them compare.

A value travels packed, as little-endian bytes. A dense one is its float32 numbers, a multi one its
vectors one after another, and a sparse one its uint32 indices, ascending, and then its float32
values. It is stored likewise, but with a dense or multi one's numbers in their `dtype`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ....index.kernels import Reals, Stored, Vectors, native
from ....index.sparse.vectors import SparseVectors
from ....index.vectors.checks import VectorError, checked
from ...errors import ApiError, quoted
from ...limits import MAX_MULTI_NUMBERS, MAX_SPARSE_ENTRIES

UNNAMED = ""  # the name of the vector that a collection's `dim` and `metric` describe
BLOCK_NUMBERS = 1 << 20  # compared in one call: 8 MB as float64
LEAST_LENGTH = 1e-300  # far below that of any vector of float32 but zero

Values = TypeVar("Values")  # many values of one kind, as arrays


class SparseValue(NamedTuple):
    """A sparse vector as a request gave it: in any order, and not yet checked."""

    indices: Sequence[int]  # each fits uint32
    values: bytes


Value = bytes | SparseValue | list[bytes]  # dense, sparse or multi, as a request gave it


class MultiVectors(NamedTuple):
    """Value i is the rows from `offsets[i]` up to `offsets[i + 1]`; there is at least one."""

    offsets: NDArray[np.int64]
    vectors: Stored


@dataclass(frozen=True)
class VectorSpace(ABC, Generic[Values]):
    kind: ClassVar[str]

    collection: str
    name: str
    part: int  # its number in storage, which a later vector of the same name does not get

    @property
    def label(self) -> str:
        of = quoted(self.collection)
        return of if self.name == UNNAMED else f"the vector {quoted(self.name)} of {of}"

    @cached_property
    def taking_zero(self) -> Self:
        """For checking values: as this one, but a zero vector passes under cosine too."""
        return replace(self, takes_zero=True) if isinstance(self, MetricSpace) else self

    @abstractmethod
    def packed(self, value: Value, place: str) -> bytes:
        """Checks a request's value, which stands at that place in it, and returns it packed."""

    def stored(self, values: Sequence[Value], places: Sequence[str]) -> list[bytes]:
        """Checks a write's values, and returns them as they are stored."""
        return [self.packed(value, place) for value, place in zip(values, places, strict=True)]

    @abstractmethod
    def unpacked(self, packed: Sequence[bytes]) -> Values: ...

    def loaded(self, stored: Sequence[bytes]) -> Values:
        """As `unpacked`, for values as they are stored."""
        return self.unpacked(stored)

    @abstractmethod
    def similarities(self, values: Values, query: bytes) -> Reals:
        """Of each value to a packed one, exactly; higher is nearer. NaN where they share nothing.

        As in Qdrant, it is the cosine, the product, or minus the l1 or the squared l2 distance.
        """

    def comparing(self, values: Values) -> Callable[[bytes], Reals]:
        """`similarities`, for one query after another."""
        return partial(self.similarities, values)

    @abstractmethod
    def recommended(self, liked: Sequence[bytes], unliked: Sequence[bytes]) -> bytes:
        """The mean of the liked values, moved as far again from the mean of the unliked."""

    def _wrong_kind(self, place: str, form: str) -> ApiError:
        return ApiError("invalid_vector", f"{place} must be {form}, as {self.label} is {self.kind}")


@dataclass(frozen=True)
class MetricSpace(VectorSpace[Values]):
    """What dense and multi vectors share: a length, a metric and a type of number."""

    dim: int
    metric: str
    dtype: str = "float32"
    takes_zero: bool = field(default=False, compare=False)

    @cached_property
    def _needs_direction(self) -> bool:
        return self.metric == "cosine" and not self.takes_zero

    def _matrix(self, packed: Sequence[bytes], places: Sequence[str]) -> Vectors:
        size = 4 * self.dim
        for i, vector in enumerate(packed):
            if len(vector) != size:
                got = len(vector) // 4
                message = f"{places[i]} has {got} values; {self.label} takes {self.dim}"
                raise ApiError("dimension_mismatch", message, expected=self.dim, got=got)
        return self._checked(self._rows(packed), places, self._needs_direction, "float32")

    def _checked(self, rows: Vectors, places: Sequence[str], cosine: bool, dtype: str) -> Stored:
        try:
            return checked(rows, self.dim, "cosine" if cosine else None, dtype)
        except VectorError as error:
            raise ApiError("invalid_vector", f"{places[error.row]} {error.reason}") from None

    def _rounded(self, rows: Vectors, places: Sequence[str]) -> Stored:
        """Sound rows in the dtype. Even where zero is taken, none may lose its direction."""
        if self.dtype == "float32":
            return rows
        if self.metric == "cosine" and self.takes_zero and not (some := rows.any(axis=1)).all():
            self._rounded(rows[some], [places[i] for i in np.flatnonzero(some).tolist()])
            return self._checked(rows, places, False, self.dtype)
        return self._checked(rows, places, self.metric == "cosine", self.dtype)

    def _rows(self, values: Sequence[bytes], dtype: str = "float32") -> Stored:
        return np.frombuffer(b"".join(values), dtype).reshape(-1, self.dim)

    def _measured(self, vectors: Vectors) -> Reals:
        """The vectors as the metric sees them. A zero vector stays zero."""
        exact = vectors.astype(np.float64)
        if self.metric == "cosine":
            lengths = np.sqrt(np.vecdot(exact, exact))[:, None]
            exact /= np.maximum(lengths, LEAST_LENGTH)
        return exact

    def _pairwise(self, vectors: Reals, query: Reals) -> Any:
        """Each row alone, so that equal rows get equal results wherever they stand."""
        if self.metric in ("cosine", "dot"):
            return np.vecdot(vectors, query)
        apart = vectors - query
        return -(np.vecdot(apart, apart) if self.metric == "l2" else np.abs(apart).sum(axis=1))


@dataclass(frozen=True)
class DenseSpace(MetricSpace[Vectors]):
    kind = "dense"

    def matrix(self, values: Sequence[Value], places: Sequence[str]) -> Vectors:
        """Checks a request's values, and returns them as rows that are fit to index."""
        for i, value in enumerate(values):
            if not isinstance(value, bytes):
                raise self._wrong_kind(places[i], "a list of numbers")
        return self._matrix(values, places)  # type: ignore[arg-type]

    def row(self, value: Value, place: str) -> Vectors:
        """As `matrix`, for one. A sound value takes half the time, and every query has one."""
        if isinstance(value, bytes) and len(value) == 4 * self.dim:
            row: Vectors = np.ndarray((1, self.dim), np.float32, value)
            if native.first_invalid(row, self._needs_direction) < 0:
                return row
        return self.matrix([value], [place])

    def packed(self, value: Value, place: str) -> bytes:
        self.row(value, place)
        return value  # type: ignore[return-value]

    def stored_matrix(self, values: Sequence[Value], places: Sequence[str]) -> Stored:
        return self._rounded(self.matrix(values, places), places)

    def stored(self, values: Sequence[Value], places: Sequence[str]) -> list[bytes]:
        rows = self.stored_matrix(values, places)
        return list(values if self.dtype == "float32" else map(bytes, rows))  # type: ignore[arg-type]

    def unpacked(self, packed: Sequence[bytes]) -> Vectors:
        return self._rows(packed)

    def loaded(self, stored: Sequence[bytes]) -> Stored:
        return self._rows(stored, self.dtype)

    def similarities(self, values: Vectors, query: bytes) -> Reals:
        return self.comparing(values)(query)

    def comparing(self, values: Vectors) -> Callable[[bytes], Reals]:
        """Converts the values only once, which costs more than comparing them."""
        exact = self._measured(values)
        return lambda query: self._pairwise(exact, self._measured(self._rows([query]))[0])

    def recommended(self, liked: Sequence[bytes], unliked: Sequence[bytes]) -> bytes:
        """Under cosine, each example counts at unit length."""
        query = self._measured(self.unpacked(liked)).mean(axis=0)
        if unliked:
            query += query - self._measured(self.unpacked(unliked)).mean(axis=0)
        with np.errstate(over="ignore"):
            return self.packed(query.astype("<f4").tobytes(), "the examples' mean")


@dataclass(frozen=True)
class MultiSpace(MetricSpace[MultiVectors]):
    """Any number of vectors of `dim` numbers, compared by MaxSim."""

    kind = "multi"

    def packed(self, value: Value, place: str) -> bytes:
        """A lone vector counts as a list of one."""
        if isinstance(value, SparseValue):
            raise self._wrong_kind(place, "a list of vectors")
        if not value:
            raise ApiError("invalid_vector", f"{place} must hold at least one vector")
        vectors = [value] if isinstance(value, bytes) else value
        if len(vectors) * self.dim > MAX_MULTI_NUMBERS:
            raise ApiError("limit_exceeded", f"{place} has over {MAX_MULTI_NUMBERS:,} numbers")
        return self._matrix(vectors, Places(f"{place}[", range(len(vectors)), "]")).tobytes()

    def stored(self, values: Sequence[Value], places: Sequence[str]) -> list[bytes]:
        each = (self._rows([self.packed(*given)]) for given in zip(values, places, strict=True))
        return [
            self._rounded(rows, Places(f"{place}[", range(len(rows)), "]")).tobytes()
            for rows, place in zip(each, places, strict=True)
        ]

    def unpacked(self, packed: Sequence[bytes]) -> MultiVectors:
        return self._joined(packed, "float32")

    def loaded(self, stored: Sequence[bytes]) -> MultiVectors:
        return self._joined(stored, self.dtype)

    def _joined(self, values: Sequence[bytes], dtype: str) -> MultiVectors:
        rows = self._rows(values, dtype)
        ends = np.cumsum([0, *map(len, values)], dtype=np.int64)
        return MultiVectors(ends // (rows.itemsize * self.dim), rows)

    def similarities(self, values: MultiVectors, query: bytes) -> Reals:
        """The sum, over the query's vectors, of each one's similarity to the value's nearest."""
        starts, total = values.offsets[:-1], np.zeros(len(values.offsets) - 1)
        vectors, asked = self._measured(values.vectors), self._measured(self._rows([query]))
        step = max(1, BLOCK_NUMBERS // max(1, len(vectors)))
        for first in range(0, len(asked) if len(starts) else 0, step):
            some = asked[first : first + step]
            if self.metric in ("cosine", "dot"):
                pairs = some @ vectors.T
            else:
                pairs = np.array([self._pairwise(vectors, each) for each in some])
            total += np.maximum.reduceat(pairs, starts, axis=1).sum(axis=0)
        # A matrix product's last bits depend on its shape. Without them, copies tie on any shard.
        fractions, exponents = np.frexp(total)
        rounded: Reals = np.ldexp(np.round(np.ldexp(fractions, 32)), exponents - 32)
        return rounded

    def recommended(self, liked: Sequence[bytes], unliked: Sequence[bytes]) -> bytes:
        """Refused: lists of different lengths have no mean."""
        message = f"{self.label} is a multi vector, so examples of it have no mean to search with"
        raise ApiError("invalid_request", message)


@dataclass(frozen=True)
class SparseSpace(VectorSpace[SparseVectors]):
    """Values at some of 2³² indices, compared by their product."""

    kind = "sparse"

    # A query's values are multiplied by their indices' inverse document frequencies. That changes
    # nothing stored, so the space is the same one with or without it.
    idf: bool = field(compare=False)

    def packed(self, value: Value, place: str) -> bytes:
        """Sorts its indices. One that is repeated is an error."""
        if not isinstance(value, SparseValue):
            raise self._wrong_kind(place, "an object of 'indices' and 'values'")
        indices, values = np.array(value.indices, "<u4"), np.frombuffer(value.values, "<f4")
        if len(indices) != len(values):
            message = f"{place} has {len(indices)} indices but {len(values)} values"
            raise ApiError("invalid_vector", message)
        if len(indices) > MAX_SPARSE_ENTRIES:
            raise ApiError("limit_exceeded", f"{place} has over {MAX_SPARSE_ENTRIES:,} indices")
        if np.count_nonzero(np.isfinite(values)) < len(values):
            raise ApiError("invalid_vector", f"{place} holds NaN or infinity")
        if np.count_nonzero(indices[1:] <= indices[:-1]):
            order = np.argsort(indices)
            indices, values = indices[order], values[order]
            for repeated in indices[1:][indices[1:] == indices[:-1]][:1]:
                message = f"{place} has the index {repeated} twice; indices must be unique"
                raise ApiError("invalid_vector", message)
        return indices.tobytes() + values.tobytes()

    def unpacked(self, packed: Sequence[bytes]) -> SparseVectors:
        offsets = np.cumsum([0, *map(len, packed)], dtype=np.int64) // 8
        indices = b"".join([each[: len(each) // 2] for each in packed])
        values = b"".join([each[len(each) // 2 :] for each in packed])
        return SparseVectors(offsets, np.frombuffer(indices, "<u4"), np.frombuffer(values, "<f4"))

    def similarities(self, values: SparseVectors, query: bytes) -> Reals:
        """The sum of the products at the indices that both have."""
        count, (_, indices, weights) = len(values.offsets) - 1, self.unpacked([query])
        shared = np.flatnonzero(np.isin(values.indices, indices))
        owners = values.offsets.searchsorted(shared, "right") - 1
        factors = weights[indices.searchsorted(values.indices[shared])].astype(np.float64)
        sums = np.bincount(owners, values.values[shared] * factors, count)
        return np.where(np.bincount(owners, minlength=count) > 0, sums, np.nan)

    def recommended(self, liked: Sequence[bytes], unliked: Sequence[bytes]) -> bytes:
        """An index that an example lacks counts as 0 there."""
        examples = self.unpacked([*liked, *unliked])
        shares = [(2 if unliked else 1) / len(liked)] * len(liked)
        shares += [-1 / len(unliked) for _ in unliked]
        indices, places = np.unique(examples.indices, return_inverse=True)
        weights = examples.values * np.repeat(shares, np.diff(examples.offsets))
        with np.errstate(over="ignore"):
            values = np.bincount(places, weights, len(indices)).astype("<f4")
        return self.packed(SparseValue(indices.tolist(), values.tobytes()), "the examples' mean")


Space = DenseSpace | SparseSpace | MultiSpace


class Places(Sequence[str]):
    """Where each of many values stands in a request. A name is only made for one that is wrong."""

    def __init__(self, before: str, positions: Sequence[int], after: str) -> None:
        self._before, self._positions, self._after = before, positions, after

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, i: Any) -> Any:
        return f"{self._before}{self._positions[i]}{self._after}"
