"""A list of numbers that only grows, and that finds the places of any range of them.

It is held twice. As it came, a place gives its key. In segments, each key gives its places. The
newest keys are in no segment yet, and are searched one by one. A segment never changes, but is
replaced by one that takes in its newer neighbours, once those have grown to a share of its size.
"""

import threading
from bisect import bisect_left, bisect_right
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...index.memory import copy_of, extended
from ..runtime.deadlines import checkpoint
from .effort import touch
from .row_sets import NO_ROWS, Mask, Numbers, RowSet, firsts, mask_of, spanned
from .saved import Saved

TAIL = 1024  # keys; comparing this many costs about as much as searching one more segment
MERGE_RATIO = 8  # so two million keys are in four segments at most
SEGMENT_KEYS = 1 << 21  # sorting this many takes some 100 MB for a moment
SCATTERED_SHARE = 12  # marking a place in a mask takes as long as comparing this many keys

Keys = NDArray[Any]


class Segment:
    """The distinct keys of some consecutive places, ascending, and the places of each."""

    __slots__ = ("key_view", "keys", "places", "start_view", "starts")

    def __init__(self, keys: Keys, starts: NDArray[np.int32], places: NDArray[np.int32]) -> None:
        self.keys, self.starts, self.places = keys, starts, places
        self.key_view: Any = keys.data  # for `bisect`, which finds one key sooner than NumPy
        self.start_view = starts.data

    @classmethod
    def of(cls, keys: Keys, first: int) -> "Segment":
        order = None if keys.dtype.itemsize <= 4 else keys.argsort()
        if order is None:
            pairs = keys.astype(np.int64) << 32 | np.arange(len(keys))
        else:
            pairs = firsts(keys.take(order)).cumsum() << 32 | order
        pairs.sort()
        starts, places = firsts(pairs >> 32).nonzero()[0], pairs.astype(np.int32)
        ends = np.append(starts, len(keys)).astype(np.int32)
        return cls(*map(copy_of, (keys.take(places.take(starts)), ends, places + np.int32(first))))

    @property
    def arrays(self) -> list[Keys]:
        return [self.keys, self.starts, self.places]


class KeysView(NamedTuple):
    """The first keys of the list. The segments may also hold later places."""

    keys: Keys
    segments: tuple[Segment, ...]
    sealed: int  # how many places the segments hold

    def reach(self, low: Any, high: Any, depth: int, descending: bool) -> Any:
        """A key of the range with at least `depth` places up to it, or the range's far end."""
        found = [low if descending else high]
        for segment in self.segments:
            keys, starts = segment.key_view, segment.start_view
            if descending:
                at = bisect_right(starts, starts[bisect_right(keys, high)] - depth) - 1
            else:
                at = bisect_left(starts, starts[bisect_left(keys, low)] + depth) - 1
            if 0 <= at < len(keys):
                found.append(keys[at])
        if len(tail := self.keys[self.sealed :]) > depth:
            tail = tail[(tail >= low) & (tail <= high)]
            if len(tail) > depth:
                at = len(tail) - depth if descending else depth - 1
                tail.partition(at)
                found.append(tail[at].item())
        return max(found) if descending else min(found)

    def counts(self, without: Numbers) -> tuple[Keys, Numbers]:
        """Its distinct keys, and how many places each has but those. It reads no other place."""
        size, sealed = len(self.keys), self.sealed
        if sealed > size:
            return tally(np.delete(self.keys, without))
        keys = [self.keys[sealed:], self.keys.take(without)]
        weights = [np.ones(size - sealed), np.full(len(without), -1.0)]
        for segment in self.segments:
            touch(len(segment.keys), 5)
            keys.append(segment.keys)
            weights.append(segment.starts[1:] - segment.starts[:-1])
        return tally(np.concatenate(keys), np.concatenate(weights))


class SortedKeys:
    """One thread at a time appends, and any number read without a lock."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._keys = self._room = np.zeros(0, dtype)
        self._sealed: tuple[tuple[Segment, ...], int] = (), 0
        self._sorting = threading.Lock()

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def nbytes(self) -> int:
        return self._keys.nbytes + sum(a.nbytes for each in self._sealed[0] for a in each.arrays)

    def saved(self) -> Saved:
        segments = [segment.arrays for segment in self._sealed[0]]
        return {"segments": segments, "keys": self._keys}

    def restore(self, saved: Saved) -> None:
        self._keys = self._room = saved["keys"]
        segments = tuple(Segment(*arrays) for arrays in saved["segments"])
        self._sealed = segments, sum(len(segment.places) for segment in segments)

    def extend(self, keys: Keys) -> None:
        self._room = extended(self._room, used := len(self._keys), keys)
        self._keys = self._room[: used + len(keys)]

    def view(self, size: int) -> KeysView:
        """It first sorts a tail that has grown long, unless another thread is doing so."""
        if size - self._sealed[1] > TAIL:
            touch(size, 30)
            self.sort()
        return KeysView(self._keys[:size], *self._sealed)

    def sort(self, tail: int = TAIL) -> None:
        """Leaves no more than `tail` keys outside the segments."""
        while len(self._keys) - self._sealed[1] > tail and self._sorting.acquire(blocking=False):
            try:
                keys, ([*segments], start) = self._keys, self._sealed
                stop = min(len(keys), start + SEGMENT_KEYS)
                while segments and len(segments[-1].places) <= min(
                    MERGE_RATIO * (stop - start), SEGMENT_KEYS - (stop - start)
                ):
                    start -= len(segments.pop().places)
                self._sealed = (*segments, Segment.of(keys[start:stop], start)), stop
            finally:
                self._sorting.release()
            checkpoint()


class _Found(RowSet):
    __slots__ = ("_view",)
    _view: KeysView

    def has(self, rows: Numbers) -> Mask:
        touch(len(rows), 5)
        return self._pass(self._view.keys.take(rows))

    def rows(self) -> Numbers:
        if not self.is_narrow:
            return super().rows()
        touch(self.most, 8)
        places = self.in_any_order()
        places.sort()
        return places

    def mask(self) -> Mask:
        return mask_of(self.in_any_order(), self.size)

    def in_any_order(self) -> Numbers:
        touch(self.most, 1)
        if not (parts := self._parts()):
            return NO_ROWS
        places = np.concatenate(parts, dtype=np.int64)
        return places if self._view.sealed <= self.size else places[places < self.size]

    def _in_tail(self) -> list[NDArray[np.integer]]:
        keys, _, sealed = self._view
        if sealed >= len(keys):
            return []
        found = self._pass(keys[sealed:]).nonzero()[0]
        return [found + sealed] if len(found) else []

    def _pass(self, keys: Keys) -> Mask:
        raise NotImplementedError

    def _parts(self) -> list[NDArray[np.integer]]:
        raise NotImplementedError


class InRange(_Found):
    """The places of the keys from `low` to `high`, both included."""

    __slots__ = ("_high", "_low", "_slices")

    def __init__(self, view: KeysView, low: Any, high: Any) -> None:
        self._view, self._low, self._high, self.size = view, low, high, len(view.keys)
        self._slices: list[NDArray[np.integer]] = []
        for segment in view.segments:
            first = bisect_left(segment.key_view, low)
            if (stop := bisect_right(segment.key_view, high, first)) > first:
                starts = segment.start_view
                self._slices.append(segment.places[starts[first] : starts[stop]])
        self._slices += self._in_tail()
        self.most = sum(map(len, self._slices))

    def rows(self) -> Numbers:
        """The places of one key are in order as they are."""
        return self.in_any_order() if self._low == self._high else super().rows()

    def mask(self) -> Mask:
        if self.most * SCATTERED_SHARE * 8 < self.size * self._view.keys.itemsize:
            return super().mask()
        touch(self.size, 0.25)
        return self._pass(self._view.keys)

    def _pass(self, keys: Keys) -> Mask:
        low, high = self._low, self._high
        found: Any
        if low == high:
            found = keys == low
        elif low == -np.inf or high == np.inf:
            found = keys <= high if low == -np.inf else keys >= low
        else:
            found = keys >= low
            found &= keys <= high
        return found  # type: ignore[no-any-return]

    def _parts(self) -> list[NDArray[np.integer]]:
        return self._slices


class InRanges(_Found):
    """As InRange, for ranges that ascend and do not meet. There is at least one."""

    __slots__ = ("_highs", "_lows", "_spans", "_tail")

    def __init__(self, view: KeysView, lows: Keys, highs: Keys) -> None:
        self._view, self._lows, self._highs, self.size = view, lows, highs, len(view.keys)
        touch(len(lows), 100 * len(view.segments))
        self._tail = self._in_tail()
        self._spans = [
            (
                segment.starts.take(segment.keys.searchsorted(lows)),
                segment.starts.take(segment.keys.searchsorted(highs, "right")),
            )
            for segment in view.segments
        ]
        sealed = sum([sum((stops - starts).tolist()) for starts, stops in self._spans])
        self.most = sealed + sum(map(len, self._tail))

    def _pass(self, keys: Keys) -> Mask:
        touch(len(keys), 10)
        found: Mask = self._lows.searchsorted(keys, "right") > self._highs.searchsorted(keys)
        return found

    def _parts(self) -> list[NDArray[np.integer]]:
        parts = [*self._tail]
        for segment, (starts, stops) in zip(self._view.segments, self._spans, strict=True):
            if len(starts) <= 16:
                parts += map(segment.places.__getitem__, map(slice, starts.data, stops.data))
            else:
                parts.append(segment.places.take(spanned(starts, stops)))
        return parts


def tally(keys: Keys, weights: NDArray[np.float64] | None = None) -> tuple[Keys, Numbers]:
    """The distinct keys, ascending, and how often each comes, unless that adds up to 0."""
    if keys.dtype == np.int32 and keys.max(initial=0) <= 4 * len(keys):  # codes, from 0
        touch(len(keys), 2)
        counts = np.bincount(keys, weights)
        present = counts.nonzero()[0]
        return present, counts.take(present).astype(np.int64)
    touch(len(keys), 20)
    if weights is None:
        keys = np.sort(keys)
        starts = firsts(keys).nonzero()[0]
        return keys.take(starts), np.append(starts[1:], len(keys))[: len(starts)] - starts
    distinct, codes = np.unique(keys, return_inverse=True)
    present, counts = tally(codes.astype(np.int32), weights)
    return distinct.take(present), counts
