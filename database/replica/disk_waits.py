"""Tells whether a collection's queries wait for the disk, and so must keep off the event loop."""

import resource
import time

FAULTS_A_SECOND = 100  # at about 0.1 ms each on an SSD, fewer would hold the loop for under 1%
MEMORY_SECONDS = 5  # without a read, after which what the last reads met says nothing


class DiskWaits:
    """Pages that are not in memory are not enough to tell: the system drops those never read.

    A hop to a thread halves the rate of queries, so it is kept for when pages are being fetched.
    """

    def __init__(self) -> None:
        self.are_likely = False
        self._faults, self._looked_at = _major_faults(), time.monotonic()

    def look(self, is_cached: bool, read_at: float) -> None:
        """Called a few times a second, with the time of the collection's last read."""
        faults, now = _major_faults(), time.monotonic()
        if is_cached:
            self.are_likely = False
        elif read_at > self._looked_at:
            self.are_likely = faults - self._faults > FAULTS_A_SECOND * (now - self._looked_at)
        elif now - read_at > MEMORY_SECONDS:
            self.are_likely = True
        self._faults, self._looked_at = faults, now


def _major_faults() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_majflt
