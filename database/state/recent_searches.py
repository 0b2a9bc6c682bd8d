"""Keeps a search's pages consistent when its index is replaced between them.

Another index finds slightly other neighbours, so it could put a hit on the second page that the old
one gave on the first. While background work may replace an index, each version therefore remembers
what its searches found, and later pages are cut from that.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

MOST_HITS = 50_000  # about 5 MB
HITS_A_KEY = 10  # as which the room of an entry itself counts
KEPT_SECONDS = 600  # after an index was replaced; a reader may take long over a page


class RecentSearches:
    def __init__(self) -> None:
        self.is_wanted = True
        self._found: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._hits = 0
        self._kept_until = 0.0
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        return self._found.get(key, (None,))[0]

    def put(self, key: Hashable, found: Any, hits: int) -> None:
        with self._lock:
            self._hits += hits + HITS_A_KEY - self._found.pop(key, (None, 0))[1]
            self._found[key] = (found, hits + HITS_A_KEY)
            while self._hits > MOST_HITS:
                self._hits -= self._found.popitem(last=False)[1][1]

    def carried_over(self) -> "RecentSearches":
        """Itself, for the same version with another index."""
        if self._found:
            self._kept_until = time.monotonic() + KEPT_SECONDS
        return self

    def expect_a_new_index(self, is_expected: bool) -> None:
        self.is_wanted = is_expected or time.monotonic() < self._kept_until
        if not self.is_wanted:
            with self._lock:
                self._found, self._hits = OrderedDict(), 0
