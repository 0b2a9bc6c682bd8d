"""Gives memory back to the system, once the work that needed it has paused."""

import time

from ...storage.store import Store
from ..runtime.background import BackgroundJob
from ..runtime.process_memory import give_back_freed_memory, resident_and_private_bytes
from ..runtime.threads import SAVING, Threads

PAUSE_SECONDS = 1  # without a commit
CHANGE_BYTES = 4 << 20  # in private memory since the last time; less is not worth a collection
TIME_SHARE = 0.01  # the most that this takes


class Trimmer:
    """Memory that rose may be free now, and memory that fell has often left more behind."""

    def __init__(self, store: Store, threads: Threads) -> None:
        self._store = store
        self._job = BackgroundJob("giving memory back", threads.pools[SAVING], rest_seconds=60)
        self._activity: object = None
        self._due_at = 0.0
        self._trimmed_to = self._drops = 0

    def start_if_due(self, activity: object, drops: int = 0) -> None:
        """`activity` is the database's. After a drop, the next pause is always used."""
        if drops != self._drops:
            self._drops, self._trimmed_to = drops, 0
        now = time.monotonic()
        if activity != self._activity:
            self._activity, self._due_at = activity, now + PAUSE_SECONDS
        if now >= self._due_at and self._job.is_free():
            self._due_at = now + PAUSE_SECONDS
            if abs(resident_and_private_bytes()[1] - self._trimmed_to) >= CHANGE_BYTES:
                self._job.start(self._trim)

    def _trim(self) -> None:
        started = time.monotonic()
        self._store.free_memory()
        give_back_freed_memory()
        self._trimmed_to = resident_and_private_bytes()[1]
        self._due_at = max(self._due_at, started + (time.monotonic() - started) / TIME_SHARE)
