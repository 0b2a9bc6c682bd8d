"""The order of a list of texts that only grows: ids, and a field's strings.

It is worked out when first needed, in a few sorted runs. Later texts make a new run, which takes in
those before it that are not much longer.
"""

import math
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...index.memory import copy_of
from ..runtime.deadlines import checkpoint
from .effort import before_waiting, touch
from .row_sets import ALWAYS_LISTED, Numbers, RowSet, firsts
from .text_list import BLOCK_ROWS, CHECK_BITS, TextList

MERGE_RATIO = 16
RUN_TEXTS = 1 << 21  # sorting this many takes some 150 MB for a moment
SORTED_IN_PYTHON = 512  # texts; more are sooner sorted by NumPy, which also lets other threads run
TEXT_NANOSECONDS = 400  # to read a text, and to place it among a few
LETTERS = 7  # bytes that are compared at a time; an eighth says how many of them there are
DEEPEST = 256  # bytes; texts that begin alike for longer are compared whole

Positions = NDArray[np.int32]


def numbers_first(id: str) -> tuple[float, str]:
    """A key that sorts whole numbers by value, ahead of all other strings."""
    is_number = id.isascii() and id.isdigit() and (id[0] != "0" or id == "0")
    return len(id) if is_number else math.inf, id


class TextOrder:
    """By code point, or `numerically` by `numbers_first`. Safe to share among threads."""

    def __init__(self, texts: TextList, numerically: bool = False) -> None:
        self._texts, self._numerically = texts, numerically
        self._sorted: tuple[list[Positions], int] = [], 0  # the runs, and their total length
        self._lock = threading.Lock()

    def saved(self) -> list[Positions]:
        return self._sorted[0]

    def restore(self, runs: list[Positions]) -> None:
        self._sorted = runs, sum(map(len, runs))

    def inherit(self, other: "TextOrder") -> None:
        """Sorts now, if the order that it takes the place of was in use."""
        if other.saved():
            self.runs(len(self._texts))

    def runs(self, count: int) -> list[Positions]:
        """Each holds some positions in order. Together they hold at least the first `count`."""
        while self._sorted[1] < count:
            checkpoint()
            if self._lock.locked():
                before_waiting()
            with self._lock:
                [*runs], start = self._sorted
                if (stop := min(count, start + RUN_TEXTS)) > start:
                    while runs and len(runs[-1]) <= min(
                        max(MERGE_RATIO * (stop - start), 64), RUN_TEXTS - (stop - start)
                    ):
                        start -= len(runs.pop())
                    touch(stop - start, TEXT_NANOSECONDS)
                    self._sorted = [*runs, self._run(start, stop)], stop
        return self._sorted[0]

    def between(
        self, count: int, low: str | None, high: str | None, closed: tuple[bool, bool]
    ) -> list[Positions]:
        """As `runs`, but only the texts within those bounds. `closed` ones belong to the range."""
        runs, decoded = self.runs(count), self._texts.kernel.decoded

        def key_at(position: int) -> Any:
            text = decoded((position,))[0]
            return numbers_first(text) if self._numerically else text

        def cut(run: Positions, bound: str, bisect: Callable[..., int]) -> int:
            return bisect(
                run.data, numbers_first(bound) if self._numerically else bound, key=key_at
            )

        found = []
        for run in runs:
            touch(1, 20_000)
            if high is not None:
                run = run[: cut(run, high, bisect_right if closed[1] else bisect_left)]
            if low is not None:
                run = run[cut(run, low, bisect_left if closed[0] else bisect_right) :]
            found.append(run)
        return found

    def first(
        self,
        wanted: RowSet,
        limit: int,
        start: str | None = None,
        inclusive: bool = False,
        descending: bool = False,
    ) -> list[int]:
        """The first of the wanted positions, from `start` on."""
        if limit <= 0:
            return []
        # Reading a text takes as long as passing over this many positions of a run.
        if wanted.most <= ALWAYS_LISTED or 80 * wanted.most**2 <= limit * wanted.size:
            rows = wanted.rows()
            if start is None and not (self._numerically or descending):
                touch(len(rows), TEXT_NANOSECONDS / 8)
                return rows.take(self._texts.least(rows, limit)).tolist()  # type: ignore[no-any-return]
            found = rows.tolist()
        else:
            low, high = (None, start) if descending else (start, None)
            runs = self.between(wanted.size, low, high, (inclusive, inclusive))
            found, start = [], None
            for run in runs:
                found += _leading(run[::-1] if descending else run, wanted, limit)
            if len(runs) == 1:
                return found
        keys = self._keys(found)
        pairs = sorted(zip(keys, found, strict=True), reverse=descending)
        if start is not None:
            bound: Any = numbers_first(start) if self._numerically else start
            pairs = [
                (key, position)
                for key, position in pairs
                if (inclusive if key == bound else (key < bound) == descending)
            ]
        return [position for _, position in pairs[:limit]]

    def _keys(self, positions: Any) -> list[Any]:
        touch(len(positions), TEXT_NANOSECONDS)
        texts = self._texts.decoded(positions)
        return [*map(numbers_first, texts)] if self._numerically else texts

    def _run(self, start: int, stop: int) -> Positions:
        if stop - start <= SORTED_IN_PYTHON:
            keys = self._keys(range(start, stop))
            return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int32) + start
        groups = np.zeros(stop - start)
        for at in range(start, stop, BLOCK_ROWS) if self._numerically else ():
            keys = self._keys(range(at, min(at + BLOCK_ROWS, stop)))
            groups[at - start : at - start + len(keys)] = [key[0] for key in keys]
        saved = self._texts.saved(stop)
        ends = (saved["ends"][start:] >> np.uint64(CHECK_BITS)).astype(np.int64)
        return copy_of((_byte_order(saved["text"], ends, groups) + start).astype(np.int32))


def _leading(run: Positions, wanted: RowSet, limit: int) -> list[int]:
    """The first wanted positions of a run. It looks ever further, and no further than it must."""
    found: list[int] = []
    start, step = 0, limit + 2 * limit * wanted.size // wanted.most
    while start < len(run) and len(found) < limit:
        checkpoint()
        some = run[start : start + step].astype(np.int64)
        some = some[some < wanted.size]
        found += some[wanted.has(some)][: limit - len(found)].tolist()
        start, step = start + step, 4 * step
    return found


def _byte_order(text: NDArray[np.uint8], ends: Numbers, groups: NDArray[Any]) -> Numbers:
    """Sorts texts by their groups, and then by a few more bytes at a time while they tie."""
    order = np.arange(len(groups))
    tied, depth = order.copy(), 0  # places in the order
    while len(tied) > SORTED_IN_PYTHON // 16 and depth < DEEPEST:
        texts = order.take(tied)
        starts = ends.take(texts) + depth
        left = np.minimum(ends.take(texts + 1) - starts, LETTERS + 1)
        letters = np.zeros((len(tied), LETTERS + 1), np.uint8)
        for at in range(min(LETTERS, int(left.max()))):
            letters[:, at] = text.take(starts + at, mode="clip") * (at < left)
        letters[:, LETTERS] = left
        keys = letters.view(">u8")[:, 0].astype(np.uint64)
        by = keys.argsort() if groups.min() == groups.max() else np.lexsort((keys, groups))
        order[tied] = texts.take(by)
        begins = firsts(keys.take(by)) | firsts(groups.take(by))
        goes_on = ~(begins & np.append(begins[1:], True)) & (left.take(by) > LETTERS)
        tied, groups, depth = tied[goes_on], begins.cumsum()[goes_on], depth + LETTERS
    rest = [
        (group, text[ends[each] : ends[each + 1]].tobytes(), each)
        for group, each in zip(groups.tolist(), order.take(tied).tolist(), strict=True)
    ]
    order[tied] = [each for _, _, each in sorted(rest)]
    return order
