"""Finds the points that lie within a radius of each other: as pairs, or as connected sets.

Each share looks among its own points. Then every point is shown to the other shares.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...index.analysis.clumps import clumps_within, joined
from ...index.analysis.duplicates import pairs_within
from ...index.kernels import Rows, Vectors
from ..filters.tree import Filter
from ..runtime.answer_room import admit_answer
from ..runtime.deadlines import checkpoint
from ..runtime.threads import ANALYSING, READING
from ..state.points import Include, Points
from ..state.state import State
from ..state.vectors.spaces import DenseSpace
from .plan import Plan, Read, Version
from .scroll import Scroll

PAGE_POINTS, PAGE_BYTES = 4096, 4 << 20  # that are shown to the shards at a time

Pair = tuple[float, str, str]  # a distance, and two ids in order
Tie = tuple[str, str]  # two ids of one set


class Closeness(NamedTuple):
    space: DenseSpace
    radius: float
    recall: float
    filter: Filter | None = None

    async def pages(self, version: Version) -> AsyncIterator[Points]:
        """The points to show to other shares, if there are others."""
        step = max(1, min(PAGE_POINTS, PAGE_BYTES // 4 // self.space.dim))
        after, include = "" if version.shards > 1 else None, Include(vectors=(self.space.name,))
        while after is not None:
            page, after = await Scroll(after, step, self.filter, include).answer(version)
            yield page


class ClosePairs(NamedTuple):
    """Nearest first. `truncated` says that there were more."""

    pairs: list[Pair]
    truncated: bool


class CloseGroups(NamedTuple):
    """Largest first, and each in the order of its ids. `truncated` says that there were more."""

    groups: list[list[str]]
    truncated: bool


@dataclass(slots=True)
class DuplicatePairs(Read[ClosePairs]):
    is_long = True

    close: Closeness
    limit: int

    async def answer(self, version: Version) -> ClosePairs:
        """The radius shrinks once there are enough."""
        plan = _Pairs(self.close, None, self.limit + 1)
        pairs = await version.run(plan)
        async for page in self.close.pages(version):
            if len(pairs) > self.limit:  # only a pair nearer than all of these could still matter
                plan.close = self.close._replace(radius=math.nextafter(pairs[-1][0], -math.inf))
            if plan.close.radius < 0:
                break
            if more := await version.run(replace(plan, outsiders=page)):
                pairs = await version.runtime.threads.on(READING, plan.merge, [pairs, more])
        return ClosePairs(pairs[: self.limit], len(pairs) > self.limit)


@dataclass(slots=True)
class DuplicateGroups(Read[CloseGroups]):
    """The largest `limit` sets of points that are connected by steps within the radius."""

    is_long = True

    close: Closeness
    limit: int

    async def answer(self, version: Version) -> CloseGroups:
        ties = await version.run(_Ties(self.close, None))
        async for page in self.close.pages(version):
            ties += await version.run(_Ties(self.close, page))
        groups = await version.runtime.threads.on(READING, _connected, ties)
        admit_answer(0, sum(map(len, groups[: self.limit])))
        return CloseGroups(groups[: self.limit], len(groups) > self.limit)


class _Share:
    """What a share searches with, and the ids behind the numbers that the engine gives."""

    def __init__(self, state: State, close: Closeness, outsiders: Points | None) -> None:
        name, guests = close.space.name, {}
        self.view, self.threads = state.view(close.space), max(1, state.host.threads - 1)
        self.allowed = state.selection(name, close.filter)
        self.guests: Vectors | None = None
        if outsiders is not None:
            rows = state.rows.locate(outsiders.ids)
            shown = zip(outsiders.ids, outsiders.vectors[name], rows, strict=True)
            guests = {id: vector for id, vector, row in shown if vector and row < 0}
            self.guests = close.space.unpacked(list(guests.values()))
        self._guest_ids = list(guests)
        self._ids, self._row = state.rows.log.ids, state.slots[name].row_at

    def ids(self, numbers: Rows) -> list[str]:
        own, guests = self.view.rows, self._guest_ids
        return [self._ids[self._row(n)] if n < own else guests[n - own] for n in numbers.tolist()]


@dataclass(slots=True)
class _Pairs(Plan[list[Pair], list[Pair]]):
    lane = ANALYSING

    close: Closeness
    outsiders: Points | None  # if given, each pair has one of these that is in another share
    limit: int

    def run(self, state: State) -> list[Pair]:
        share, (_, radius, recall, _) = _Share(state, self.close, self.outsiders), self.close
        how = share.threads, checkpoint, share.guests, share.allowed
        found = pairs_within(share.view, radius, recall, self.limit, *how)
        pairs = zip(found.distances.tolist(), share.ids(found.a), share.ids(found.b), strict=True)
        return [(distance, min(a, b), max(a, b)) for distance, a, b in pairs]

    def merge(self, parts: Sequence[list[Pair]]) -> list[Pair]:
        distinct = {pair[1:]: pair for part in parts for pair in part}
        return heapq.nsmallest(self.limit, distinct.values())


@dataclass(slots=True)
class _Ties(Plan[list[Tie], list[Tie]]):
    lane = ANALYSING

    close: Closeness
    outsiders: Points | None

    def run(self, state: State) -> list[Tie]:
        share, (_, radius, recall, _) = _Share(state, self.close, self.outsiders), self.close
        how = share.threads, checkpoint, share.guests, share.allowed
        labels = clumps_within(share.view, radius, recall, *how)
        tied = np.flatnonzero(labels != np.arange(len(labels)))
        return list(zip(share.ids(tied), share.ids(labels[tied]), strict=True))

    def merge(self, parts: Sequence[list[Tie]]) -> list[Tie]:
        return [tie for part in parts for tie in part]


def _connected(ties: Sequence[Tie]) -> list[list[str]]:
    ids = sorted({id for tie in ties for id in tie})
    number = {id: place for place, id in enumerate(ids)}
    a, b = (np.array([number[tie[side]] for tie in ties], np.int64) for side in (0, 1))
    groups = defaultdict(list)
    for id, label in zip(ids, joined(np.arange(len(ids)), a, b).tolist(), strict=True):
        groups[label].append(id)
    return sorted(groups.values(), key=len, reverse=True)
