"""The dense queries that a process has lately answered, which `tune` fits to and is checked by.

No answer shows them, and only `tune` stores any. A token with a filter adds none.
"""

from operator import attrgetter

from ...index.analysis.live_queries import KEPT_BYTES, Query, RecentQueries

ALL_BYTES = 8 * KEPT_BYTES  # over all collections
NBYTES = attrgetter("nbytes")


class LiveQueries:
    def __init__(self) -> None:
        self._recent: dict[tuple[str, int, int], RecentQueries] = {}

    def of(self, collection: str, part: int, dim: int) -> RecentQueries:
        key = collection, part, dim
        return self._recent.get(key) or self._recent.setdefault(key, RecentQueries(dim))

    def of_collection(self, name: str) -> dict[tuple[int, int], list[Query]]:
        """By a vector's part and dimension."""
        return {key[1:]: each.last() for key, each in self._recent.copy().items() if key[0] == name}

    def forget(self, collection: str) -> None:
        for key in [key for key in self._recent.copy() if key[0] == collection]:
            self._recent.pop(key, None)

    def trim(self) -> None:
        """Each gets an equal share of the room, and of what those with few queries leave."""
        room, every = ALL_BYTES, [*self._recent.values()]
        if sum(map(NBYTES, every)) > room:
            for done, each in enumerate(sorted(every, key=NBYTES)):
                each.trim(room // (len(every) - done))
                room = max(0, room - each.nbytes)
