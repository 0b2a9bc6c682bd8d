"""The backend whose index is in shards. This process holds none of its points.

A write goes to SQL alone, and is acknowledged once the shards have followed. If one is lost it is
acknowledged all the same: it is safe in SQL, and no read is answered from a version without it.
"""

import time
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ....index.analysis.evaluation import Evaluation
from ....storage.location import Location
from ....storage.records import Batch, CollectionRecord, Dropped, Position, StorageError
from ....storage.store import Store
from ...api.native.answers import CollectionInfo
from ...api.native.requests import QueryOptions
from ...collections.backend import Latest
from ...data.filters.tree import Filter
from ...data.state import Matrix, State, Target
from ...errors import ApiError, LoadFailed, no_point
from ...local.backend import described, readable
from ...query.evaluation import evaluate
from ...query.nearest import Ask, Goal
from ...query.results import Duplicates, Hits, Page, Points, Written
from ...runtime.threads import DESCRIBING, WRITING, on
from ..worker.shard import Shard
from .cluster import Cluster
from .common_version import Level
from .describing import combined
from .pinned_version import Moment
from .trips import Queries, sample


class OnDask:
    def __init__(self, store: Store, location: Location, address: str, shards: int) -> None:
        self._store = store
        self._cluster = Cluster(address, location, shards)

    @property
    def trouble(self) -> str | None:
        return self._cluster.trouble

    def backend(self, record: CollectionRecord) -> "Sharded":
        return Sharded(self._cluster, self._store, record)

    def serving(self) -> AbstractAsyncContextManager[None]:
        return self._cluster.joined()


class Sharded:
    def __init__(self, cluster: Cluster, store: Store, record: CollectionRecord) -> None:
        self._cluster = cluster
        self._store = store
        self._record = record  # the newest seen in SQL
        self._level = Level(cluster, store, record)
        self._queries = Queries(cluster, self._level)
        self._level_at = time.monotonic()

    @property
    def loaded(self) -> bool:
        return self._level.moment is not None

    @property
    def version(self) -> int:
        return self._level.last.position.version if self._level.last else 0

    @property
    def is_loading(self) -> bool:
        return not (self.loaded or isinstance(self._level.failure, LoadFailed))

    @property
    def level_at(self) -> float:
        return max(self._level_at, self._level.followed_at)

    def tend(self, record: CollectionRecord) -> None:
        self._record = record
        if self._is_level():
            self._level_at = time.monotonic()
        else:
            self._cluster.start_soon(self._level.keep_up)

    def close(self) -> None:
        """The shards end with the last front server that uses them."""

    def forget(self) -> None:
        """The shards learn of it from SQL."""

    async def until_loaded(self) -> None:
        with suppress(ApiError):  # an insert needs no shard, and other writes will be refused
            await self._level.found()

    async def reach(self, version: int | None) -> None:
        await self._level.found()
        if not self._is_level() if version is None else self.version < version:
            await self._level.reach()

    async def write(self, decide: Callable[[Latest], Batch]) -> Written:
        written = await on(WRITING, self._commit, decide)
        if written.count or self.version != written.version:
            with suppress(ApiError, Dropped, StorageError):
                await self._level.reach()
        return written

    async def check(self, settings: Mapping[str, Any]) -> None:
        await self._cluster.each(Shard.check, self._record.key, settings)

    async def rebuilt(self, number: int) -> None:
        await self._cluster.each(Shard.rebuilt, self._record.key, number)

    async def describe(self) -> CollectionInfo:
        record = self._record
        try:
            if not self.loaded:
                await self._level.follow()
            shares = await self._cluster.each(Shard.describe, record.key, record.rebuilds)
        except ApiError as error:
            return await on(DESCRIBING, self._from_sql, error.message)
        except Dropped:  # the catalog is about to hear
            return await on(DESCRIBING, self._from_sql, None)
        assert self._level.last
        return combined(shares, self._level.last.count, self.version)

    async def count(self, filter: Filter | None) -> int:
        if filter is None:
            return (await self._level.found()).count
        return await self._level.read(lambda moment: moment.matching(filter))

    async def get(self, ids: Sequence[str], include: Set[str]) -> Points:
        return await self._level.read(lambda moment: moment.get(ids, include))

    async def scroll(
        self, start: str, limit: int, filter: Filter | None, include: Set[str], numerically: bool
    ) -> Page:
        return await self._level.read(
            lambda moment: moment.scroll(start, limit, filter, include, numerically)
        )

    async def query(self, query: Matrix | str, options: QueryOptions) -> Hits:
        return await self._queries.answer(query, options)

    async def query_batch(self, queries: Matrix, options: QueryOptions) -> list[Hits]:
        goal = Goal.of(options)

        async def search(moment: Moment) -> list[Hits]:
            if found := await moment.search_batch(queries, goal):
                sample(moment, Ask(goal, queries), found[0])
            return found

        return await self._level.read(search)

    async def near(self, query: Matrix, radius: float, c: float, success: float) -> Hits:
        return await self._level.read(lambda moment: moment.near(query, radius, c, success))

    async def duplicates(self, radius: float, recall: float, limit: int) -> Duplicates:
        return await self._level.read(lambda m: m.duplicates(radius, recall, limit), long=True)

    async def evaluate(self, queries: Matrix | None, k: int, recall: float) -> Evaluation:
        return await self._level.read(partial(evaluate, queries, k, recall), long=True)

    def _is_level(self) -> bool:
        moment = self._level.moment
        return moment is not None and moment.position == self._record.position

    def _commit(self, decide: Callable[[Latest], Batch]) -> Written:
        with self._store.writing(self._record.key) as write:
            batch = decide(Locked(self._cluster, self._level, write.record.position))
            count = len(batch.ids) + len(batch.deleted)
            if count:
                write.put(batch)
        return Written(count, write.record.version)

    def _from_sql(self, why: str | None) -> CollectionInfo:
        record = self._store.find(self._record.name) or self._record
        last = self._level.last
        known = last is not None and last.position == record.position
        return described(
            State.empty(record),
            last.count if last and known else self._store.count(record.key),
            asked=readable(record.settings),
            state="loading",
            progress=None,
            reason=None,
            error=why,
            shards=self._cluster.shards,
        )


@dataclass(frozen=True)
class Locked:
    """The shards, as a writer's thread sees them while it holds the collection's lock."""

    cluster: Cluster
    level: Level
    position: Position

    def targeted(self, target: Target, include: Set[str], must_exist: bool) -> Points:
        return self.cluster.wait_for(self._targeted(target, include, must_exist))

    async def _targeted(self, target: Target, include: Set[str], must_exist: bool) -> Points:
        moment = await self.level.under_lock(self.position)
        try:
            points = await moment.points(target, include)
        except ApiError as error:
            if error.code != "answer_too_large":
                raise
            message = "the edit would move over 1 GiB of points; edit fewer at a time"
            raise ApiError("limit_exceeded", message) from None
        if must_exist and isinstance(target, Sequence):
            found = set(points.ids)
            if missing := next((id for id in target if id not in found), None):
                raise no_point(moment.record.name, missing)
        return points
