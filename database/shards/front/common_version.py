"""Finds a version of a collection that every shard has, for reads to name.

The shards are told to follow SQL, and the version of the one that is farthest behind will do if the
others passed through it. Under a stream of writes they may not have, since SQL keeps only each
point's last value. Then they follow again while the collection is locked, and so end up level.
"""

import asyncio
import time
from contextlib import suppress

from ....storage.records import CollectionRecord, Dropped, Position, StorageError
from ....storage.store import Store
from ...collections.backend import LOAD_PATIENCE
from ...errors import ApiError, LoadFailed, quoted
from ...query.plan import Answer, Read, VersionGone
from ...runtime.threads import WRITING
from ..worker.shard import Shard
from .cluster import Cluster
from .pinned_version import PinnedVersion
from .trips import SharedTrips

POLL_SECONDS = 0.05
ATTEMPTS = 4  # of a read whose version the shards let go of


class CommonVersion:
    """The version of a collection that all shards have. Its methods run on the event loop."""

    def __init__(self, cluster: Cluster, store: Store, record: CollectionRecord) -> None:
        self.last: PinnedVersion | None = None  # what reads last saw
        self.followed_at = 0.0  # when `last` was all that SQL held
        self._cluster = cluster
        self._store = store
        self._trips = SharedTrips(cluster, record.key)
        self._record = record
        self._losses = -1  # the cluster's when `last` was found; -1 if it may not be read
        self._following = asyncio.Lock()
        self._round_at = 0.0  # when the last round of following began
        self.failure: Exception | None = None  # of that round

    @property
    def current(self) -> PinnedVersion | None:
        """None if a shard has been lost since it was found, or could not follow a write."""
        return self.last if self._losses == self._cluster.losses else None

    async def found(self) -> PinnedVersion:
        """Waits for a collection's first load, as one process does; never for a lost shard."""
        deadline = time.monotonic() + LOAD_PATIENCE
        while not (version := self.current):
            try:
                await self.follow()
            except LoadFailed:
                raise
            except ApiError:
                if self.last or self._cluster.is_mending or time.monotonic() > deadline:
                    raise
                await asyncio.sleep(POLL_SECONDS)
        return version

    async def read(self, read: Read[Answer]) -> Answer:
        """Starts again on a newer version if a shard lets go of the one that it began on."""
        for attempt in range(ATTEMPTS):
            version = self.current or await self.found()
            with suppress(VersionGone):
                if not (read.is_long or attempt):
                    return await read.answer(version)
                async with version.kept():
                    return await read.answer(version)
            await self.follow()
        raise self._unsteady()

    async def reach(self) -> None:
        """As `follow`; but if that fails, nothing is read until a later round has not."""
        try:
            await self.follow()
        except BaseException:
            self._losses = -1
            raise

    async def keep_up(self) -> None:
        """Follows, unless a round is under way. A read that needs to reports the failure."""
        if not self._following.locked():
            with suppress(ApiError, Dropped, StorageError):
                await self.follow()

    async def follow(self) -> None:
        """Returns once reads see all that SQL held when it was called. Callers share rounds."""
        asked_at = time.monotonic()
        async with self._following:
            if self._round_at <= asked_at:
                began, losses = time.monotonic(), self._cluster.losses
                try:
                    threads = self._cluster.runtime.threads
                    self.last = await self._common() or await threads.on(WRITING, self._with_lock)
                    self.followed_at, self._losses, self.failure = began, losses, None
                except Exception as error:
                    self.failure = error
                self._round_at = began
            if self.failure:
                raise self.failure.with_traceback(None)

    async def under_lock(self, position: Position) -> PinnedVersion:
        """For the holder of the collection's lock, who cannot wait for a round that needs it."""
        version = self.current
        if version is None or version.position != position:
            version = await self._common()
        if version is None or version.position != position:
            raise self._unsteady()
        return version

    async def _common(self) -> PinnedVersion | None:
        key, name = self._record.key, self._record.name
        shards = await self._cluster.each(Shard.follow, key)
        position = min(next(reversed(counts)) for counts in shards)
        if not all(position in counts for counts in shards):
            return None
        count = sum(counts[position] for counts in shards)
        return PinnedVersion(self._cluster, self._trips, key, name, position, count)

    def _with_lock(self) -> PinnedVersion:
        with self._store.writing(self._record.key) as write:
            return self._cluster.wait_for(self.under_lock(write.record.position))

    def _unsteady(self) -> ApiError:
        name = quoted(self._record.name)
        return ApiError("not_ready", f"the shards do not agree on a version of {name} yet")
