"""The values that one path reaches in a collection's metadata, as arrays.

A column is sparse: it has an entry for each value, so none for a point that lacks the field and
several for a list.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..arrays.saved import Saved
from ..json_values import LongInteger
from .entries import EXACT_INTEGERS, Coded, Floats, RowNumbers, Values
from .paths import Path, Reached, follow, items
from .tree import Compare, Condition, Contains, Except, Exists, OneOf, StartsWith, canonical

ValueType = Literal["numbers", "strings", "constants"]


class Column:
    """With `whole`, it holds lists and objects entire, which few filters need, and nothing else."""

    def __init__(self, path: Path, whole: bool) -> None:
        self.path = path
        self.covered = 0  # rows below this have been entered
        self._whole = whole
        self._floats = Floats()
        self._long_integers = Coded(as_json=True)
        self._strings = Coded()
        self._constants = Coded(as_json=True)  # true, false and null
        self._composites = Coded()  # if not `whole`, only the fact that there is one
        self._kinds: list[Floats | Coded] = [
            self._floats,
            self._long_integers,
            self._strings,
            self._constants,
            self._composites,
        ]

    @property
    def nbytes(self) -> int:
        """Of its entries and their distinct values."""
        return sum(kind.nbytes for kind in self._kinds)

    def saved(self) -> Saved:
        """It may not be extended meanwhile."""
        return {"kinds": [kind.saved() if kind.nbytes else None for kind in self._kinds]}

    def restore(self, saved: Saved) -> None:
        """Takes over the arrays that `saved` gave."""
        for kind, own in zip(self._kinds, saved["kinds"], strict=True):
            if own:
                kind.restore(own)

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

    def numbers(self, wanted: NDArray[np.bool_]) -> tuple[RowNumbers, NDArray[np.float64]]:
        """The wanted rows' numbers, rounded to float64, and their booleans, as 0 and 1."""
        found = [Values(*self._floats.filled, ()).within(wanted)[:2]]
        for kind in (self._long_integers, self._constants):
            rows, codes, distinct = kind.values().within(wanted)
            found.append((rows, np.array([*map(_rounded, distinct)], np.float64)[codes]))
        rows, numbers = map(np.concatenate, zip(*found, strict=True))
        known = ~np.isnan(numbers)
        return rows[known], numbers[known]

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
                for part in self._kinds:
                    yield part.filled[0]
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


def _rounded(value: int | LongInteger | None) -> float:
    """NaN for null, and infinite past the range of float64."""
    if value is None or isinstance(value, bool):
        return np.nan if value is None else value
    return float(value.digits if isinstance(value, LongInteger) else str(value))
