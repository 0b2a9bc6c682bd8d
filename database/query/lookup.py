"""Reading points by id, and counting them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

from ..arrays.effort import touch
from ..filters.tree import Filter, Or
from ..limits import MAX_ANSWER_BYTES
from ..runtime.answer_room import SMALL_ANSWER, admit_answer
from ..state.points import IDS_ONLY, LOOP_HITS, Include, Points
from ..state.state import State
from .plan import OftenQuick, Plan, Read, Version

UNASKED_BYTES = 16 << 20  # of JSON, that a share may send before the server has found room for it

Sized = tuple[int, Points | None]  # the size of some points as JSON, and the points if they fit


@dataclass(slots=True)
class Get(Read[Points]):
    """The points with these ids, in that order, each once. Unknown ids are left out."""

    ids: Sequence[str]
    include: Include

    async def answer(self, version: Version) -> Points:
        """Asks again if the points were too large to come before there was room for them."""
        lookup = _Lookup(list(dict.fromkeys(self.ids)), self.include, UNASKED_BYTES)
        size, points = await version.run(lookup)
        admit_answer(size, len(lookup.ids))
        if points is None:
            _, points = await version.run(replace(lookup, most_bytes=MAX_ANSWER_BYTES))
        assert points
        return points


def at_hand(state: State, rows: Sequence[int], include: Include) -> Points:
    """The points of some rows. They come as bare ids from a shard, or if they would be large."""
    touch(len(rows), 300)
    if state.host.shards > 1:
        return state.points(rows, IDS_ONLY)
    size = len(rows) * state.rows.log.metadata.longest * include.metadata
    if include.vectors or size > SMALL_ANSWER:
        size = state.json_bytes(rows, include)
    if size > UNASKED_BYTES:
        return state.points(rows, IDS_ONLY)
    touch(1, size)
    return state.points(rows, include)


async def completed(version: Version, points: Points, include: Include) -> Points:
    """With all that is to be included, once there is room for the answer."""
    if points.has(include):
        admit_answer(points.json_bytes, len(points.ids))
        return points
    admit_answer(0, len(points.ids))
    return await Get(points.ids, include).answer(version)


@dataclass(slots=True)
class _Lookup(Plan[Sized, Sized]):
    ids: Sequence[str]
    include: Include
    most_bytes: int

    @property
    def quick_kind(self) -> Hashable | None:
        return _Lookup if len(self.ids) <= LOOP_HITS else None

    def run(self, state: State) -> Sized:
        rows = state.rows.find(self.ids)
        size = state.json_bytes(rows, self.include)
        return size, state.points(rows, self.include) if size <= self.most_bytes else None

    def merge(self, parts: Sequence[Sized]) -> Sized:
        found = [points for _, points in parts if points is not None]
        whole = Points.joined(found).ordered(self.ids) if len(found) == len(parts) else None
        return sum(size for size, _ in parts), whole


@dataclass(slots=True)
class Count(OftenQuick[int, int]):
    filter: Filter | None = None

    async def answer(self, version: Version) -> int:
        """With no filter it needs no trip."""
        return version.count if self.filter is None else await version.run(self)

    def run(self, state: State) -> int:
        return state.selected(self.filter).count

    def merge(self, parts: Sequence[int]) -> int:
        return sum(parts)


class RepeatedCount(Count):
    """For a filter that comes with request after request. Each state works it out once."""

    __slots__ = ()

    def run(self, state: State) -> int:
        return (state if self.filter is None else state.narrowed(self.filter)).rows.count


@dataclass(slots=True)
class CountEach(Plan[list[int], list[int]]):
    filters: tuple[Filter, ...]

    def run(self, state: State) -> list[int]:
        state.passing(Or(self.filters))  # reads the metadata once for all their fields
        return [Count(filter).run(state) for filter in self.filters]

    def merge(self, parts: Sequence[list[int]]) -> list[int]:
        return [*map(sum, zip(*parts, strict=True))]
