"""Evaluates filters over columns, which are built from stored metadata as they are needed."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from .column import Column
from .tree import And, Condition, Filter, Not, OneOf, Or, Path, conditions

KEPT_COLUMNS = 64  # the least recently used beyond these are dropped
PREPARED_COLUMNS = 16
PREPARED_LENGTH = 64  # longer strings are prose, seldom filtered on and costly to hold twice
SAMPLED_POINTS = 128
BLOCK_ROWS, BLOCK_BYTES = 512, 1 << 15  # parsed in one call, which holds the interpreter lock

Key = tuple[Path, bool]  # a column's path, and whether it holds lists and objects whole
Mask = NDArray[np.bool_]


class Matcher:
    """Answers filters over a list of JSON objects that only grows. Safe to share among threads."""

    def __init__(self, metadata: list[bytes]) -> None:
        self._metadata = metadata
        self._columns: OrderedDict[Key, Column] = OrderedDict()
        self._lock = threading.Lock()  # held to change the set of columns, or to add one block

    def mask(self, node: Filter, rows: int) -> Mask:
        """Which of the first `rows` objects match."""
        keys = {key for condition in conditions(node) for key in _keys(condition)}
        return _evaluate(node, self._covering(keys, rows), rows)

    def prepare(self, rows: int) -> None:
        """Builds the columns of the commonest fields before any filter names them."""
        sample = self._metadata[: rows : max(1, rows // SAMPLED_POINTS)]
        seen = Counter(path for text in sample for path in set(_short_fields(from_json(text), ())))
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

    def _keys_in_use(self) -> list[Key]:
        with self._lock:
            return list(self._columns)

    def _covering(self, keys: Iterable[Key], rows: int) -> dict[Key, Column]:
        """The columns for these keys, each extended to at least `rows`."""
        columns = {}
        with self._lock:
            for key in keys:
                columns[key] = self._columns[key] = self._columns.get(key) or Column(*key)
                self._columns.move_to_end(key)
            while len(self._columns) > KEPT_COLUMNS:
                self._columns.popitem(last=False)
        while behind := [column for column in columns.values() if column.covered < rows]:
            self._add_block(behind, rows)
        return columns

    def _add_block(self, columns: list[Column], rows: int) -> None:
        """Extends the columns that are farthest behind, with one parse for all of them."""
        marks = [column.covered for column in columns]
        start = min(marks)
        stop = min(start + BLOCK_ROWS, rows, *(mark for mark in marks if mark > start))
        if stop <= start:
            return  # another thread has done it
        texts = self._metadata[start:stop]
        while len(texts) > 1 and sum(map(len, texts)) > BLOCK_BYTES:
            del texts[len(texts) // 2 :]
        block = b"[" + b",".join(texts) + b"]"

        # Stored JSON has one spelling, so a key that is not in the text is in no object.
        named = [column for column in columns if to_json(column.path[0]) + b":" in block]
        documents = list(enumerate(from_json(block), start)) if named else []
        with self._lock:
            for column in columns:
                if column.covered == start:
                    if column in named:
                        column.extend(documents)
                    column.covered = start + len(texts)


def _keys(condition: Condition) -> Iterator[Key]:
    yield condition.path, False
    if isinstance(condition, OneOf) and condition.composites:
        yield condition.path, True


def _evaluate(node: Filter, columns: Mapping[Key, Column], rows: int) -> Mask:
    if isinstance(node, Not):
        return ~_evaluate(node.part, columns, rows)
    if isinstance(node, And | Or):
        combine = np.logical_and if isinstance(node, And) else np.logical_or
        mask = np.full(rows, isinstance(node, And))
        for part in node.parts:
            combine(mask, _evaluate(part, columns, rows), out=mask)
        return mask
    mask = np.zeros(rows + 1, bool)  # the spare place takes rows that were written since
    for key in _keys(node):
        for matching in columns[key].matches(node):
            mask.put(matching, True, mode="clip")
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
