"""Reading every point, a page at a time."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ..arrays.effort import touch
from ..arrays.ordering import numbers_first
from ..filters.tree import Filter
from ..limits import MAX_HITS
from ..runtime.answer_room import admit_answer
from ..state.points import IDS_ONLY, Include, Points
from ..state.state import State
from .lookup import Get
from .plan import OftenQuick, Read, Version


class Page(NamedTuple):
    """Some points, and the `start` of the page after them, if there is one."""

    points: Points
    next: str | None


@dataclass(slots=True)
class Scroll(Read[Page]):
    """The points after `start` in the byte order of their ids.

    With `numerically`, whole numbers come first, by value, and the page begins at `start` itself.
    """

    start: str
    limit: int
    filter: Filter | None
    include: Include
    numerically: bool = False

    async def answer(self, version: Version) -> Page:
        """Finds the ids first, so that no share sends points that the page has no place for."""
        limit = min(self.limit, MAX_HITS + 1)  # any may be asked for, and this many is refused
        ids = await version.run(_FirstIds(self.start, limit + 1, self.filter, self.numerically))
        following = None if len(ids) <= limit else ids[limit if self.numerically else limit - 1]
        del ids[limit:]
        admit_answer(0, len(ids))
        if self.include == IDS_ONLY:
            return Page(Points(ids, None, {}), following)
        return Page(await Get(ids, self.include).answer(version), following)


@dataclass(slots=True)
class _FirstIds(OftenQuick[list[str], list[str]]):
    start: str
    limit: int
    filter: Filter | None
    numerically: bool

    def run(self, state: State) -> list[str]:
        wanted = state.passing(self.filter)
        rows = state.rows.first(wanted, self.limit, self.start, self.numerically)
        touch(len(rows), 300)
        return state.points(rows, IDS_ONLY).ids

    def merge(self, parts: Sequence[list[str]]) -> list[str]:
        key = numbers_first if self.numerically else None
        return list(islice(heapq.merge(*parts, key=key), self.limit))
