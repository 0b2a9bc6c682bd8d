"""Evaluates filters over indexes of fields, which are built from metadata as they are needed."""

import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from typing import Any, cast

import numpy as np

from ..arrays.effort import before_waiting, touch
from ..arrays.kept import Kept
from ..arrays.row_sets import (
    Complement,
    InSeveral,
    Mask,
    Numbers,
    RowSet,
    intersection,
    listed,
    union,
)
from ..arrays.saved import Saved
from ..arrays.text_list import TextList
from ..json_values import dumps, loads, members_of
from ..runtime.deadlines import checkpoint
from ..text.index import TextIndexes
from .entries import EntryRows
from .field_index import FieldIndex
from .geo import location
from .paths import OtherRules, Path, Reading, field_names, follow, path_from_json, path_to_json
from .text import with_words
from .times import time_key
from .tree import (
    And,
    AtLeast,
    Compare,
    Condition,
    Filter,
    HasId,
    HasVector,
    InSlice,
    Not,
    OfPoint,
    OneOf,
    Or,
    Within,
    Words,
    leaves,
)

__all__ = ["Mask", "Matcher"]

KEPT_FIELDS = 64  # that every point has; of fields that few have, it keeps more
PREPARED_FIELDS = 16
PREPARED_LENGTH = 64  # longer strings are prose, seldom filtered on and costly to hold twice
SAMPLED_POINTS = 128
BLOCK_ROWS, BLOCK_BYTES = 2048, 1 << 19  # parsed in one call: about a millisecond under the GIL
FEW_BYTES = 1 << 14  # are parsed whole in about the time of making a parser for some keys
UNINDEXED = HasId, HasVector, InSlice, Words
RULES = 4  # raise it when an index would hold something else for the same metadata

Having = Callable[[OfPoint], Sequence[int] | RowSet]  # the rows that meet such a condition
# Gives each `Words` in a condition its analyser, and each UUID the spellings that it asks for.
Bind = Callable[[Filter], Filter]


class ObjectIndex:
    """The objects that a path reaches, which have a matcher of their own."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.covered = 0
        self._objects = TextList()
        self._rows = EntryRows()
        self._matcher = Matcher(self._objects)

    @property
    def held(self) -> int:
        return len(self._rows)

    @property
    def nbytes(self) -> int:
        return self._objects.nbytes + self._rows.nbytes + self._matcher.nbytes

    def saved(self) -> Saved:
        """It may not be extended meanwhile."""
        objects = self._objects.saved(len(self._objects))
        return self._rows.saved() | {"objects": objects, "indexes": self._matcher.saved()}

    def restore(self, saved: Saved) -> None:
        self._objects = TextList.restored(saved["objects"])
        self._rows.restore(saved)
        self._matcher = Matcher(self._objects)
        self._matcher.restore(saved["indexes"])

    def extend(self, documents: list[Any]) -> None:
        """Enters the parsed metadata of the rows from `covered` on."""
        reached = follow([*enumerate(documents, self.covered)], self.path)
        if reached:
            reached.sort(key=lambda entry: entry[0])
            rows = [row for row, _ in reached]
            self._objects.extend([dumps(value) for _, value in reached])
            self._rows.extend(np.array(rows), len(set(rows)) == len(rows))

    def prepare(self, thoroughly: bool = True) -> None:
        if thoroughly:
            self._matcher.prepare(self.held)

    def matches(self, condition: Condition, size: int) -> RowSet:
        """The rows that have an object which passes the condition's filter."""
        assert isinstance(condition, Within)
        owned = self._rows.below(size)
        return owned.having(self._matcher.rows(condition.filter, len(owned.rows)))


Index = FieldIndex | ObjectIndex


class Matcher:
    """Answers filters over a list of JSON objects that only grows. Safe to share among threads."""

    def __init__(self, metadata: TextList) -> None:
        self.texts = TextIndexes(metadata)
        self._metadata = metadata
        self._indexes = Kept[Path, Index](KEPT_FIELDS, group_of=field_names)
        self._lock = threading.Lock()  # held to add one block

    @property
    def nbytes(self) -> int:
        return sum(index.nbytes for _, index, _ in self._indexes.items()) + self.texts.nbytes

    @property
    def coverage(self) -> list[int]:
        return [index.covered for _, index, _ in self._indexes.items()] + self.texts.coverage

    def saved(self) -> Saved:
        with self._lock:
            fields = [
                {"path": path_to_json(path), "idle": idle, "covered": each.covered, **each.saved()}
                for path, each, idle in self._indexes.items()
                if each.covered >= 0
            ]
        return {"rules": RULES, "fields": fields, "texts": [*self.texts.dump(len(self._metadata))]}

    def restore(self, saved: Saved) -> None:
        """Takes over the arrays that `saved` gave. Those made by other rules are built again."""
        for field in saved["fields"] if saved["rules"] == RULES else ():
            with suppress(OtherRules):
                index = self._add(path_from_json(field["path"]), field["idle"])
                index.restore(field)
                index.covered = field["covered"]
        with suppress(ValueError):
            self.texts.restore(*saved["texts"])

    def rows(
        self, filter: Filter, size: int, having: Having = lambda _: [], bound: Bind = lambda f: f
    ) -> RowSet:
        """Those of the first `size` objects that match."""
        return _Evaluation(self, filter, size, having, bound).rows(filter)

    def mask(self, filter: Filter, size: int, having: Having = lambda _: []) -> Mask:
        return self.rows(filter, size, having).mask()

    def field(self, path: Path, size: int, beside: Collection[Path] = ()) -> FieldIndex:
        """Its index, of at least `size` rows. Reading them serves the paths `beside` it too."""
        index = self.ready(path, size) or self.cover([path, *beside], size)[0]
        assert isinstance(index, FieldIndex)
        return index

    def ready(self, path: Path, size: int) -> Index | None:
        """Its index, if that has read the first `size` rows."""
        index = self._indexes.use(_indexed(path))
        return index if index and index.covered >= size else None

    def cover(self, paths: Sequence[Path], size: int) -> list[Index]:
        """The index of each, of at least `size` rows. The metadata is read once for them all."""
        paths = [*map(_indexed, paths)]
        known = [self._indexes.peek(path) for path in paths]
        start = min([index.covered if index else 0 for index in known], default=size)
        touch(max(0, size - start), 1000 * len(paths))
        indexes = [index or self._add(path) for path, index in zip(paths, known, strict=True)]
        try:
            while behind := {index for index in indexes if index.covered < size}:
                checkpoint()
                self._add_block(behind, size)
                indexes = [each if each.covered >= 0 else self._add(each.path) for each in indexes]
        finally:
            if None in known:
                self._indexes.trim(spared=set(paths))
        return indexes

    def prepare(self, size: int) -> None:
        """Does now what the next filter would have to, and indexes the commonest fields."""
        self.texts.catch_up(size)
        sample = self._metadata[: size : max(1, size // SAMPLED_POINTS)]
        seen = Counter(path for text in sample for path in set(_short_fields(loads(text), ())))
        common = [path for path, n in seen.most_common(PREPARED_FIELDS) if n > len(sample) // 32]
        for index in self.cover([*common, *(path for path, _, _ in self._indexes.items())], size):
            index.prepare()

    def inherit(self, other: "Matcher", kept: Numbers) -> None:
        """Builds the indexes of `other`, whose rows `kept` are these, so that no filter notices."""
        paths = [self._add(path, idle).path for path, _, idle in other._indexes.items()]
        for index in self.cover(paths, len(kept)):
            index.prepare(thoroughly=False)
        self.texts.inherit(other.texts, kept)

    def _add(self, path: Path, idle: int = 0) -> Index:
        kind = ObjectIndex if path[-1] in (Reading.OBJECTS, Reading.ELEMENTS) else FieldIndex
        return self._indexes.add(path, kind(path), idle)

    def _add_block(self, indexes: Collection[Index], size: int) -> None:
        """Extends the indexes that are farthest behind, with one parse for all of them."""
        marks = [index.covered for index in indexes]
        start = min(marks)
        stop = min(start + BLOCK_ROWS, size, *(mark for mark in marks if mark > start))
        if not 0 <= start < stop:
            return  # another thread has done it, or has failed
        block, stop = self._metadata.json_run(start, stop, BLOCK_BYTES)
        touch(1, 5 * len(block) + 20_000 * len(indexes))
        keys = frozenset([str(index.path[0]) for index in indexes])
        documents = members_of(block, keys) if len(block) > FEW_BYTES else loads(block)
        present = set().union(*documents)
        if self._lock.locked():
            before_waiting()
        with self._lock:
            for index in indexes:
                if index.covered == start:
                    try:
                        if index.path[0] in present:
                            index.extend(documents)
                    except BaseException:  # as for want of memory; it may hold part of the block
                        self._indexes.drop([index.path])
                        index.covered = -1
                        raise
                    index.covered = stop


class _Evaluation:
    __slots__ = ("_bound", "_filter", "_having", "_matcher", "_size")

    def __init__(
        self, matcher: Matcher, filter: Filter, size: int, having: Having, bound: Bind
    ) -> None:
        self._matcher, self._filter, self._size = matcher, filter, size
        self._having, self._bound = having, bound

    def rows(self, node: Filter) -> RowSet:
        size = self._size
        touch(1, 10_000)
        match node:
            case OneOf() if not (node.composites or node.any_uuid_spelling):
                return self._index(node.path).matches(node, size)
            case And():
                return intersection(self._each(self._with_ranges_joined(node.parts)), size)
            case Compare():
                return self._matches(node)
            case Or():
                return union(self._each(node.parts), size)
            case Not():
                return Complement(self.rows(node.part))
            case AtLeast():
                return InSeveral(self._each(node.parts), node.count, size)
            case HasId() | HasVector() | InSlice():
                found = self._having(node)
                return found if isinstance(found, RowSet) else listed(found, size)
        condition = cast(Condition, self._bound(node))
        if isinstance(condition, Words):
            return with_words(condition, self._matcher.texts, size, self._matches)
        if isinstance(condition, OneOf) and condition.composites:
            whole = OneOf.of((*condition.path, Reading.WHOLE), condition.composites)
            return union([self._matches(condition), self._matches(whole)], size)
        return self._matches(condition)

    def _each(self, parts: Sequence[Filter]) -> list[RowSet]:
        found = []
        for part in parts:
            checkpoint()
            found.append(self.rows(part))
        return found

    def _matches(self, condition: Condition) -> RowSet:
        return self._index(condition.path).matches(condition, self._size)

    def _index(self, path: Path) -> Index:
        if index := self._matcher.ready(path, self._size):
            return index
        others = [leaf.path for leaf in leaves(self._filter) if not isinstance(leaf, UNINDEXED)]
        return self._matcher.cover([*dict.fromkeys([path, *others])], self._size)[0]

    def _with_ranges_joined(self, parts: Sequence[Filter]) -> Sequence[Filter]:
        """Each end of a narrow range may leave many rows."""
        ranges: dict[tuple[Path, bool], list[Compare]] = {}
        joined: list[Filter] = []
        for part in parts:
            if isinstance(part, Compare):
                ranges.setdefault((part.path, type(part.bounds[0].value) is str), []).append(part)
            else:
                joined.append(part)
        for (path, _), ends in ranges.items():
            index = self._index(path) if len(ends) > 1 else None
            if isinstance(index, FieldIndex) and index.has_one_value_a_row(self._size):
                ends = [Compare(path, tuple(bound for end in ends for bound in end.bounds))]
            joined += ends
        return joined


def _indexed(path: Path) -> Path:
    """The path whose index serves this one. A field's scalars are some of its kinds."""
    return path[:-1] if path[-1] is Reading.SCALARS else path


def _short_fields(value: Any, path: Path) -> Iterator[Path]:
    if isinstance(value, dict):
        if path and location(value) is not None:
            yield *path, Reading.LOCATIONS
        for key, item in value.items():
            yield from _short_fields(item, (*path, key))
    elif isinstance(value, list):
        for item in value[:1]:
            yield from _short_fields(item, path)
    elif not isinstance(value, str) or len(value) <= PREPARED_LENGTH:
        yield path
        if isinstance(value, str) and time_key(value):
            yield *path, Reading.TIMES
