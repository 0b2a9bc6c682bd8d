"""Keeps a search's pages consistent when its index is replaced between them.

Another index finds slightly other neighbours, so it could put a hit on the second page that the old
one gave on the first. While background work may replace an index, each version therefore remembers
what its searches found, and later pages are cut from that.
"""

import threading
import time
from collections import deque
from typing import Any

MOST_BYTES = 8 << 20
KEPT_SECONDS = 600  # after an index was replaced; a reader may take long over a page


class RecentSearches:
    """Nearly no search is asked for a second page, so adding is cheap, and looking is not."""

    def __init__(self) -> None:
        self.is_wanted = True
        self._searches: deque[tuple[Any, int]] = deque()
        self._bytes = 0
        self._kept_until = 0.0
        self._lock = threading.Lock()

    def add(self, search: object, size: int) -> None:
        with self._lock:
            self._searches.append((search, size))
            self._bytes += size
            while self._bytes > MOST_BYTES:
                self._bytes -= self._searches.popleft()[1]

    def newest_first(self) -> list[Any]:
        with self._lock:
            return [search for search, _ in reversed(self._searches)]

    def carried_over(self) -> "RecentSearches":
        """Itself, for the same version with another index."""
        if self._searches:
            self._kept_until = time.monotonic() + KEPT_SECONDS
        return self

    def expect_a_new_index(self, is_expected: bool) -> None:
        self.is_wanted = is_expected or time.monotonic() < self._kept_until
        if not self.is_wanted:
            with self._lock:
                self._searches, self._bytes = deque(), 0
