"""Pages of an approximate search that never repeat a hit.

Searches for 10 and for 20 neighbours may disagree on the first 10, so cutting each page from a
search of its own would repeat some hits and drop others. Instead the pages are cut from one list:
the first page's own search, and then, in order, what ever deeper searches add to it.
"""

from collections.abc import Awaitable, Hashable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from ..plan import Answer, Plan, Version
from ..ranking.nearest import Nearest
from ..ranking.ranker import LEAST_DEPTH

GROWTH = 4  # so a page costs few searches, of which the deepest is not far past it


class ForLaterPage:
    """A version whose searches find what they found for earlier pages, if that is remembered."""

    def __init__(self, version: Version) -> None:
        self._version = version
        self.name, self.count = version.name, version.count
        self.shards, self.runtime = version.shards, version.runtime

    def run(self, plan: Plan[Any, Answer]) -> Awaitable[Answer]:
        again: Any = replace(plan, as_before=True) if isinstance(plan, Nearest) else plan
        return self._version.run(again)


def depths(offset: int, limit: int, count: int) -> list[int]:
    """The `k` of each search that a page needs, among `count` points.

    The pages before it are taken to be its size, but for a first one that is shorter.
    """
    found, depth = [offset % limit or limit], LEAST_DEPTH
    while found[-1] < offset + limit:
        if depth > found[-1]:
            found.append(depth if depth < count else max(depth, offset + limit))
        depth *= GROWTH
    return found


def page(
    depths: Sequence[int], searches: Sequence[Sequence[Hashable]], offset: int, limit: int
) -> list[tuple[int, int]]:
    """From what those searches found, each of the page's items as a search and a place in it."""
    listed: dict[Hashable, tuple[int, int]] = {}
    for search, (depth, items) in enumerate(zip(depths, searches, strict=True)):
        new = ((item, (search, place)) for place, item in enumerate(items) if item not in listed)
        room = min(depth, offset + limit) - len(listed)
        listed.update([*islice(new, min(room, len(items)))])
    return list(listed.values())[offset : offset + limit]
