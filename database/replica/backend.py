"""The backend that holds a collection in this process."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from ...storage.records import CollectionRecord, StorageError
from ...storage.store import Store
from ..arrays.saved import Damaged
from ..collections.backend import LOAD_PATIENCE, Status
from ..collections.description import CollectionDescription
from ..errors import ApiError, no_collection, quoted
from ..query.plan import Answer, Plan, Read
from ..runtime.background import Abandoned
from ..runtime.deadlines import stop_if_abandoned
from ..runtime.threads import ASKING, DESCRIBING, WRITING, on
from ..state.state import State
from ..writes.base import Write, Written
from .gathering import GATHERER
from .replica import ATTEMPTS, Replica
from .upkeep import Upkeep

POLL_SECONDS = 0.005

Item = TypeVar("Item")
Result = TypeVar("Result")


class LocalVersion:
    """One state, as a plan's only share."""

    __slots__ = ("_is_on_disk", "_state", "count", "name")
    shards = 0

    def __init__(self, state: State, is_on_disk: bool = False) -> None:
        self.name, self.count = state.record.name, state.rows.count
        self._state, self._is_on_disk = state, is_on_disk

    async def run(self, plan: Plan[Any, Answer]) -> Answer:
        """On the event loop if it is quick and would wait for no disk, and else on a thread."""
        kind = None if self._is_on_disk else plan.quick_kind
        if kind is not None and (parts := await GATHERER.ask(plan, kind, self._state)):
            return plan.merge(parts)
        return await on(plan.threads, plan.answer_from, self._state)


class LocalBackend:
    """A replica, and the background work that keeps it up. `Backend` explains the methods."""

    def __init__(self, store: Store, replica: Replica) -> None:
        self.replica, self.upkeep = replica, Upkeep(replica)
        self._store = store
        self._name = replica.record.name

    async def read(self, read: Read[Answer]) -> Answer:
        """From the newest state. If that proves damaged, from one that is read from SQL."""
        replica = self.replica
        for _ in range(ATTEMPTS):
            state = replica.for_reading() or await self._once_loaded()
            if read.is_later_page:
                replica.paged_at = time.monotonic()
            try:
                return await read.answer(LocalVersion(state, self.upkeep.disk_waits.are_likely))
            except Damaged as error:
                await on(ASKING, replica.report_damage, state, error)
        raise ApiError("not_ready", f"{quoted(self._name)} fails its checksums again and again")

    async def write(self, write: Write) -> Written:
        """Commits it, and applies it to the replica."""
        await self.loaded()
        if self.upkeep.is_out_of_room and not write.only_deletes:
            message = "the data folder's disk is full, and memory holds no more in its place"
            raise ApiError("storage_unavailable", message)
        return await self._on_thread(self.replica.write, write)

    @property
    def status(self) -> Status:
        """A load that the database failed is still loading."""
        state = self.replica.served
        loading = not (state or self.upkeep.following.failures)
        version, count = (state.record.version, state.rows.count) if state else (0, None)
        return Status(version, bool(state), loading, self.replica.level_at, count)

    async def describe(self) -> CollectionDescription:
        """While it loads, the count is SQL's."""
        return await on(DESCRIBING, self._describe)

    def tend(self, record: CollectionRecord) -> None:
        """Passes the record to its upkeep."""
        self.upkeep.tend(record)

    async def reach(self, version: int | None) -> None:
        """Follows on a thread, ahead of its upkeep."""
        version = self.replica.record.version if version is None else version
        if (await self.loaded()).record.version < version:
            await self._on_thread(self.replica.follow, version)

    async def rebuilt(self, number: int) -> None:
        """Then also deletes any file from before it."""
        replica, upkeep = self.replica, self.upkeep
        while not (state := replica.served) or state.rebuilds < number or upkeep.rebuild_is_ending:
            if error := upkeep.building.error:
                raise ApiError("rebuild_failed", f"the old index still serves: {error}")
            if not state and (error := upkeep.following.error):
                raise ApiError("rebuild_failed", f"it could not be loaded: {error}")
            await self._pause()
        if state.fallback:
            raise ApiError("rebuild_failed", state.fallback)
        await on(WRITING, replica.snapshot.tidy)

    def close(self, dropped: bool) -> None:
        """Deletes its snapshot, or saves one."""
        if dropped:
            self.upkeep.forget()
        else:
            self.upkeep.finish()

    async def loaded(self) -> State:
        """The newest state, once there is one."""
        deadline = time.monotonic() + LOAD_PATIENCE
        while not (state := self.replica.served):
            if error := self.upkeep.following.error:
                raise ApiError("not_ready", f"{quoted(self._name)} could not be loaded: {error}")
            if time.monotonic() > deadline:
                raise ApiError("not_ready", f"{quoted(self._name)} is still loading")
            await self._pause()
        return state

    async def _once_loaded(self) -> State:
        with suppress(StorageError):  # a write may have been answered as the load ended
            await self.reach(None)
        return await self.loaded()

    async def _on_thread(self, work: Callable[[Item], Result], item: Item) -> Result:
        try:
            return await on(WRITING, work, item)
        except Abandoned:  # it was being loaded again
            raise ApiError("not_ready", f"{quoted(self._name)} has been closed") from None

    async def _pause(self) -> None:
        if self.replica.stopped:
            raise no_collection(self._name)
        stop_if_abandoned()
        await asyncio.sleep(POLL_SECONDS)

    def _describe(self) -> CollectionDescription:
        self.replica.check_files()
        replica, activity = self.replica, self.upkeep.activity
        state = replica.served  # read last: if no rebuild is shown, this is its result
        if state is None or activity.state == "loading":
            count, loading = (
                self._store.count(replica.record.key),
                replace(activity, state="loading"),
            )
            return CollectionDescription.unloaded(
                replica.record, count, replica.host.shards, loading
            )
        return CollectionDescription.of(
            state, replica.record.settings, activity, replica.snapshot.mapped_bytes
        )
