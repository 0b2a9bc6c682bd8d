"""Rate limits, in memory that the workers of a server share.

For each key it keeps one time: when the key's allowance will be whole again. A request moves that
time on by its cost, and is refused if it would then lie too far ahead. An entry whose time has
passed is free for another key. There is no lock, so two workers can both take a last request.
"""

import ctypes
import math
import time
from multiprocessing.sharedctypes import RawArray

from xxhash import xxh3_64_intdigest

ENTRIES = 1 << 16
PROBES = 16  # entries in which a key may be


class Rates:
    def __init__(self) -> None:
        self._keys = RawArray(ctypes.c_uint64, ENTRIES + PROBES)
        self._whole_at = RawArray(ctypes.c_double, ENTRIES + PROBES)

    def take(self, key: bytes, cost: int, most: float, seconds: float) -> int:
        """Allows `most` in so many `seconds`. Gives 0, or if it refuses, the seconds to wait."""
        entry, now = self._entry(xxh3_64_intdigest(key)), time.monotonic()
        ahead = max(0.0, self._whole_at[entry] - now) + cost * seconds / most
        if (excess := ahead - seconds) > 1e-9:
            return math.ceil(excess)
        self._whole_at[entry] = now + ahead
        return 0

    def _entry(self, key: int) -> int:
        first = key % ENTRIES
        entries = range(first, first + PROBES)
        for entry in entries:
            if self._keys[entry] == key:
                return entry
        entry = min(entries, key=self._whole_at.__getitem__)
        self._keys[entry], self._whole_at[entry] = key, 0.0
        return entry
