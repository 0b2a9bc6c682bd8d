"""Finds rows by id from two arrays, which a snapshot can hold as they are.

Filling a dict instead would take longer than all else in loading a snapshot, and with the
interpreter lock held.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

CHUNK = 1024  # ids hashed in one call, so that other threads get the interpreter lock between


@dataclass(frozen=True)
class IdTable:
    """The live rows of a snapshot, sorted by the hashes of their ids."""

    ids: Sequence[str]  # of all rows
    hashes: NDArray[np.uint64]  # of the ids of `rows`, ascending
    rows: NDArray[np.uint32]

    @classmethod
    def of(cls, ids: Sequence[str], live: NDArray[np.bool_]) -> "IdTable":
        """For the first `len(live)` rows."""
        rows = np.flatnonzero(live).astype(np.uint32)
        hashes = _hashed(ids, len(live))[rows]
        order = np.argsort(hashes)
        return cls(ids, hashes[order], rows[order])

    def find(self, ids: Sequence[str]) -> list[int | None]:
        """The row of each."""
        hashes = _hashed(ids, len(ids))
        starts = self.hashes.searchsorted(hashes, "left").tolist()
        stops = self.hashes.searchsorted(hashes, "right").tolist()
        return [self._among(*each) for each in zip(ids, starts, stops, strict=True)]

    def _among(self, id: str, start: int, stop: int) -> int | None:
        for place in range(start, stop):
            if self.ids[row := self.rows.item(place)] == id:
                return row
        return None


def _hashed(ids: Sequence[str], count: int) -> NDArray[np.uint64]:
    hashes = np.empty(count, np.uint64)
    for start in range(0, count, CHUNK):
        chunk = slice(start, min(start + CHUNK, count))
        hashes[chunk] = np.fromiter(map(xxh3_64_intdigest, map(str.encode, ids[chunk])), np.uint64)
    return hashes
