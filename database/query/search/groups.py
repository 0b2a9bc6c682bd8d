"""Gathers a search's hits by the value of a field: the best few chunks of each document.

One search may find only the chunks of a single large document. So the search is run again without
the groups that it has found, until there are enough; and then again within the groups that are not
full. Each round finds at least one more hit, whatever the sizes of the groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...arrays.effort import touch
from ...filters.paths import Path
from ...filters.tree import Except, Filter, OneOf
from ...filters.values import stored_at
from ...runtime.deadlines import checkpoint
from ...state.state import State
from ..plan import OftenQuick, Version
from ..ranking.hits import Effort, Hits
from ..ranking.ranker import LEAST_DEPTH
from .tree import Ranking

OVERFETCH = 4  # times the hits that are still wanted; a second search costs more than a deeper one
MOST_DOUBLINGS = 8  # of that, in the rounds that one group after another fills

Member = tuple[float, str]  # a distance and an id


class GroupKey(NamedTuple):
    """A field's value. In Python True equals 1, which `is_boolean` tells apart."""

    value: Any
    is_boolean: bool


@dataclass
class Groups:
    """Each group's best hits, and the groups in the order of those."""

    members: dict[GroupKey, list[Member]]
    effort: Effort
    metric: str | None = None


class Grouping(NamedTuple):
    """A point is in a group for each value that it has, and in none if it lacks the field."""

    path: Path  # ends in the Reading that says which values count
    size: int

    async def groups(self, version: Version, ranking: Ranking, count: int) -> Groups:
        rounds = _Rounds(self, version, ranking, count)
        members = rounds.found.members
        more = await rounds.search(None, count * self.size)
        everything = not more
        while more and len(members) < count:
            others = Except(OneOf.of(self.path, [key.value for key in members]))
            more = await rounds.search(others, (count - len(members)) * self.size)
        more = not everything
        while more and (short := [key for key in members if len(members[key]) < self.size]):
            inside = OneOf.of(self.path, [key.value for key in short])
            more = await rounds.search(inside, len(short) * self.size)
        return rounds.found


class _Rounds:
    def __init__(self, grouping: Grouping, version: Version, ranking: Ranking, count: int) -> None:
        self.found = Groups({}, Effort())
        self._grouping = grouping
        self._version = version
        self._ranking = ranking
        self._count = count
        self._rounds = 0
        self._placed: set[tuple[GroupKey, str]] = set()
        self._worst: float | None = None  # of the hits so far

    async def search(self, among: Filter | None, wanted: int) -> bool:
        """Adds the best hits that pass `among`. True if another round could find more."""
        checkpoint()
        ranking, k = self._ranking, self._depth(wanted)
        hits = self._after_the_rest(await ranking.best(self._version, k, among))
        keys = await self._version.run(_Keys(hits.points.ids, self._grouping.path))
        self._rounds += 1
        self.found.effort = Effort.of_searches([self.found.effort, hits.effort])
        self.found.metric = hits.metric
        added = self._add(hits, keys)
        if ranking.inputs or ranking.diversity:  # what they left out may be found under a filter
            return added or (among is None and bool(hits.distances))
        has_more = len(hits.distances) >= k and (k < self._version.count or ranking.ranker.repeats)
        return has_more and (added or among is None)

    def _depth(self, wanted: int) -> int:
        """A first round looks no deeper than it would with no groups, where that moves its hits."""
        ranking = self._ranking
        if ranking.inputs and ranking.is_stable:  # its inputs bound it, so take all that it has
            return self._version.count
        if not (self._rounds or ranking.is_stable):
            if ranking.diversity:
                return wanted
            if ranking.inputs:
                return max(wanted, LEAST_DEPTH // max(inner.times for inner in ranking.inputs))
        return OVERFETCH * wanted << min(self._rounds, MOST_DOUBLINGS)

    def _add(self, hits: Hits, keys: dict[str, list[GroupKey]]) -> bool:
        members, added = self.found.members, False
        for distance, id in zip(hits.distances, hits.points.ids, strict=True):
            for key in keys[id]:
                if key not in members and len(members) < self._count:
                    members[key] = []
                group = members.get(key)
                has_room = group is not None and len(group) < self._grouping.size
                if group is not None and has_room and (key, id) not in self._placed:
                    self._placed.add((key, id))
                    group.append((distance, id))
                    added = True
        return added

    def _after_the_rest(self, hits: Hits) -> Hits:
        """A fused score depends on which points compete, so a later round's are scaled down."""
        if not hits.distances:
            return hits
        worst, best = self._worst, hits.distances[0]
        if self._ranking.ranker.is_relative and worst is not None and best < worst:
            if worst < 0:
                hits.distances = [max(worst, each * worst / best) for each in hits.distances]
            else:
                hits.distances = [each + worst - best for each in hits.distances]
        self._worst = hits.distances[-1]
        return hits.within(self._ranking.max_distance)


@dataclass(slots=True)
class _Keys(OftenQuick[dict[str, list[GroupKey]], dict[str, list[GroupKey]]]):
    ids: Sequence[str]
    path: Path

    def run(self, state: State) -> dict[str, list[GroupKey]]:
        touch(len(self.ids), 3000)
        log, rows = state.rows.log, np.array(sorted({*state.rows.find(self.ids)}), np.int64)
        touch(1, 5 * log.metadata.total(rows))
        keys: dict[str, list[GroupKey]] = {id: [] for id in log.ids.take(rows.tolist())}
        lists = [*keys.values()]
        for place, value in stored_at(log.metadata, rows, self.path):
            lists[place].append(GroupKey(value, type(value) is bool))
        return keys

    def merge(self, parts: Sequence[dict[str, list[GroupKey]]]) -> dict[str, list[GroupKey]]:
        return {id: keys for part in parts for id, keys in part.items()}
