"""Pages of an approximate search that never repeat a hit.

Searches for 10 and for 20 neighbours may disagree on the first 10, so cutting each page from a
search of its own would repeat some hits and drop others. Instead the pages are cut from one list:
the first page's own search, and then, in order, what ever deeper searches add to it.
"""

from collections.abc import Sequence

FIRST_DEPTH, GROWTH = 64, 8  # so a page costs few searches, and the deepest is most of the work

Ranked = Sequence[tuple[float, str]]  # distances and ids, nearest first


def depths(offset: int, limit: int) -> list[int]:
    """The `k` of each search that a page needs. The pages before it are taken to be its size."""
    found, depth = [offset % limit or limit], FIRST_DEPTH
    while found[-1] < offset + limit:
        if depth > found[-1]:
            found.append(depth)
        depth *= GROWTH
    return found


def page(searches: Sequence[Ranked], offset: int, limit: int) -> Ranked:
    """From the answers to the searches that `depths` asked for."""
    listed: dict[str, float] = {}
    for depth, ranked in zip(depths(offset, limit), searches, strict=True):
        new = [(id, distance) for distance, id in ranked if id not in listed]
        listed.update(new[: depth - len(listed)])
    return sorted((listed[id], id) for id in list(listed)[offset : offset + limit])
