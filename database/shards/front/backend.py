"""The backend whose index is in shards. This process holds none of its points.

A write goes to SQL alone, and is acknowledged once the shards have followed. If one is lost it is
acknowledged all the same: it is safe in SQL, and no read is answered from a version without it.
"""

import time
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any

from ....storage.records import CollectionRecord, Dropped, Position, StorageError
from ....storage.store import Store
from ...collections.backend import Status
from ...collections.description import Activity, CollectionDescription
from ...errors import ApiError, LoadFailed
from ...query.plan import Answer, Plan, Read
from ...runtime.threads import DESCRIBING, WRITING
from ...state.points import Points
from ...writes.base import NO_POINTS, Write, Written
from ..worker.shard import Shard
from .cluster import Cluster
from .common_version import CommonVersion
from .describing import combined


class ShardedBackend:
    """One collection on the cluster. `Backend` explains the methods."""

    def __init__(self, cluster: Cluster, store: Store, record: CollectionRecord) -> None:
        self._cluster = cluster
        self._store = store
        self._record = record  # the newest seen in SQL
        self._common = CommonVersion(cluster, store, record)
        self._level_at = time.monotonic()

    async def read(self, read: Read[Answer]) -> Answer:
        return await self._common.read(read)

    async def write(self, write: Write) -> Written:
        with suppress(ApiError):  # an insert needs no shard, and other writes will be refused
            await self._common.found()
        written = await self._cluster.runtime.threads.on(WRITING, self._commit, write)
        if written.count or self.status.version != written.version:
            with suppress(ApiError, Dropped, StorageError):
                await self._common.reach()
        return written

    @property
    def status(self) -> Status:
        """It counts as loading while a shard is missing."""
        common = self._common
        loaded = common.current is not None
        return Status(
            version=common.last.position.version if common.last else 0,
            loaded=loaded,
            loading=not (loaded or isinstance(common.failure, LoadFailed)),
            level_at=max(self._level_at, common.followed_at),
            points=common.last.count if common.last else None,
            has_served=common.last is not None,
        )

    async def describe(self, wake: bool) -> CollectionDescription:
        record = self._record
        try:
            if self._common.current is None:
                await self._common.follow()
            shares = await self._cluster.each(Shard.describe, record.key, record.rebuilds)
        except (ApiError, Dropped) as error:  # of a drop, the catalog is about to hear
            why = error.message if isinstance(error, ApiError) else None
            return await self._cluster.runtime.threads.on(DESCRIBING, self._from_sql, why)
        assert self._common.last
        return combined(shares, self._common.last.count, self._common.last.position.version)

    def tend(self, record: CollectionRecord) -> None:
        self._record = record
        if self._is_level():
            self._level_at = time.monotonic()
        else:
            self._cluster.start_soon(self._common.keep_up)

    async def reach(self, version: int | None) -> None:
        await self._common.found()
        if not self._is_level() if version is None else self.status.version < version:
            await self._common.reach()

    async def rebuilt(self, number: int) -> None:
        await self._cluster.each(Shard.rebuilt, self._record.key, number)

    def close(self, dropped: bool) -> None:
        """Nothing: shards learn of a drop from SQL, and end with their last front server."""

    def _is_level(self) -> bool:
        current = self._common.current
        return current is not None and current.position == self._record.position

    def _commit(self, write: Write) -> Written:
        with self._store.writing(self._record.key) as transaction:
            found, record = NO_POINTS, transaction.record
            if lookup := write.lookup:
                found = self._cluster.wait_for(self._under_lock(lookup, record.position))
            batch, count = write.decide(found, record)
            if batch.size:
                transaction.put(batch)
        return Written(count, transaction.record.version)

    async def _under_lock(self, lookup: Plan[Any, Points], position: Position) -> Points:
        return await (await self._common.under_lock(position)).run(lookup)

    def _from_sql(self, why: str | None) -> CollectionDescription:
        record = self._store.find(self._record.name) or self._record
        last = self._common.last
        known = last is not None and last.position == record.position
        count = last.count if last and known else self._store.count(record.key)
        loading = Activity("loading", error=why)
        return CollectionDescription.unloaded(record, count, self._cluster.shards, loading)


class ShardedBackends:
    awake = None

    def __init__(self, store: Store, cluster: Cluster) -> None:
        self._store, self._cluster = store, cluster
        if cluster.shards > 1:
            store.index_shares()

    @property
    def trouble(self) -> str | None:
        return self._cluster.trouble

    def open(self, record: CollectionRecord) -> ShardedBackend:
        """The shards load it by themselves."""
        return ShardedBackend(self._cluster, self._store, record)

    def serving(self) -> AbstractAsyncContextManager[None]:
        return self._cluster.joined()
