"""Evaluates filters over columns, which are built from stored metadata as they are needed."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays.saved import Saved
from ..arrays.text_list import TextList
from ..json_values import dumps, loads
from ..runtime.deadlines import checkpoint
from .column import Column
from .entries import Entries, RowNumbers, Values
from .paths import OtherRules, Path, Reached, Reading, follow, path_from_json, path_to_json
from .tree import And, AtLeast, Condition, Filter, InArea, Not, OfPoint, OneOf, Or, Within, leaves

KEPT_COLUMNS = 64  # the least recently used beyond these are dropped
PREPARED_COLUMNS = 16
PREPARED_LENGTH = 64  # longer strings are prose, seldom filtered on and costly to hold twice
SAMPLED_POINTS = 128
BLOCK_ROWS, BLOCK_BYTES = 512, 1 << 15  # parsed in one call, which holds the interpreter lock
RULES = 2  # raise it when a column would hold something else for the same metadata

Key = tuple[Path, bool]  # a column's path, and whether it holds lists and objects whole
Mask = NDArray[np.bool_]
Having = Callable[[OfPoint], Sequence[int] | Mask]  # the rows that meet such a condition


class ObjectColumn:
    """The objects that a path reaches, which have a matcher of their own."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.covered = 0
        self._objects = TextList()
        self._owners = Entries(np.bool_)  # the row of each object
        self._matcher = Matcher(self._objects)

    @property
    def nbytes(self) -> int:
        """Of the objects, and of their own columns."""
        return self._objects.nbytes + self._owners.nbytes + self._matcher.nbytes

    def saved(self) -> Saved:
        """It may not be extended meanwhile."""
        objects = self._objects.saved(len(self._objects))
        return self._owners.saved() | {"objects": objects, "columns": self._matcher.saved()}

    def restore(self, saved: Saved) -> None:
        """Takes over the arrays that `saved` gave."""
        self._objects = TextList.restored(saved["objects"])
        self._owners.restore(saved)
        self._matcher = Matcher(self._objects)
        self._matcher.restore(saved["columns"])

    def extend(self, documents: Reached) -> None:
        """Enters the objects in some rows' parsed metadata."""
        reached = follow(documents, self.path)
        self._objects.extend([dumps(value) for _, value in reached])
        self._owners.extend([(row, True) for row, _ in reached])

    def sort(self) -> None:
        """Builds the columns of the objects' commonest fields."""
        self._matcher.prepare(len(self._objects))

    def matches(self, condition: Condition) -> Iterator[RowNumbers]:
        """The rows that have an object which passes the condition's filter."""
        assert isinstance(condition, Within)
        owners, _ = self._owners.filled
        yield owners.compress(self._matcher.mask(condition.filter, len(owners)))


class LocationColumn:
    """The places on the Earth that a path reaches."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.covered = 0
        self._entries = Entries(np.complex128)

    @property
    def nbytes(self) -> int:
        """Of its entries."""
        return self._entries.nbytes

    def saved(self) -> Saved:
        """It may not be extended meanwhile."""
        return self._entries.saved()

    def restore(self, saved: Saved) -> None:
        """Takes over the arrays that `saved` gave."""
        self._entries.restore(saved)

    def extend(self, documents: Reached) -> None:
        """Enters the places in some rows' parsed metadata."""
        self._entries.extend(follow(documents, self.path))

    def sort(self) -> None:
        """There is nothing to work out beforehand."""

    def matches(self, condition: Condition) -> Iterator[RowNumbers]:
        """The rows that have a place in the condition's area."""
        assert isinstance(condition, InArea)
        rows, locations = self._entries.filled
        yield rows.compress(condition.area.holds(locations))


AnyColumn = Column | ObjectColumn | LocationColumn


class Matcher:
    """Answers filters over a list of JSON objects that only grows. Safe to share among threads."""

    def __init__(self, metadata: TextList) -> None:
        self._metadata = metadata
        self._columns: OrderedDict[Key, AnyColumn] = OrderedDict()
        self._lock = threading.Lock()  # held to change the set of columns, or to add one block

    @property
    def nbytes(self) -> int:
        """Of its columns."""
        return sum(column.nbytes for column in self._in_use())

    @property
    def coverage(self) -> list[int]:
        """How many rows each of its columns has read."""
        return [column.covered for column in self._in_use()]

    def saved(self) -> list[Saved]:
        """Its columns."""
        with self._lock:
            return [
                {
                    "path": path_to_json(path),
                    "whole": whole,
                    "rules": RULES,
                    "covered": each.covered,
                    **each.saved(),
                }
                for (path, whole), each in self._columns.items()
            ]

    def restore(self, columns: list[Saved]) -> None:
        """Takes over the arrays that `saved` gave. Those made by other rules are built again."""
        for saved in columns:
            if saved.get("rules") != RULES:
                continue
            with suppress(OtherRules):
                key = path_from_json(saved["path"]), saved["whole"]
                self._columns[key] = column = _column(*key)
                column.restore(saved)
                column.covered = saved["covered"]

    def mask(self, node: Filter, rows: int, having: Having = lambda _: []) -> Mask:
        """Which of the first `rows` objects match."""
        keys = {
            key for leaf in leaves(node) if not isinstance(leaf, OfPoint) for key in _keys(leaf)
        }
        return _evaluate(node, self._covering(keys, rows), rows, having)

    def column(self, path: Path, rows: int) -> Column:
        """The plain values that a path reaches, in at least the first `rows` objects."""
        [column] = self._covering([(path, False)], rows).values()
        assert isinstance(column, Column)
        return column

    def values(self, path: Path, wanted: Mask) -> list[Values]:
        """Those in the wanted rows, by type."""
        return [values.within(wanted) for values in self.column(path, len(wanted)).values()]

    def prepare(self, rows: int) -> None:
        """Builds the columns of the commonest fields before any filter names them."""
        sample = self._metadata[: rows : max(1, rows // SAMPLED_POINTS)]
        seen = Counter(path for text in sample for path in set(_short_fields(loads(text), ())))
        common = [
            (path, False)
            for path, count in seen.most_common(PREPARED_COLUMNS)
            if count > len(sample) // 32
        ]
        for column in self._covering([*common, *self._keys_in_use()], rows).values():
            column.sort()

    def inherit(self, other: "Matcher", rows: int) -> None:
        """Builds the columns that `other` has, so that no filter notices this take its place."""
        self._covering(other._keys_in_use(), rows)

    def _in_use(self) -> list[AnyColumn]:
        with self._lock:
            return list(self._columns.values())

    def _keys_in_use(self) -> list[Key]:
        with self._lock:
            return list(self._columns)

    def _covering(self, keys: Iterable[Key], rows: int) -> dict[Key, AnyColumn]:
        """The columns for these keys, each extended to at least `rows`."""
        columns = {}
        with self._lock:
            for key in keys:
                columns[key] = self._columns[key] = self._columns.get(key) or _column(*key)
                self._columns.move_to_end(key)
            while len(self._columns) > KEPT_COLUMNS:
                self._columns.popitem(last=False)
        while behind := [column for column in columns.values() if column.covered < rows]:
            checkpoint()
            self._add_block(behind, rows)
        return columns

    def _add_block(self, columns: list[AnyColumn], rows: int) -> None:
        """Extends the columns that are farthest behind, with one parse for all of them."""
        marks = [column.covered for column in columns]
        start = min(marks)
        stop = min(start + BLOCK_ROWS, rows, *(mark for mark in marks if mark > start))
        if stop <= start:
            return  # another thread has done it
        texts = self._metadata.run(start, stop, BLOCK_BYTES)
        block = b"[" + b",".join(texts) + b"]"

        # Stored JSON has one spelling, so a key that is not in the text is in no object.
        named = [column for column in columns if dumps(column.path[0]) + b":" in block]
        documents = list(enumerate(loads(block), start)) if named else []
        with self._lock:
            for column in columns:
                if column.covered == start:
                    if column in named:
                        column.extend(documents)
                    column.covered = start + len(texts)


def _column(path: Path, whole: bool) -> AnyColumn:
    if path[-1] in (Reading.OBJECTS, Reading.ELEMENTS):
        return ObjectColumn(path)
    return LocationColumn(path) if path[-1] is Reading.LOCATIONS else Column(path, whole)


def _keys(condition: Condition) -> Iterator[Key]:
    yield condition.path, False
    if isinstance(condition, OneOf) and condition.composites:
        yield condition.path, True


def _evaluate(node: Filter, columns: Mapping[Key, AnyColumn], rows: int, having: Having) -> Mask:
    checkpoint()
    if isinstance(node, Not):
        return ~_evaluate(node.part, columns, rows, having)
    if isinstance(node, And | Or):
        combine = np.logical_and if isinstance(node, And) else np.logical_or
        mask = np.full(rows, isinstance(node, And))
        for part in node.parts:
            combine(mask, _evaluate(part, columns, rows, having), out=mask)
        return mask
    if isinstance(node, AtLeast):
        passed = np.zeros(rows, np.int32)
        for part in node.parts:
            passed += _evaluate(part, columns, rows, having)
        return passed >= node.count
    mask = np.zeros(rows + 1, bool)  # the spare place takes rows that were written since
    if isinstance(node, OfPoint):
        mask[:rows][having(node)] = True
    else:
        for key in _keys(node):
            for matching in columns[key].matches(node):
                mask[np.minimum(matching, rows, dtype=np.intp)] = True  # faster than mask.put
    return mask[:rows]


def _short_fields(value: Any, path: Path) -> Iterator[Path]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _short_fields(item, (*path, key))
    elif isinstance(value, list):
        for item in value[:1]:
            yield from _short_fields(item, path)
    elif not isinstance(value, str) or len(value) <= PREPARED_LENGTH:
        yield path
