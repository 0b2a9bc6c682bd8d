"""The backend that holds a collection's index in this process.

It chooses where the work runs: a cheap query stays on the event loop, since a hop to a thread
costs more than the search, and everything else leaves it.
"""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import Any

import numpy as np

from ...index.analysis.drift import drift
from ...index.analysis.evaluation import Evaluation, scored, summarised, try_queries
from ...index.threads import spans
from ...storage.records import Batch, CollectionRecord
from ...storage.store import Store
from ..api.native.answers import CollectionInfo
from ..api.native.requests import IndexSettings, QueryOptions
from ..collections.backend import Latest
from ..collections.collection import check_settings, is_light
from ..data.filters.tree import Filter
from ..data.state import Matrix, State
from ..errors import ApiError, no_collection, quoted
from ..query.results import Duplicates, Hits, Page, Points, Written
from ..query.sampling import SAMPLER
from ..runtime.deadlines import checkpoint, stop_if_abandoned
from ..runtime.threads import (
    ANALYSING,
    BATCHING,
    CORES,
    DESCRIBING,
    READING,
    SPARE_CORES,
    WRITING,
    on,
)
from .gathering import GATHERER, LOOP_SECONDS
from .replica import Replica
from .snapshots import Snapshot, Snapshots
from .upkeep import Upkeep

LOAD_PATIENCE = 30  # seconds that a request waits for its collection to load
POLL_SECONDS = 0.005


class ThisProcess:
    trouble = None

    def __init__(self, store: Store, snapshots: Snapshots) -> None:
        self._store = store
        self._snapshots = snapshots
        snapshots.sweep({record.key for record in store.collections()})

    def backend(self, record: CollectionRecord) -> "Resident":
        snapshot = Snapshot(self._snapshots, record.key)
        return Resident(self._store, Replica(self._store, record), snapshot)

    def serving(self) -> AbstractAsyncContextManager[None]:
        return nullcontext()


class Resident:
    def __init__(self, store: Store, replica: Replica, snapshot: Snapshot | None) -> None:
        self._store = store
        self._replica = replica
        self._upkeep = Upkeep(replica, snapshot)
        self._name = replica.state.record.name
        self._snapshot = snapshot

    @property
    def loaded(self) -> bool:
        return self._replica.loaded

    @property
    def version(self) -> int:
        return self._replica.state.record.version

    @property
    def is_loading(self) -> bool:
        return not (self._replica.loaded or self._upkeep.following.failures)

    @property
    def level_at(self) -> float:
        return self._replica.level_at

    @property
    def record(self) -> CollectionRecord:
        """The newest seen in SQL."""
        return self._upkeep.record

    @property
    def load_error(self) -> str | None:
        return self._upkeep.following.error

    def tend(self, record: CollectionRecord) -> None:
        self._upkeep.tend(record)

    def close(self) -> None:
        self._upkeep.finish()

    def forget(self) -> None:
        self._upkeep.forget()

    async def until_loaded(self) -> None:
        deadline = time.monotonic() + LOAD_PATIENCE
        while not self._replica.loaded:
            if error := self.load_error:
                raise ApiError("not_ready", f"{quoted(self._name)} could not be loaded: {error}")
            if time.monotonic() > deadline:
                raise ApiError("not_ready", f"{quoted(self._name)} is still loading")
            await self._pause()

    async def reach(self, version: int | None) -> None:
        version = self.record.version if version is None else version
        if (await self._state()).record.version < version:
            await on(WRITING, self._replica.follow, version)

    async def write(self, decide: Callable[[Latest], Batch]) -> Written:
        return await on(WRITING, self._replica.write, decide)

    async def check(self, settings: Mapping[str, Any]) -> None:
        view = self._replica.state.view
        check_settings(settings, view.dim, view.metric, view.count)

    async def rebuilt(self, number: int) -> None:
        while self._replica.state.rebuilds < number or self._upkeep.rebuild_is_ending:
            if error := self._upkeep.building.error:
                raise ApiError("rebuild_failed", f"the old index still serves: {error}")
            if not self.loaded and (error := self.load_error):
                raise ApiError("rebuild_failed", f"it could not be loaded: {error}")
            await self._pause()
        if fallback := self._replica.state.fallback:
            raise ApiError("rebuild_failed", fallback)
        if self._snapshot:
            await on(WRITING, self._snapshot.delete_if_outdated)

    async def describe(self) -> CollectionInfo:
        return await on(DESCRIBING, self._describe)

    async def count(self, filter: Filter | None) -> int:
        state = await self._state()
        return state.view.count if filter is None else await on(READING, state.count, filter)

    async def get(self, ids: Sequence[str], include: Set[str]) -> Points:
        return await on(READING, (await self._state()).get, ids, include)

    async def scroll(
        self, start: str, limit: int, filter: Filter | None, include: Set[str], numerically: bool
    ) -> Page:
        state = await self._state()
        scroll = state.scroll_numerically if numerically else state.scroll
        return await on(READING, scroll, start, limit, filter, include)

    async def query(self, query: Matrix | str, options: QueryOptions) -> Hits:
        if not self._replica.loaded:
            await self.until_loaded()
        found = is_light(options) and await GATHERER.ask(self._search_briefly, query, options)
        state = self._replica.state
        if not found:
            [found] = await on(READING, state.search, query, options, 1, None) or []
        SAMPLER.offer(state, query, options, found)
        return found

    async def query_batch(self, queries: Matrix, options: QueryOptions) -> list[Hits]:
        state = await self._state()
        found = await on(BATCHING, state.search, queries, options, CORES, None)
        if found:
            SAMPLER.offer(state, queries, options, found[0])
        return found or []

    async def near(self, query: Matrix, radius: float, c: float, success: float) -> Hits:
        return await on(READING, (await self._state()).near, query, radius, c, success)

    async def duplicates(self, radius: float, recall: float, limit: int) -> Duplicates:
        state = await self._state()
        return await on(ANALYSING, state.duplicates, radius, recall, limit, SPARE_CORES)

    async def evaluate(self, queries: Matrix | None, k: int, recall: float) -> Evaluation:
        return await on(ANALYSING, _evaluate, await self._state(), queries, k, recall)

    def _search_briefly(self, query: Matrix | str, options: QueryOptions) -> list[Hits] | None:
        return self._replica.state.search(query, options, 1, LOOP_SECONDS)

    async def _state(self) -> State:
        """The latest state, once the collection has loaded."""
        if not self._replica.loaded:
            await self.until_loaded()
        return self._replica.state

    async def _pause(self) -> None:
        if self._upkeep.stopped:
            raise no_collection(self._name)
        stop_if_abandoned()
        await asyncio.sleep(POLL_SECONDS)

    def _describe(self) -> CollectionInfo:
        upkeep, loaded = self._upkeep, self._replica.loaded
        reason = upkeep.reason if upkeep.building.running else None
        progress = upkeep.progress if reason else 0.0
        if upkeep.rebuild_is_owed and not upkeep.building.error:
            reason = "requested"
        state = self._replica.state  # read last: if no rebuild is shown, this is its result
        return described(
            state,
            state.view.count if loaded else self._store.count(state.record.key),
            asked=readable(upkeep.record.settings),
            state="loading" if not loaded else "rebuilding" if reason else "ready",
            progress=progress if reason else None,
            reason=reason,
            error=upkeep.following.error or upkeep.building.error or state.fallback,
            shards=1,
        )


def _evaluate(state: State, queries: Matrix | None, k: int, recall: float) -> Evaluation:
    view, scores = state.view, []
    if queries is None:
        own = np.random.default_rng(0).choice(
            np.flatnonzero(view.live), min(view.count, 200), False
        )
        queries = view.vectors[own]
    else:
        own = np.full(len(queries), -1)
    there = min(k, view.count)
    for span in spans(0, len(queries), max(1, (1 << 16) // there)):
        trial = try_queries(view, queries[span], own[span], there, recall, 1, checkpoint)
        scores += scored([trial], there)
    return summarised(scores, k, recall)


def readable(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Stored settings, or none if the database holds something else in their place."""
    try:
        IndexSettings.model_validate(settings)
    except ValueError:
        return {}
    return settings


def described(of: State, count: int, **activity: object) -> CollectionInfo:
    """`activity` holds the members of `index` that a state does not know."""
    record, index = of.record, of.view.describe()
    return CollectionInfo.model_validate(
        {
            **vars(record),
            "count": count,
            "index": {
                **vars(index),
                **index.settings.as_dict(),
                "drift": drift(of.view),
                **activity,
            },
        },
        extra="ignore",
    )
