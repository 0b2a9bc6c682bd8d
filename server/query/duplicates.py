"""Finds the pairs of points that lie within a radius of each other."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...index.analysis.duplicates import pairs_within
from ..data.points import Include, Points
from ..data.schema import VectorSpace
from ..data.state import State
from ..runtime.deadlines import checkpoint
from ..runtime.pools import Pool
from ..runtime.threads import ANALYSING, READING, on
from .plan import Plan, Read, Version
from .scroll import Scroll

PAGE_POINTS, PAGE_BYTES = 4096, 4 << 20  # that are shown to the shards at a time

Pair = tuple[float, str, str]  # a distance, and two ids in order


class ClosePairs(NamedTuple):
    """Nearest first. `truncated` says that there were more."""

    pairs: list[Pair]
    truncated: bool


@dataclass(slots=True)
class Duplicates(Read[ClosePairs]):
    """The closest `limit` pairs within `radius`."""

    is_long = True

    space: VectorSpace
    radius: float
    recall: float
    limit: int

    async def answer(self, version: Version) -> ClosePairs:
        """Each share finds its own pairs. Then every point is shown to the other shares."""
        plan = _Pairs(self.space, self.radius, self.recall, self.limit + 1, None)
        pairs = await version.run(plan)
        step = max(1, min(PAGE_POINTS, PAGE_BYTES // 4 // self.space.dim))
        after = "" if version.shards > 1 else None
        while after is not None:
            if len(pairs) > self.limit:  # only a pair nearer than all of these could still matter
                plan.radius = math.nextafter(pairs[-1][0], -math.inf)
            if plan.radius < 0:
                break
            include = Include(vectors=(self.space.name,))
            page, after = await Scroll(after, step, None, include).answer(version)
            if more := await version.run(replace(plan, outsiders=page)):
                pairs = await on(READING, plan.merge, [pairs, more])
        return ClosePairs(pairs[: self.limit], len(pairs) > self.limit)


@dataclass(slots=True)
class _Pairs(Plan[list[Pair], list[Pair]]):
    space: VectorSpace
    radius: float
    recall: float
    limit: int
    outsiders: Points | None  # if given, each pair has one of these that is in another share

    @property
    def threads(self) -> Pool:
        return ANALYSING

    def run(self, state: State) -> list[Pair]:
        name, vectors, guests = self.space.name, None, {}
        if points := self.outsiders:
            shown = zip(
                points.ids, points.vectors[name], state.rows.locate(points.ids), strict=True
            )
            guests = {id: vector for id, vector, row in shown if vector and row < 0}
            vectors = self.space.unpacked(list(guests.values()))
        view, threads = state.indexes[name].view, max(1, state.host.threads - 1)
        found = pairs_within(
            view, self.radius, self.recall, self.limit, threads, checkpoint, vectors
        )
        ids, rows, others = state.rows.log.ids, state.slots[name].row_of_slot, list(guests)
        firsts = [ids[row] for row in rows[found.a].tolist()]
        if points:
            seconds = [others[number] for number in (found.b - view.rows).tolist()]
        else:
            seconds = [ids[row] for row in rows[found.b].tolist()]
        pairs = zip(found.distances.tolist(), firsts, seconds, strict=True)
        return [(distance, min(a, b), max(a, b)) for distance, a, b in pairs]

    def merge(self, parts: Sequence[list[Pair]]) -> list[Pair]:
        distinct = {pair[1:]: pair for part in parts for pair in part}
        return heapq.nsmallest(self.limit, distinct.values())
