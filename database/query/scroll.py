"""Reading every point, a page at a time."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ..arrays.ordering import numbers_first
from ..filters.tree import Filter
from ..limits import MAX_HITS
from ..state.points import Include, Points
from ..state.state import State
from .lookup import at_hand, completed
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
        """Shards send ids first, so that none sends points that the page has no place for."""
        limit = min(self.limit, MAX_HITS + 1)  # any may be asked for, and this many is refused
        points, after = await version.run(_FirstPoints(self, limit))
        following = after if after is None or self.numerically else points.ids[-1]
        return Page(await completed(version, points, self.include), following)


@dataclass(slots=True)
class _FirstPoints(OftenQuick[Page, Page]):
    """Its `next` is the first id that it has no place for."""

    scroll: Scroll
    limit: int

    def run(self, state: State) -> Page:
        scroll, limit = self.scroll, self.limit
        wanted = state.passing(scroll.filter)
        rows = state.rows.first(wanted, limit + 1, scroll.start, scroll.numerically)
        following = state.rows.log.ids[rows.pop()] if len(rows) > limit else None
        return Page(at_hand(state, rows, scroll.include), following)

    def merge(self, parts: Sequence[Page]) -> Page:
        if len(parts) == 1:
            return parts[0]
        shares = [points.ids + ([] if after is None else [after]) for points, after in parts]
        key = numbers_first if self.scroll.numerically else None
        ids = [*islice(heapq.merge(*shares, key=key), self.limit + 1)]
        following = ids.pop() if len(ids) > self.limit else None
        return Page(Points(ids, None, {}), following)
