"""Whether a server is current, worked out when it is asked.

A worker notes only the times of its last successes. So if it stops noting them, for whatever
reason, they grow old, and the probes and metrics show it.
"""

import ctypes
import time
from collections.abc import Sequence

SILENT_SECONDS = 3  # fifteen looks at the database, after which it no longer counts as up


class Vitals(ctypes.Structure):
    """What one worker last knew. Its times are of the monotonic clock, which processes share."""

    _fields_ = (
        ("loaded", ctypes.c_bool),  # no collection is still loading
        ("database_failed", ctypes.c_bool),  # at the last look
        ("answered_at", ctypes.c_double),  # when the database last did
        ("level_at", ctypes.c_double),  # when every index was last known to hold all that SQL did
    )


def lag_seconds(workers: Sequence[Vitals]) -> float:
    """How out of date an answer could be."""
    now = time.monotonic()
    return now - min((float(each.level_at) for each in workers if each.level_at), default=now)


def database_is_up(workers: Sequence[Vitals]) -> bool:
    """Whether SQL has just answered every worker that has started."""
    since = time.monotonic() - SILENT_SECONDS
    started = (each for each in workers if each.answered_at)
    return all(each.answered_at > since and not each.database_failed for each in started)
