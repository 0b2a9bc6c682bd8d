"""The backend that holds a collection in this process."""

import asyncio
import time
from contextlib import AbstractAsyncContextManager, nullcontext
from typing import Any

from ...storage.records import CollectionRecord
from ...storage.store import Store
from ..collections.backend import LOAD_PATIENCE, Status
from ..collections.description import CollectionDescription
from ..collections.writes.base import Write, Written
from ..data.state import State
from ..errors import ApiError, no_collection, quoted
from ..query.plan import Answer, Plan, Read
from ..runtime.deadlines import stop_if_abandoned
from ..runtime.threads import DESCRIBING, WRITING, on
from .gathering import GATHERER
from .replica import Replica
from .snapshots import Snapshot, Snapshots
from .upkeep import Upkeep

POLL_SECONDS = 0.005


class LocalVersion:
    """One state, as a plan's only share."""

    __slots__ = ("_state", "count", "name")
    shards = 0

    def __init__(self, state: State) -> None:
        self.name, self.count = state.record.name, state.rows.count
        self._state = state

    async def run(self, plan: Plan[Any, Answer]) -> Answer:
        """On the event loop if it is quick, and else on a thread."""
        kind = plan.quick_kind
        if kind is not None and (parts := await GATHERER.ask(plan, kind, self._state)):
            return plan.merge(parts)
        return await on(plan.threads, plan.answer_from, self._state)


class LocalBackend:
    """A replica, and the background work that keeps it up. `Backend` explains the methods."""

    def __init__(self, store: Store, replica: Replica, snapshot: Snapshot | None) -> None:
        self.upkeep = Upkeep(replica, snapshot)
        self._store = store
        self._replica = replica
        self._snapshot = snapshot
        self._name = replica.state.record.name

    async def read(self, read: Read[Answer]) -> Answer:
        """From the newest state."""
        if not self._replica.loaded:
            await self._until_loaded()
        return await read.answer(LocalVersion(self._replica.state))

    async def write(self, write: Write) -> Written:
        """Commits it, and applies it to the replica."""
        await self._until_loaded()
        return await on(WRITING, self._replica.write, write)

    @property
    def status(self) -> Status:
        """A load that the database failed is still loading."""
        replica = self._replica
        loading = not (replica.loaded or self.upkeep.following.failures)
        return Status(replica.state.record.version, replica.loaded, loading, replica.level_at)

    async def describe(self) -> CollectionDescription:
        """While it loads, the count is SQL's."""
        return await on(DESCRIBING, self._describe)

    def tend(self, record: CollectionRecord) -> None:
        """Passes the record to its upkeep."""
        self.upkeep.tend(record)

    async def reach(self, version: int | None) -> None:
        """Follows on a thread, ahead of its upkeep."""
        version = self.upkeep.record.version if version is None else version
        await self._until_loaded()
        if self._replica.state.record.version < version:
            await on(WRITING, self._replica.follow, version)

    async def rebuilt(self, number: int) -> None:
        """Then also deletes any snapshot from before it."""
        replica, upkeep = self._replica, self.upkeep
        while replica.state.rebuilds < number or upkeep.rebuild_is_ending:
            if error := upkeep.building.error:
                raise ApiError("rebuild_failed", f"the old index still serves: {error}")
            if not replica.loaded and (error := upkeep.following.error):
                raise ApiError("rebuild_failed", f"it could not be loaded: {error}")
            await self._pause()
        if fallback := replica.state.fallback:
            raise ApiError("rebuild_failed", fallback)
        if self._snapshot:
            await on(WRITING, self._snapshot.delete_if_outdated)

    def close(self, dropped: bool) -> None:
        """Deletes its snapshot, or saves one."""
        if dropped:
            self.upkeep.forget()
        else:
            self.upkeep.finish()

    async def _until_loaded(self) -> None:
        deadline = time.monotonic() + LOAD_PATIENCE
        while not self._replica.loaded:
            if error := self.upkeep.following.error:
                raise ApiError("not_ready", f"{quoted(self._name)} could not be loaded: {error}")
            if time.monotonic() > deadline:
                raise ApiError("not_ready", f"{quoted(self._name)} is still loading")
            await self._pause()

    async def _pause(self) -> None:
        if self.upkeep.stopped:
            raise no_collection(self._name)
        stop_if_abandoned()
        await asyncio.sleep(POLL_SECONDS)

    def _describe(self) -> CollectionDescription:
        activity = self.upkeep.activity
        state = self._replica.state  # read last: if no rebuild is shown, this is its result
        loading = activity.state == "loading"
        count = self._store.count(state.record.key) if loading else state.rows.count
        return CollectionDescription.of(state, count, self.upkeep.record.settings, activity)


class LocalBackends:
    """Keeps every index in this process, with its snapshots in one folder."""

    trouble = None

    def __init__(self, store: Store, snapshots: Snapshots) -> None:
        self._store = store
        self._snapshots = snapshots
        snapshots.sweep({record.key for record in store.collections()})

    def open(self, record: CollectionRecord) -> LocalBackend:
        """It starts to load when it is first tended."""
        snapshot = Snapshot(self._snapshots, record.key)
        return LocalBackend(self._store, Replica(self._store, record), snapshot)

    def serving(self) -> AbstractAsyncContextManager[None]:
        """It needs nothing of the event loop."""
        return nullcontext()
