"""The values that one path reaches in a collection's metadata, as arrays.

A column is sparse: it has an entry for each value, so none for a point that lacks the field and
several for a list. One thread at a time extends it, and any number read it without a lock, since
entries are only appended and each array is published whole.
"""

import heapq
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...json_values import LongInteger
from ...runtime.deadlines import checkpoint
from ..ordering import RUN, SortedRuns
from .paths import Path, Reached, follow, items
from .tree import Bound, Compare, Condition, Contains, Except, Exists, OneOf, StartsWith, canonical

EXACT_INTEGERS = 2**53  # float64 holds every integer up to this

RowNumbers = NDArray[np.int32]
ValueType = Literal["numbers", "strings", "constants"]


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
        stop = start + len(reached)
        if stop > len(self._rows):
            room = stop + stop // 2
            self._rows, self._values = np.resize(self._rows, room), np.resize(self._values, room)
        self._rows[start:stop] = [row for row, _ in reached]
        self._values[start:stop] = [value for _, value in reached]
        self.filled = (self._rows[:stop], self._values[:stop])


class Floats:
    """Numbers that float64 holds exactly. An operand need not be one."""

    def __init__(self) -> None:
        self.entries = Entries(np.float64)

    def extend(self, reached: Reached) -> None:
        """Appends entries."""
        self.entries.extend(reached)

    def values(self) -> Values:
        """Whole numbers come as integers, however they were written."""
        rows, numbers = self.entries.filled
        distinct, codes = np.unique(numbers + 0.0, return_inverse=True)
        return Values(rows, codes, _listed(distinct))

    def leading(self, wanted: NDArray[np.bool_], count: int, descending: bool) -> Values:
        """The first `count` distinct values in the wanted rows, in order, and their entries."""
        rows, numbers, _ = Values(*self.entries.filled, ()).within(wanted)
        signed = 0.0 - numbers if descending else numbers + 0.0
        first = np.unique(signed)[:count]
        kept = signed <= first.max(initial=-np.inf)
        codes = first.searchsorted(signed[kept])
        return Values(rows[kept], codes, _listed(0.0 - first if descending else first))

    def among(self, numbers: Iterable[int | float]) -> RowNumbers:
        """The rows that have one of these numbers."""
        rows, values = self.entries.filled
        wanted = [
            n for n in numbers if -EXACT_INTEGERS <= n <= EXACT_INTEGERS or _nearest_float(n) == n
        ]
        return rows.compress(_is_in(values, wanted)) if wanted else rows[:0]

    def inside(self, bounds: Iterable[Bound]) -> RowNumbers:
        """The rows that have a number within all the bounds."""
        rows, values = self.entries.filled
        return rows.compress(reduce(np.logical_and, (_beyond(values, bound) for bound in bounds)))


class Coded:
    """Values of one type, each distinct one kept once and entered by its code."""

    def __init__(self) -> None:
        self.entries = Entries(np.int32)
        self._codes: dict[Any, int] = {}
        self._distinct: list[Any] = []
        self._order = SortedRuns(self._distinct)

    def extend(self, reached: Reached) -> None:
        """Appends entries, giving each new value the next code."""
        codes = self._codes
        for _, value in reached:
            if value not in codes:
                self._distinct.append(value)
                codes[value] = len(self._distinct) - 1
        self.entries.extend([(row, codes[value]) for row, value in reached])

    def sort(self) -> None:
        """Does now the work that the first comparison would need."""
        for _ in self._order.runs(len(self._distinct)):
            pass

    def values(self) -> Values:
        """As they are held."""
        return Values(*self.entries.filled, self._distinct)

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
        rows, codes = self.entries.filled
        wanted = [code for code in map(self._codes.get, values) if code is not None]
        if len(wanted) <= 1:
            return rows.compress(codes == wanted[0]) if wanted else rows[:0]
        passes = np.zeros(len(self._distinct), bool)
        passes[wanted] = True
        return rows.compress(passes.take(codes))

    def inside(self, bounds: Iterable[Bound]) -> RowNumbers:
        """The rows that have a value within all the bounds."""
        rows, codes = self.entries.filled
        passes = np.ones(len(self._distinct), bool)
        for bound in bounds:
            failing = self._order.beyond(
                len(passes), bound.value, above=not bound.above, inclusive=not bound.inclusive
            )
            for run in failing:
                passes.put(run, False)
        return rows.compress(passes.take(codes))

    def passing(self, test: Callable[[Any], bool]) -> RowNumbers:
        """The rows that have a value for which `test` holds. It is called once a distinct value."""
        rows, codes = self.entries.filled
        passes = np.empty(len(self._distinct), bool)
        for start in range(0, len(passes), RUN):
            checkpoint()
            some = slice(start, min(start + RUN, len(passes)))
            passes[some] = [*map(test, self._distinct[some])]
        return rows.compress(passes.take(codes))


class Column:
    """With `whole`, it holds lists and objects entire, which few filters need, and nothing else."""

    def __init__(self, path: Path, whole: bool) -> None:
        self.path = path
        self.covered = 0  # rows below this have been entered
        self._whole = whole
        self._floats = Floats()
        self._long_integers = Coded()
        self._strings = Coded()
        self._constants = Coded()  # true, false and null
        self._composites = Coded()  # if not `whole`, only the fact that there is one

    def extend(self, documents: Reached) -> None:
        """Enters what its path reaches in some rows' parsed metadata."""
        reached = follow(documents, self.path)
        typed: dict[type, Reached] = defaultdict(list)
        for entry in reached + items(reached):
            typed[type(entry[1])].append(entry)
        composites = typed[list] + typed[dict]
        if self._whole:
            self._composites.extend([(row, canonical(value)) for row, value in composites])
            return
        short = [entry for entry in typed[int] if abs(entry[1]) <= EXACT_INTEGERS]
        if len(short) < len(typed[int]):
            self._long_integers.extend([e for e in typed[int] if abs(e[1]) > EXACT_INTEGERS])
        self._long_integers.extend(typed[LongInteger])
        self._floats.extend(short + typed[float])
        self._strings.extend(typed[str])
        self._constants.extend(typed[bool] + typed[type(None)])
        self._composites.extend([(row, "") for row, _ in composites])

    def values(self) -> list[Values]:
        """Its strings, its numbers in two kinds, and its booleans and nulls."""
        kinds = (self._strings, self._floats, self._long_integers, self._constants)
        return [kind.values() for kind in kinds]

    def of_type(self, type: ValueType) -> Sequence[Floats | Coded]:
        """Where it holds such values."""
        if type == "numbers":
            return self._floats, self._long_integers
        return [self._strings if type == "strings" else self._constants]

    def sort(self) -> None:
        """Does now the work that the first comparison would need."""
        self._strings.sort()
        self._long_integers.sort()

    def matches(self, condition: Condition) -> Iterator[RowNumbers]:
        """Arrays of the rows for which it holds. They may repeat, and may lie past `covered`."""
        numbers = (self._floats, self._long_integers)
        match condition:
            case Exists():
                for part in (*numbers, self._strings, self._constants, self._composites):
                    yield part.entries.filled[0]
            case OneOf() if self._whole:
                yield self._composites.among(condition.composites)
            case OneOf():
                yield self._strings.among(condition.strings)
                yield self._constants.among(condition.constants)
                for part in numbers:
                    yield part.among(condition.numbers)
            case Except(unwanted):  # the rows that have more values than unwanted ones
                every = np.bincount(np.concatenate([*self.matches(Exists(self.path))]))
                equal = np.bincount(np.concatenate([*self.matches(unwanted)]), None, len(every))
                yield np.flatnonzero(every > equal[: len(every)]).astype(np.int32)
            case Compare(_, bounds):
                for part in (self._strings,) if isinstance(bounds[0].value, str) else numbers:
                    yield part.inside(bounds)
            case Contains(_, texts, either):
                enough = any if either else all
                yield self._strings.passing(lambda value: enough(map(value.__contains__, texts)))
            case StartsWith(_, prefix):
                yield self._strings.passing(lambda value: value.startswith(prefix))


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
