"""The values that one path reaches in a collection's metadata, by row and by value.

An index has an entry for each distinct value of a row: none for a point that lacks the field, and
several for a list.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..arrays.row_sets import NO_ROWS, Complement, Nothing, Numbers, RowSet, everything, union
from ..arrays.saved import Saved
from ..arrays.sorted_keys import KeysView
from ..json_values import LongInteger
from ..text.analysis import Analyser
from .geo import locations_of
from .kinds import EXACT_INTEGERS, Booleans, Floats, Kind, Marks, Places, Times
from .paths import KEPT_TYPES, Path, Reading
from .strings import LongIntegers, Strings
from .times import instant, instants_of_ticks, read_ticks, ticks_around, time_key
from .tree import (
    Bound,
    Compare,
    Condition,
    Contains,
    Except,
    Exists,
    InArea,
    OneOf,
    StartsWith,
    canonical,
)
from .values import Values, by_type, joined, those, values_at

ValueType = Literal["numbers", "strings", "constants"]

KINDS: dict[str, Callable[[], Kind]] = {
    "floats": Floats,
    "long_integers": LongIntegers,
    "strings": Strings,
    "times": Times,
    "booleans": Booleans,
    "nulls": Marks,
    "composites": Marks,  # lists and objects
    "places": Places,
}
KIND_OF_TYPE: dict[type, str] = {
    float: "floats",
    LongInteger: "long_integers",
    str: "strings",
    bool: "booleans",
    type(None): "nulls",
    list: "composites",
    dict: "composites",
}
KINDS_OF: dict[ValueType, tuple[str, ...]] = {
    "numbers": ("floats", "long_integers"),
    "strings": ("strings", "times"),
    "constants": ("booleans",),
}
TIME_READINGS = (Reading.TIMES, Reading.INSTANTS, Reading.OTHER_STRINGS)
READ_HERE = (*TIME_READINGS, *KEPT_TYPES, Reading.LOCATIONS, Reading.WHOLE)
LAST_CHARACTER = chr(0x10FFFF)


class FieldIndex:
    """One thread at a time extends it, and any number read it without a lock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.covered = 0  # rows below this have been entered
        self.kinds: dict[str, Kind] = {}  # only those that it has met; replaced, never changed

    @property
    def held(self) -> int:
        return sum(len(kind.rows) for kind in self.kinds.values())

    @property
    def nbytes(self) -> int:
        return sum(kind.nbytes for kind in self.kinds.values())

    def saved(self) -> Saved:
        """It may not be extended meanwhile."""
        return {"kinds": {name: kind.saved() for name, kind in self.kinds.items()}}

    def restore(self, saved: Saved) -> None:
        self.kinds = {name: KINDS[name]() for name in saved["kinds"]}
        for name, kind in self.kinds.items():
            kind.restore(saved["kinds"][name])

    def extend(self, documents: list[Any]) -> None:
        """Enters the parsed metadata of the rows from `covered` on."""
        reading = self.path[-1]
        is_mine = isinstance(reading, Analyser) or reading in READ_HERE
        found = values_at(documents, self.covered, self.path[:-1] if is_mine else self.path)
        by_kind: dict[str, list[Values]] = defaultdict(list)
        for kind, typed in by_type(*found).items():
            for name, entries in _read(kind, *typed, reading):
                by_kind[name].append(entries)
        for name, parts in by_kind.items():
            rows, values = joined(parts)
            if len(rows):
                if name not in self.kinds:
                    self.kinds = self.kinds | {name: KINDS[name]()}
                self.kinds[name].extend(rows, values)

    def prepare(self, thoroughly: bool = True) -> None:
        """Sorts now what a filter would have to; or `thoroughly`, every entry."""
        for kind in self.kinds.values():
            if thoroughly:
                kind.prepare()
            else:
                kind.keys.sort()

    def of_type(self, type: ValueType) -> list[Kind]:
        kinds = self.kinds
        return [kinds[name] for name in KINDS_OF[type] if name in kinds]

    def numbers(self, wanted: RowSet) -> tuple[Numbers, NDArray[np.float64]]:
        """The wanted rows' numbers, rounded to float64, and their booleans, as 0 and 1."""
        rows, numbers = [NO_ROWS], [np.zeros(0)]
        for kind in self.of_type("numbers") + self.of_type("constants"):
            owned, view = kind.view(wanted.size)
            keys = view.keys.take(entries := owned.entries_in(wanted))
            if isinstance(kind, LongIntegers):  # past the range of float64 they are infinite
                keys = np.array([float(canonical(value)) for value in kind.values_of(keys)])
            rows.append(owned.rows_of(entries))
            numbers.append(keys)
        return np.concatenate(rows), np.concatenate(numbers)

    def has_one_value_a_row(self, size: int) -> bool:
        kinds = self.kinds.values()
        return len(kinds) == 1 and all(kind.rows.below(size).is_single for kind in kinds)

    def matches(self, condition: Condition, size: int) -> RowSet:
        found = []
        for name, kind in self.kinds.items():
            if condition.path[-1] is Reading.SCALARS and isinstance(kind, Marks):
                continue
            if test := _test(condition, name, kind):
                owned, view = kind.view(size)
                found.append(owned.having(test(view)))
        return found[0] if len(found) == 1 else union(found, size)


def _test(condition: Condition, name: str, kind: Kind) -> Callable[[KeysView], RowSet] | None:
    """What finds the entries of one kind that meet the condition; None if none can."""
    match condition:
        case OneOf():
            values = _operands(condition, name)
            return (lambda view: kind.equal(view, values)) if values else None
        case Compare(_, bounds):
            if name in KINDS_OF["strings" if isinstance(bounds[0].value, str) else "numbers"]:
                return lambda view: kind.inside(view, bounds)
        case Exists():
            return lambda view: everything(len(view.keys))
        case Except(unwanted):
            equal = _test(unwanted, name, kind) or (lambda view: Nothing(len(view.keys)))
            return lambda view: Complement(equal(view))
        case InArea(_, area) if isinstance(kind, Places):
            return lambda view: kind.in_area(view, area)
        case Contains(_, texts, either) if name == "strings" and isinstance(kind, Strings):
            return lambda view: kind.containing(view, texts, either)
        case StartsWith(_, prefix) if name == "strings":
            return lambda view: kind.inside(view, _beginning_with(prefix))
    return None


def _operands(condition: OneOf, name: str) -> Any:
    if name in KINDS_OF["strings"]:
        return condition.strings
    if name in KINDS_OF["numbers"]:
        return condition.numbers
    if name == "booleans":
        return condition.constants - {None}
    return [0] if name == "nulls" and None in condition.constants else None


def _beginning_with(prefix: str) -> list[Bound]:
    bounds = [Bound(prefix, above=True, inclusive=True)]
    if stem := prefix.rstrip(LAST_CHARACTER):
        bounds.append(Bound(stem[:-1] + chr(ord(stem[-1]) + 1), above=False, inclusive=False))
    return bounds


def _read(kind: type, rows: Numbers, values: Any, reading: object) -> Iterable[tuple[str, Values]]:
    """What to enter for values of one type, and in which kind."""
    if isinstance(reading, Analyser):
        return [("strings", (rows, reading.stored_forms(values)))] if kind is str else []
    if isinstance(reading, Reading):
        if reading in TIME_READINGS:
            return _read_times(rows, values, reading) if kind is str else []
        if reading is Reading.WHOLE:
            return [("strings", (rows, [*map(canonical, values)]))] if kind in (list, dict) else []
        if reading is Reading.LOCATIONS:
            if kind is not dict:
                return []
            places, are_places = locations_of(values)
            return [("places", (rows[are_places], places[are_places]))]  # type: ignore[list-item]
        if kind not in KEPT_TYPES.get(reading, [kind]):
            return []
    return _integers(rows, values) if kind is int else [(KIND_OF_TYPE[kind], (rows, values))]


def _integers(rows: Numbers, values: Sequence[int]) -> list[tuple[str, Values]]:
    if min(values, default=0) >= -EXACT_INTEGERS and max(values, default=0) <= EXACT_INTEGERS:
        return [("floats", (rows, values))]
    return [
        (name, those(rows, values, [(abs(n) <= EXACT_INTEGERS) is short for n in values]))
        for name, short in (("floats", True), ("long_integers", False))
    ]


def _read_times(rows: Numbers, texts: list[str], reading: Reading) -> list[tuple[str, Values]]:
    ticks, is_read = read_ticks(texts)
    read, ticks = rows[is_read], ticks[is_read]
    rows, others = those(rows, texts, ~is_read) if len(read) < len(rows) else (rows[:0], [])
    if reading is Reading.INSTANTS:
        instants: list[Any] = [*map(instant, others)]
        found = _integers(*those(rows, instants, [each is not None for each in instants]))
        return [("floats", (read, instants_of_ticks(ticks).tolist())), *found]
    keys = [*map(time_key, others)]
    if reading is Reading.OTHER_STRINGS:
        return [("strings", those(rows, others, [key is None for key in keys]))]
    rows, times = those(rows, keys, [key is not None for key in keys])
    around = [*map(ticks_around, times)]
    has_tick = [below == above for below, above in around]
    return [
        ("times", (read, ticks.tolist())),
        ("times", those(rows, [below for below, _ in around], has_tick)),
        ("strings", those(rows, times, [not each for each in has_tick])),
    ]
