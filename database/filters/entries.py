"""A column's values of one type. Each is an entry: a row, and a number or a value's code.

One thread at a time extends them, and any number read them without a lock, since entries are only
appended and each array is published whole.
"""

import heapq
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...index.memory import extended
from ..arrays.ordering import SortedRuns
from ..arrays.saved import Saved
from ..arrays.text_list import BLOCK_BYTES, BLOCK_ROWS
from ..arrays.text_table import TextTable
from ..json_values import loads
from ..runtime.deadlines import checkpoint
from .paths import Reached
from .tree import Bound, canonical

EXACT_INTEGERS = 2**53  # float64 holds every integer up to this

RowNumbers = NDArray[np.int32]


class Values(NamedTuple):
    """A column's values of one type: an entry's row, and its value's place in `distinct`."""

    rows: RowNumbers  # may lie past the version that is being read
    codes: NDArray[np.integer]
    distinct: Sequence[Any]

    def within(self, wanted: NDArray[np.bool_]) -> "Values":
        """The entries of the wanted rows."""
        kept = np.append(wanted, False).take(np.minimum(self.rows, len(wanted)))
        return Values(self.rows[kept], self.codes[kept], self.distinct)


class Entries:
    """Rows with one number each."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._rows: RowNumbers = np.empty(0, np.int32)
        self._values = np.empty(0, dtype)
        self.filled: tuple[RowNumbers, NDArray[Any]] = (self._rows, self._values)

    def extend(self, reached: Reached) -> None:
        """Appends them, and only then lets readers see them."""
        if not reached:
            return
        start = len(self.filled[0])
        rows, values = zip(*reached, strict=True)
        self._rows = extended(self._rows, start, np.array(rows, np.int32))
        self._values = extended(self._values, start, np.array(values, self._values.dtype))
        self.filled = (self._rows[: start + len(rows)], self._values[: start + len(rows)])

    @property
    def nbytes(self) -> int:
        """Of both arrays."""
        return sum(array.nbytes for array in self.filled)

    def saved(self) -> Saved:
        """Arrays that share its memory."""
        return {"entries": list(self.filled)}

    def restore(self, saved: Saved) -> None:
        """Takes over the arrays that `saved` gave."""
        rows, values = saved["entries"]
        self.filled = self._rows, self._values = rows, values


class Floats(Entries):
    """Numbers that float64 holds exactly. An operand need not be one."""

    def __init__(self) -> None:
        super().__init__(np.float64)

    def values(self) -> Values:
        """Whole numbers come as integers, however they were written."""
        rows, numbers = self.filled
        distinct, codes = np.unique(numbers + 0.0, return_inverse=True)
        return Values(rows, codes, _listed(distinct))

    def leading(self, wanted: NDArray[np.bool_], count: int, descending: bool) -> Values:
        """The first `count` distinct values in the wanted rows, in order, and their entries."""
        rows, numbers, _ = Values(*self.filled, ()).within(wanted)
        signed = 0.0 - numbers if descending else numbers + 0.0
        first = np.unique(signed)[:count]
        kept = signed <= first.max(initial=-np.inf)
        codes = first.searchsorted(signed[kept])
        return Values(rows[kept], codes, _listed(0.0 - first if descending else first))

    def among(self, numbers: Iterable[int | float]) -> RowNumbers:
        """The rows that have one of these numbers."""
        rows, values = self.filled
        wanted = [
            n for n in numbers if -EXACT_INTEGERS <= n <= EXACT_INTEGERS or _nearest_float(n) == n
        ]
        return rows.compress(_is_in(values, wanted)) if wanted else rows[:0]

    def inside(self, bounds: Iterable[Bound]) -> RowNumbers:
        """The rows that have a number within all the bounds."""
        rows, values = self.filled
        return rows.compress(reduce(np.logical_and, (_beyond(values, bound) for bound in bounds)))


class Coded(Entries):
    """Strings, or `as_json` other values. Each distinct one is kept once, and has a code."""

    def __init__(self, as_json: bool = False) -> None:
        super().__init__(np.int32)
        self._as_json = as_json
        self._use(TextTable())

    def _use(self, table: TextTable) -> None:
        self._table = table
        self._order = SortedRuns(table, _parsed if self._as_json else None)

    @property
    def nbytes(self) -> int:
        """With the distinct values."""
        return super().nbytes + self._table.nbytes

    def saved(self) -> Saved:
        """Arrays that share its memory."""
        return super().saved() | {"distinct": self._table.saved(), "order": self._order.whole}

    def restore(self, saved: Saved) -> None:
        """Takes over the arrays that `saved` gave."""
        self._use(TextTable.restored(saved["distinct"]))
        self._order.restore(saved["order"])
        super().restore(saved)

    def extend(self, reached: Reached) -> None:
        """Appends entries, giving each new value the next code."""
        if not reached:
            return
        texts, size = self._texts(value for _, value in reached), len(self._table)
        distinct = list(dict.fromkeys(texts))
        codes = dict(zip(distinct, self._table.last_rows(distinct, size), strict=True))
        new = [text for text, code in codes.items() if code < 0]
        self._table.extend(new)
        codes.update(zip(new, range(size, size + len(new)), strict=True))
        super().extend([(row, codes[text]) for (row, _), text in zip(reached, texts, strict=True)])

    def _texts(self, values: Iterable[Any]) -> list[str]:
        return [*map(canonical, values)] if self._as_json else list(values)

    def sort(self) -> None:
        """Does now the work that the first comparison would need."""
        for _ in self._order.runs(len(self._table)):
            pass

    def values(self) -> Values:
        """As they are held."""
        return Values(*self.filled, _Distinct(len(self._table), self._order.key_at))

    def leading(self, wanted: NDArray[np.bool_], count: int, descending: bool) -> Values:
        """The first `count` distinct values in the wanted rows, in order, and their entries."""
        rows, codes, distinct = self.values().within(wanted)
        present = np.zeros(len(distinct), np.bool_)
        present[codes] = True
        runs = (run.compress(present.take(run)) for run in self._order.runs(len(present)))
        heads = [(run[::-1] if descending else run)[:count].tolist() for run in runs]
        first = [*islice(heapq.merge(*heads, key=self._order.key_at, reverse=descending), count)]
        places = np.full(len(present), -1)
        places[first] = np.arange(len(first))
        kept = places.take(codes) >= 0
        return Values(rows[kept], places.take(codes[kept]), [distinct[code] for code in first])

    def among(self, values: Iterable[Any]) -> RowNumbers:
        """The rows that have one of these values."""
        rows, codes = self.filled
        wanted = [
            code
            for code in self._table.last_rows(self._texts(values), len(self._table))
            if code >= 0
        ]
        if len(wanted) <= 1:
            return rows.compress(codes == wanted[0]) if wanted else rows[:0]
        passes = np.zeros(len(self._table), bool)
        passes[wanted] = True
        return rows.compress(passes.take(codes))

    def inside(self, bounds: Iterable[Bound]) -> RowNumbers:
        """The rows that have a value within all the bounds."""
        rows, codes = self.filled
        passes = np.ones(len(self._table), bool)
        for bound in bounds:
            failing = self._order.beyond(
                len(passes), bound.value, above=not bound.above, inclusive=not bound.inclusive
            )
            for run in failing:
                passes.put(run, False)
        return rows.compress(passes.take(codes))

    def passing(self, test: Callable[[Any], bool]) -> RowNumbers:
        """The rows that have a value for which `test` holds. It is called once a distinct value."""
        rows, codes = self.filled
        passes = np.empty(len(self._table), bool)
        start = 0
        while start < len(passes):
            checkpoint()
            texts = self._table.texts.run(start, min(start + BLOCK_ROWS, len(passes)), BLOCK_BYTES)
            passes[start : start + len(texts)] = [*map(test, map(bytes.decode, texts))]
            start += len(texts)
        return rows.compress(passes.take(codes))


class _Distinct(Sequence[Any]):
    def __init__(self, count: int, value_at: Callable[[int], Any]) -> None:
        self._count, self._value_at = count, value_at

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, code: Any) -> Any:
        return self._value_at(range(self._count)[code])


def _parsed(text: str) -> Any:
    return loads(text.encode())


def _listed(numbers: NDArray[np.float64]) -> list[int | float]:
    return [int(n) if n.is_integer() and abs(n) <= EXACT_INTEGERS else n for n in numbers.tolist()]


def _beyond(values: NDArray[np.float64], bound: Bound) -> NDArray[np.bool_]:
    nearest = _nearest_float(bound.value)
    # If no float equals the bound, the nearest passes when it is on the right side of it.
    inclusive = (
        bound.inclusive if nearest == bound.value else (nearest > bound.value) == bound.above
    )
    if bound.above:
        return values >= nearest if inclusive else values > nearest
    return values <= nearest if inclusive else values < nearest


def _nearest_float(number: int | float) -> float:
    return float(max(-sys.float_info.max, min(number, sys.float_info.max)))


def _is_in(values: NDArray[np.float64], wanted: list[float]) -> NDArray[np.bool_]:
    if len(wanted) == 1:
        return np.equal(values, float(wanted[0]))
    # np.isin would sort all the values. A table of hashes rules out nearly all that do not match.
    targets = np.sort(np.array(wanted, np.float64))
    table = np.zeros(1 << 16, bool)
    table[_hash16(targets)] = True
    found: NDArray[np.bool_] = table.take(_hash16(values))
    suspects = np.flatnonzero(found)
    nearest = targets.take(targets.searchsorted(values[suspects]), mode="clip")
    found[suspects] = nearest == values[suspects]
    return found


def _hash16(values: NDArray[np.float64]) -> NDArray[np.int64]:
    bits = (values + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
    bits *= np.uint64(0x9E37_79B9_7F4A_7C15)  # 2^64 over the golden ratio: Fibonacci hashing
    bits >>= np.uint64(48)
    return bits.view(np.int64)
