"""A collection as the routes see it. These methods are all that they can do with one.

They are called on the event loop, and choose where the work runs: a cheap query stays on the
loop, since a hop to a thread costs more than the search, and everything else leaves it.
"""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ..index.results import Evaluation
from ..index.settings import Settings, SettingsError
from ..index.vectors import VectorError, checked
from ..storage.records import Batch, CollectionRecord
from ..storage.store import Store
from . import metrics
from .editing import Change, edited
from .errors import ApiError, no_collection, quoted
from .filters.tree import Filter
from .models.answers import CollectionInfo
from .models.requests import NewPoint, QueryOptions
from .replica import Replica
from .results import Duplicates, Hits, Page, Points, Written
from .sampling import SAMPLER
from .siblings import Siblings
from .snapshots import Snapshot
from .state import Matrix, State
from .threads import ANALYSING, BATCHING, CORES, READING, SPARE_CORES, WRITING, on
from .upkeep import Upkeep

LOOP_PATIENCE = 0.001  # seconds of searching that the event loop may be held for
LOOP_K = 128  # writing out more hits than this takes longer than a hop to a thread
LOAD_PATIENCE = 30  # seconds that a request waits for its collection to load
POLL_SECONDS = 0.005
WRITERS = 2  # that may take a thread: one writes and one prepares, so other collections get theirs


def is_light(options: QueryOptions) -> bool:
    """Whether a query's answer is small enough to put together on the event loop."""
    return options.k <= LOOP_K and "vector" not in options.include


def check_settings(settings: Mapping[str, Any], dim: int, metric: str, count: int) -> None:
    try:
        Settings.of(**settings).check(dim, metric, count)
    except SettingsError as error:
        raise ApiError("invalid_settings", f"index: {error}") from None


class Collection:
    def __init__(
        self, store: Store, record: CollectionRecord, snapshot: Snapshot, siblings: Siblings
    ) -> None:
        self.key, self.name = record.key, record.name
        self.dim, self.metric = record.dim, record.metric
        self.properties = record.properties
        self._store = store
        self._replica = Replica(store, record)
        self._upkeep = Upkeep(self._replica, snapshot)
        self._siblings = siblings
        self._writers = asyncio.Semaphore(WRITERS)

    # For the catalog.

    @property
    def loaded(self) -> bool:
        return self._replica.loaded

    @property
    def version(self) -> int:
        return self._replica.state.record.version

    @property
    def lag_seconds(self) -> float:
        return time.monotonic() - self._replica.level_at

    def tend(self, record: CollectionRecord) -> None:
        self._upkeep.tend(record)

    def close(self) -> None:
        self._upkeep.finish()

    def forget(self) -> None:
        self._upkeep.forget()

    async def reach(self, version: int) -> None:
        """Returns once reads see that version."""
        if (await self._state()).record.version < version:
            await on(WRITING, self._replica.follow, version)
        if self.version < version:
            message = f"min_version is {version}; {quoted(self.name)} is at {self.version}"
            raise ApiError("version_not_reached", message)

    async def catch_up(self) -> None:
        """Returns once reads see all that SQL held when it was last asked."""
        version = self._upkeep.record.version
        if (await self._state()).record.version < version:
            await on(WRITING, self._replica.follow, version)

    # Writes.

    async def insert(self, points: Sequence[NewPoint]) -> Written:
        return await self._write(lambda: self._insert(points))

    async def delete(self, target: Sequence[str] | Filter) -> Written:
        def existing(state: State) -> Batch:
            rows = state.targeted(target)
            return Batch.deleting([state.ledger.ids[row] for row in rows], self.dim)

        return await self._write(lambda: self._replica.write(existing))

    async def edit(
        self, target: Sequence[str] | Filter, change: Change, must_exist: bool = False
    ) -> Written:
        """Replaces each point's metadata by `change` of it, with no other write in between."""

        def changed(state: State) -> Batch:
            return edited(state, state.targeted(target, must_exist), change)

        return await self._write(lambda: self._replica.write(changed))

    async def ask_rebuild(self, settings: Mapping[str, Any] | None) -> int:
        """Has every server on the database rebuild. Returns the number to give `rebuilt`."""
        state = await self._state()
        if settings is not None:
            check_settings(settings, self.dim, self.metric, state.view.count)
        record = await on(WRITING, self._store.ask_rebuild, self.key, settings)
        await self._siblings.tell(self.name)
        return record.rebuilds

    async def rebuilt(self, number: int) -> None:
        """Returns once that rebuild, or a later one, serves."""
        while self._replica.state.rebuilds < number:
            if error := self._upkeep.building.error:
                raise ApiError("rebuild_failed", f"the old index still serves: {error}")
            await self._pause()

    # Reads.

    async def describe(self) -> CollectionInfo:
        return await on(READING, self._describe)

    async def count(self, filter: Filter | None = None) -> int:
        return await on(READING, (await self._state()).count, filter)

    async def get(self, ids: Sequence[str], include: Set[str]) -> Points:
        return await on(READING, (await self._state()).get, ids, include)

    async def scroll(
        self, after: str | None, limit: int, filter: Filter | None, include: Set[str]
    ) -> Page:
        return await on(READING, (await self._state()).scroll, after or "", limit, filter, include)

    async def scroll_numerically(
        self, start: str, limit: int, filter: Filter | None, include: Set[str]
    ) -> Page:
        state = await self._state()
        return await on(READING, state.scroll_numerically, start, limit, filter, include)

    async def query(self, query: bytes | str, options: QueryOptions) -> Hits:
        """The neighbours of a vector, or of the point with an id."""
        state = await self._state()
        target = query if isinstance(query, str) else self._matrix([query], "vector")
        found = state.search(target, options, 1, LOOP_PATIENCE) if is_light(options) else None
        found = found or await on(READING, state.search, target, options, 1, None)
        assert found
        metrics.count_queries(found)
        SAMPLER.offer(state, target, options, found[0])
        return found[0]

    async def query_batch(self, vectors: Sequence[bytes], options: QueryOptions) -> list[Hits]:
        state = await self._state()
        queries = await on(READING, self._matrix, vectors, "vectors[{}]")
        found = await on(BATCHING, state.search, queries, options, CORES, None)
        if found:
            await on(READING, metrics.count_queries, found)
            SAMPLER.offer(state, queries, options, found[0])
        return found or []

    async def near(self, vector: bytes, radius: float, c: float, success: float) -> Hits:
        self._require_true_distance("near")
        query = self._matrix([vector], "vector")
        return await on(READING, (await self._state()).near, query, radius, c, success)

    async def duplicates(self, radius: float, recall: float, limit: int) -> Duplicates:
        self._require_true_distance("duplicates")
        state = await self._state()
        return await on(ANALYSING, state.duplicates, radius, recall, limit, SPARE_CORES)

    async def evaluate(self, vectors: Sequence[bytes] | None, k: int, recall: float) -> Evaluation:
        view = (await self._state()).view
        if view.count < (1 if vectors else 2):
            raise ApiError("invalid_request", f"{quoted(self.name)} has too few points to evaluate")
        queries = await on(READING, self._matrix, vectors, "vectors[{}]") if vectors else None
        return await on(ANALYSING, view.evaluate, queries, k, recall)

    async def _write(self, work: Callable[[], Written]) -> Written:
        await self._state()
        async with self._writers:
            written = await on(WRITING, work)
        await self._siblings.tell(self.name)
        metrics.WRITTEN.inc(written.count)
        return written

    async def _state(self) -> State:
        """The latest state, once the collection has loaded."""
        if not self._replica.loaded:
            await self._until_loaded()
        return self._replica.state

    async def _until_loaded(self) -> None:
        deadline = time.monotonic() + LOAD_PATIENCE
        while not self._replica.loaded:
            if error := self._upkeep.following.error:
                raise ApiError("not_ready", f"{quoted(self.name)} could not be loaded: {error}")
            if time.monotonic() > deadline:
                raise ApiError("not_ready", f"{quoted(self.name)} is still loading")
            await self._pause()

    async def _pause(self) -> None:
        if self._upkeep.stopped:
            raise no_collection(self.name)
        await asyncio.sleep(POLL_SECONDS)

    def _insert(self, points: Sequence[NewPoint]) -> Written:
        vectors = self._matrix([point.vector for point in points], "points[{}].vector")
        last = {point.id: i for i, point in enumerate(points)}
        if len(last) < len(points):
            vectors = vectors[list(last.values())]
        batch = Batch(list(last), vectors, [points[i].metadata for i in last.values()])
        return self._replica.write(lambda _: batch)

    def _matrix(self, vectors: Sequence[bytes], place: str) -> Matrix:
        """Packed vectors as rows that are fit to index. `place` names one, given its position."""
        size = 4 * self.dim
        for i, vector in enumerate(vectors):
            if len(vector) != size:
                raise ApiError(
                    "dimension_mismatch",
                    f"{place.format(i)} has {len(vector) // 4} values; "
                    f"{quoted(self.name)} takes {self.dim}",
                )
        matrix = np.frombuffer(b"".join(vectors), "<f4").reshape(len(vectors), self.dim)
        try:
            return checked(matrix, self.dim, self.metric)
        except VectorError as error:
            raise ApiError("invalid_vector", f"{place.format(error.row)} {error.reason}") from None

    def _require_true_distance(self, route: str) -> None:
        if self.metric == "dot":
            raise ApiError(
                "invalid_request",
                f"{route} takes a radius, which has no meaning under the metric 'dot'",
            )

    def _describe(self) -> CollectionInfo:
        upkeep, loaded = self._upkeep, self._replica.loaded
        reason = upkeep.reason if upkeep.building.running else None
        progress = upkeep.progress if reason else 0.0
        if upkeep.rebuild_is_owed and not upkeep.building.error:
            reason = "requested"
        state = self._replica.state  # read last: if no rebuild is shown, this is its result
        index = state.view.describe()
        return CollectionInfo.model_validate(
            {
                "name": self.name,
                "dim": self.dim,
                "metric": self.metric,
                "count": state.view.count if loaded else self._store.count(self.key),
                "version": state.record.version,
                "index": {
                    **vars(index),
                    **index.settings.as_dict(),
                    "asked": upkeep.record.settings,
                    "state": "loading" if not loaded else "rebuilding" if reason else "ready",
                    "progress": progress if reason else None,
                    "reason": reason,
                    "error": upkeep.following.error or upkeep.building.error,
                },
            },
            extra="ignore",
        )
