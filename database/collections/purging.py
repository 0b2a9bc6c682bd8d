"""Removes old tombstones from SQL, and gives freed space back."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial

from ...storage.records import CollectionRecord, Dropped
from ...storage.store import Store
from ..runtime.background import BackgroundJob
from ..runtime.threads import WRITING, Threads

PURGE_SECONDS = 3600  # tombstones live one to two of these: how far a follower may lag for free


class Purger:
    """Each run purges up to the versions that it noted at the run before."""

    def __init__(self, store: Store, threads: Threads) -> None:
        self._store = store
        self._job = BackgroundJob("purging tombstones", threads.pools[WRITING], rest_seconds=0)
        self._due_at = 0.0  # the first run finishes any drop that a crash cut short
        self._versions: dict[int, int] = {}  # by each collection's key
        self._purged: Mapping[int, int] = {}  # the same, at the last run that ended

    def start_if_due(self, records: Callable[[], Iterable[CollectionRecord]]) -> None:
        """Returns at once."""
        if time.monotonic() >= self._due_at and self._job.is_free():
            self._due_at = time.monotonic() + PURGE_SECONDS
            due, self._versions = self._versions, {each.key: each.version for each in records()}
            self._job.start(partial(self._purge, due))

    def _purge(self, versions: Mapping[int, int]) -> None:
        for key, version in versions.items():
            if version != self._purged.get(key):
                with suppress(Dropped):
                    self._store.purge(key, version)
        self._purged = versions
        self._store.reclaim()
