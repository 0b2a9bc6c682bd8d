"""A field's strings. Each distinct one is kept once, and its key is its place among those."""

from collections.abc import Collection, Iterable, Sequence
from operator import le, lt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...index.kernels import native
from ...index.results import Selection
from ..arrays.effort import touch
from ..arrays.ordering import TEXT_NANOSECONDS, TextOrder
from ..arrays.row_sets import (
    ALWAYS_LISTED,
    Mask,
    Numbers,
    RowSet,
    Selected,
    Tested,
    everything,
    mask_of,
    without_repeats,
)
from ..arrays.saved import Saved
from ..arrays.sorted_keys import InRanges, Keys, KeysView
from ..arrays.text_table import TextTable
from ..json_values import LongInteger, loads
from ..runtime.deadlines import checkpoint
from .entries import Owned
from .kinds import Kind, with_keys
from .tree import Bound

BLOCK_BYTES = 1 << 21  # that are searched between two checkpoints
KEPT_SEARCHES = 8  # for substrings, each with a byte for every distinct string
LONGEST = 10**7 - 1  # digits; more than a point's metadata has bytes
COMPLEMENTS = str.maketrans("0123456789", "9876543210")
UNKNOWN, FAILS, PASSES = range(3)

Search = tuple[frozenset[str], bool]  # substrings, and whether any one of them is enough


class Strings(Kind):
    dtype = np.int32

    def __init__(self) -> None:
        super().__init__()
        self._use(TextTable())
        self._verdicts: dict[Search, NDArray[np.int8]] = {}  # by key

    def _use(self, table: TextTable) -> None:
        self.distinct, self._order = table, TextOrder(table.texts)

    @property
    def nbytes(self) -> int:
        return super().nbytes + self.distinct.nbytes

    def saved(self) -> Saved:
        return super().saved() | {"distinct": self.distinct.saved(), "order": self._order.saved()}

    def restore(self, saved: Saved) -> None:
        self._use(TextTable.restored(saved["distinct"]))
        self._order.restore(saved["order"])
        super().restore(saved)

    def prepare(self) -> None:
        super().prepare()
        if self._order.saved():
            self._order.runs(len(self.distinct))

    def values_of(self, keys: Keys) -> list[Any]:
        touch(len(keys), TEXT_NANOSECONDS)
        return self.distinct.take(keys.tolist())

    def inside(self, view: KeysView, bounds: Iterable[Bound]) -> RowSet:
        count = len(self.distinct)
        runs = self._order.between(count, *self._text_range(bounds))
        if sum(map(len, runs)) <= ALWAYS_LISTED:
            return with_keys(view, [key for run in runs for key in run.tolist()])
        return _InRuns(self, view, runs, bounds)

    def containing(self, view: KeysView, texts: frozenset[str], either: bool) -> RowSet:
        """The entries that hold all of the texts, or `either` of them."""
        search, count = (texts, either), len(self.distinct)
        if count <= ALWAYS_LISTED:
            return with_keys(view, self._contain(np.arange(count), search).nonzero()[0].tolist())
        return Tested(lambda some: self._recall(view.keys.take(some), search), len(view.keys), True)

    def least(self, keys: Keys, count: int) -> Keys:
        if len(keys) <= count:
            return keys
        size = len(self.distinct)
        return np.array(self._order.first(Selected(Selection.of_rows(keys, size), size), count))

    def compared(self, keys: Keys, bounds: Iterable[Bound]) -> Mask:
        """Which of their strings are within all the bounds."""
        touch(len(keys), TEXT_NANOSECONDS)
        low, high, closed = self._text_range(bounds)
        above, below = le if closed[0] else lt, le if closed[1] else lt
        found = [
            (low is None or above(low, text)) and (high is None or below(text, high))
            for text in self.distinct.take(keys.tolist())
        ]
        return np.array(found, np.bool_)

    def _tallied(self, owned: Owned, view: KeysView, wanted: Selected) -> tuple[Keys, Numbers]:
        if wanted.is_narrow or (owned.is_dense and 8 * wanted.most < wanted.size):
            return super()._tallied(owned, view, wanted)
        touch(len(view.keys), 1)
        counts = np.zeros(len(self.distinct), np.int64)
        native.count_keys(wanted.selection.bits, owned.rows, view.keys, counts)
        return counts.nonzero()[0], counts[counts > 0]

    def _front(
        self, view: KeysView, bounds: Sequence[Bound], depth: int, descending: bool
    ) -> tuple[RowSet, bool]:
        low, high, closed = self._text_range(bounds)
        start, inclusive = (high, closed[1]) if descending else (low, closed[0])
        count = len(self.distinct)
        depth = 1 + depth * count // max(1, len(view.keys))
        keys = self._order.first(everything(count), depth, start, inclusive, descending)
        return with_keys(view, keys), len(keys) < depth

    def _ranks(self, keys: Keys) -> Keys:
        present = without_repeats(np.sort(keys))
        touch(len(present), TEXT_NANOSECONDS)
        texts = self.distinct.texts.take(present.tolist())
        ranks = np.empty(len(texts), np.int64)
        ranks[sorted(range(len(texts)), key=texts.__getitem__)] = np.arange(len(texts))
        return ranks.take(present.searchsorted(keys))

    def _keys_of(self, values: Any) -> Keys:
        size, distinct = len(self.distinct), [*dict.fromkeys(values)]
        keys = dict(zip(distinct, self.distinct.last_rows(distinct, size), strict=True))
        if new := [text for text, key in keys.items() if key < 0]:
            self.distinct.extend(new)
            keys.update(zip(new, range(size, size + len(new)), strict=True))
        return np.fromiter(map(keys.__getitem__, values), np.int32, len(values))

    def _known_keys(self, values: Collection[Any]) -> list[Any]:
        touch(len(values), 1000)
        return [key for key in self.distinct.last_rows([*values], len(self.distinct)) if key >= 0]

    def _text_of(self, value: Any) -> str:
        return value  # type: ignore[no-any-return]

    def _text_range(
        self, bounds: Iterable[Bound]
    ) -> tuple[str | None, str | None, tuple[bool, bool]]:
        lows = [(self._text_of(each.value), not each.inclusive) for each in bounds if each.above]
        highs = [(self._text_of(each.value), each.inclusive) for each in bounds if not each.above]
        low, is_open = max(lows, default=(None, False))
        high, is_closed = min(highs, default=(None, True))
        return low, high, (not is_open, is_closed)

    def _recall(self, keys: Keys, search: Search) -> Mask:
        """A search of many strings is remembered. No write changes what it found."""
        verdicts = self._verdicts.get(search)
        if verdicts is None and len(keys) <= 4 * ALWAYS_LISTED:
            return self._contain(keys, search)
        if verdicts is None or len(verdicts) <= keys.max(initial=0):
            count = len(self.distinct)
            known, verdicts = verdicts, np.zeros(count + count // 8, np.int8)
            if known is not None:
                verdicts[: len(known)] = known
            elif len(self._verdicts) >= KEPT_SEARCHES:
                self._verdicts.clear()  # one step, so threads need no lock
            self._verdicts[search] = verdicts
        if len(unknown := keys[verdicts.take(keys) == UNKNOWN]):
            unknown = without_repeats(np.sort(unknown))
            verdicts[unknown] = FAILS + self._contain(unknown, search)
        return np.equal(verdicts.take(keys), PASSES)

    def _contain(self, keys: Keys, search: Search) -> Mask:
        (parts, either), table = search, self.distinct.texts
        touch(len(keys), len(parts) * (100 + table.nbytes / max(1, len(table))))
        found, step = np.full(len(keys), not either), max(1, BLOCK_BYTES // (256 + table.longest))
        for start in range(0, len(keys), step):
            passing = found[start : start + step]
            rows = keys[start : start + step].astype(np.int64)
            for part in parts:
                checkpoint()
                has = table.containing(rows, part.encode("utf-8", "surrogatepass"))
                (np.logical_or if either else np.logical_and)(passing, has, out=passing)
        return found


class LongIntegers(Strings):
    """Those that float64 may not hold, as strings that sort as they do."""

    def values_of(self, keys: Keys) -> list[Any]:
        return [
            loads((text[8:] if text[0] == "p" else "-" + text[8:].translate(COMPLEMENTS)).encode())
            for text in super().values_of(keys)
        ]

    def _keys_of(self, values: Any) -> Keys:
        return super()._keys_of([*map(self._text_of, values)])

    def _known_keys(self, values: Collection[Any]) -> list[Any]:
        return super()._known_keys([*map(self._text_of, values)])

    def _text_of(self, value: Any) -> str:
        if isinstance(value, float) and np.isinf(value):
            return "z" if value > 0 else ""
        digits = value.digits if isinstance(value, LongInteger) else str(int(value))
        if digits[0] != "-":
            return f"p{len(digits):07}{digits}"
        return f"n{LONGEST - len(digits):07}{digits[1:].translate(COMPLEMENTS)}"


class _InRuns(RowSet):
    """The entries of a range that has many distinct strings."""

    __slots__ = ("_bounds", "_kind", "_runs", "_view")

    def __init__(
        self, kind: Strings, view: KeysView, runs: list[Keys], bounds: Iterable[Bound]
    ) -> None:
        self._kind, self._view, self._runs, self._bounds = kind, view, runs, bounds
        self.size = len(view.keys)
        repeats = len(kind.keys) - len(kind.distinct)
        self.most = min(self.size, sum(map(len, runs)) + max(0, repeats))

    def has(self, rows: Numbers) -> Mask:
        keys = self._view.keys.take(rows)
        if len(keys) * TEXT_NANOSECONDS < 2 * sum(map(len, self._runs)) + 100_000:
            return self._kind.compared(keys, self._bounds)
        return self._passing().take(keys)

    def rows(self) -> Numbers:
        if not self.is_narrow:
            return super().rows()
        keys = np.sort(np.concatenate(self._runs))
        return InRanges(self._view, keys, keys).rows()

    def mask(self) -> Mask:
        touch(self.size, 1.5)
        return self._passing().take(self._view.keys)

    def _passing(self) -> Mask:
        return mask_of(np.concatenate(self._runs), len(self._kind.distinct))
