"""Pages of an approximate search that never repeat a hit.

Searches for 10 and for 20 neighbours may disagree on the first 10, so cutting each page from a
search of its own would repeat some hits and drop others. Instead the pages are cut from one list:
the first page's own search, and then, in order, what ever deeper searches add to it.
"""

from collections.abc import Sequence

from ..data.points import Points
from .hits import Hits

FIRST_DEPTH, GROWTH = 64, 8  # so a page costs few searches, and the deepest is most of the work


def depths(offset: int, limit: int) -> list[int]:
    """The `k` of each search that a page needs. The pages before it are taken to be its size."""
    found, depth = [offset % limit or limit], FIRST_DEPTH
    while found[-1] < offset + limit:
        if depth > found[-1]:
            found.append(depth)
        depth *= GROWTH
    return found


def page(searches: Sequence[Hits], offset: int, limit: int) -> Hits:
    """Its bare ids, from the answers to the searches that `depths` asked for."""
    listed: dict[str, float] = {}
    for depth, hits in zip(depths(offset, limit), searches, strict=True):
        ranked = zip(hits.points.ids, hits.distances, strict=True)
        listed.update([hit for hit in ranked if hit[0] not in listed][: depth - len(listed)])
    ids = sorted(list(listed)[offset : offset + limit], key=lambda id: (listed[id], id))
    return Hits(Points(ids, None, {}), [listed[id] for id in ids], searches[-1].effort)
