"""The backend that holds a collection in this process.

Where there are many collections, one has a replica only while it is in use. Otherwise it is
dormant, and costs its record and nothing more. The next request, or a write by another server,
loads it again: from its snapshot, or from SQL if it is small.
"""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager, nullcontext, suppress
from itertools import islice
from typing import TypeVar

from ...index.pages import most_mappings
from ...storage.records import CollectionRecord, StorageError
from ...storage.store import Store
from ..arrays.saved import Damaged
from ..collections.backend import Status
from ..collections.description import Activity, CollectionDescription, require_usable
from ..errors import ApiError, no_collection, quoted
from ..query.plan import Answer, Read
from ..runtime.background import Abandoned
from ..runtime.context import Runtime
from ..runtime.threads import ASKING, DESCRIBING, WRITING, LoopThreads
from ..state.state import State
from ..writes.base import Write, Written
from .gathering import Gatherer
from .local_version import LocalVersion
from .progress import described, until_loaded, until_rebuilt
from .replica import ATTEMPTS, Replica
from .snapshots.folder import SnapshotFolder
from .snapshots.snapshot import Snapshot
from .upkeep import Upkeep

ALWAYS_AWAKE = 64  # up to this many collections, none is ever dormant
SMALL_ROWS = 1024  # loading this many from SQL takes some tens of milliseconds
UNUSED_SECONDS = 10  # after which a collection with nothing due becomes dormant
CROWDED_SECONDS = 1  # the same, while those awake could use up the process's mappings
MAPPINGS_EACH = 32  # allowed for a collection that is awake; one of a few thousand points has 8
WAKING_SECONDS = 2  # that a description waits for it to load

Item = TypeVar("Item")
Result = TypeVar("Result")


class LocalBackends:
    """Keeps every index in this process, with its snapshots in one folder."""

    trouble = None

    def __init__(
        self, store: Store, folder: SnapshotFolder, runtime: Runtime, load_seconds: float
    ) -> None:
        self.store, self.folder, self.runtime = store, folder, runtime
        self.load_seconds = load_seconds  # that a request waits for its collection
        self.gatherer = Gatherer() if isinstance(runtime.threads, LoopThreads) else None
        self.names: set[str] = set()  # of those that are awake
        self.most_awake = most_mappings() // MAPPINGS_EACH
        folder.sweep(keys := {record.key for record in store.collections()})
        many = len(keys) > ALWAYS_AWAKE
        awake = islice(store.larger_than(SMALL_ROWS), self.most_awake) if many else keys
        self._begin_dormant = keys.difference(awake)

    @property
    def awake(self) -> Collection[str] | None:
        return list(self.names)

    def open(self, record: CollectionRecord) -> "LocalBackend":
        """A large one starts to load at once, so that readiness waits for it."""
        backend = LocalBackend(self, record)
        if record.key not in self._begin_dormant:
            backend.wake()
        return backend

    def serving(self) -> AbstractAsyncContextManager[None]:
        return nullcontext()


class LocalBackend:
    """One collection. `Backend` explains the methods."""

    __slots__ = ("_all", "_closed", "_count", "_lock", "_record", "_upkeep", "_used_at", "_users")

    def __init__(self, backends: LocalBackends, record: CollectionRecord) -> None:
        require_usable(record)
        self._all, self._record = backends, record
        self._upkeep: Upkeep | None = None  # of its replica; None while it is dormant
        self._count: int | None = None  # of its points, while it is dormant
        self._used_at, self._users, self._closed = 0.0, 0, False
        self._lock = threading.Lock()  # held to change those

    def wake(self) -> Upkeep:
        """Wakes it if it is dormant. It then stays awake for at least a second."""
        with self._lock:
            self._used_at = time.monotonic()
            if self._upkeep is None:
                every, record = self._all, self._record
                if self._closed:
                    raise no_collection(record.name)
                replica = Replica(every.store, record, self._snapshot(), every.runtime)
                self._upkeep = Upkeep(replica)
                every.names.add(record.name)
                self._upkeep.tend(record)
            return self._upkeep

    async def read(self, read: Read[Answer]) -> Answer:
        """From the newest state. If that proves damaged, from one that is read from SQL."""
        self._used_at, every = time.monotonic(), self._all
        for _ in range(ATTEMPTS):
            upkeep = self._upkeep or self.wake()
            state = upkeep.replica.for_reading() or await self._once_loaded()
            gatherer = None if upkeep.disk_waits.are_likely else every.gatherer
            try:
                return await read.answer(LocalVersion(state, every.runtime, gatherer))
            except Damaged as error:
                await every.runtime.threads.on(ASKING, upkeep.replica.report_damage, state, error)
                upkeep.tend(self._record)
        name = quoted(self._record.name)
        raise ApiError("not_ready", f"{name} fails its checksums again and again")

    async def write(self, write: Write) -> Written:
        with self._awake() as upkeep:  # or its next replica could be loaded without this write
            await until_loaded(upkeep, self._all.load_seconds)
            if upkeep.is_out_of_room and not write.only_deletes:
                message = "the data folder's disk is full, and memory holds no more in its place"
                raise ApiError("storage_unavailable", message)
            return await self._on_thread(upkeep.replica.write, write)

    @property
    def status(self) -> Status:
        """A dormant one is as current as its record, since it would load all that SQL holds."""
        if upkeep := self._upkeep:
            return upkeep.status
        return Status(self._record.version, True, False, time.monotonic(), self._count)

    async def describe(self, wake: bool) -> CollectionDescription:
        """Without `wake`, a dormant one is described from its record."""
        threads = self._all.runtime.threads
        if wake and self._upkeep is None:
            with suppress(ApiError):
                await until_loaded(self.wake(), WAKING_SECONDS)
        if upkeep := self._upkeep:
            return await threads.on(DESCRIBING, described, upkeep)
        record, count = self._record, self._count
        if count is None:
            count = self._count = await threads.on(DESCRIBING, self._all.store.count, record.key)
        return CollectionDescription.unloaded(record, count, 1, Activity("ready"))

    def tend(self, record: CollectionRecord) -> None:
        """A change to the record wakes a dormant collection."""
        with self._lock:
            changed, self._record, upkeep = record.mark != self._record.mark, record, self._upkeep
        if changed:
            self.wake().tend(record)
        elif upkeep:
            upkeep.tend(record)
            if len(self._all.names) > ALWAYS_AWAKE:
                self._rest_if_unused(upkeep)

    async def reach(self, version: int | None) -> None:
        """Follows ahead of its upkeep. One that is dormant need not."""
        if self._upkeep:
            version = self._record.version if version is None else version
            with self._awake() as upkeep:
                if (await until_loaded(upkeep, self._all.load_seconds)).record.version < version:
                    await self._on_thread(upkeep.replica.follow, version)

    async def rebuilt(self, number: int) -> None:
        with self._awake() as upkeep:
            await until_rebuilt(upkeep, number)

    def close(self, dropped: bool) -> None:
        with self._lock:
            self._closed, upkeep = True, self._upkeep
            self._all.names.discard(self._record.name)
        if upkeep:
            upkeep.close(dropped)
        elif dropped:
            self._snapshot().drop()

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._all.folder, self._all.store, self._record.key)

    @contextmanager
    def _awake(self) -> Iterator[Upkeep]:
        with self._lock:
            self._users += 1
        try:
            yield self.wake()
        finally:
            with self._lock:
                self._used_at, self._users = time.monotonic(), self._users - 1

    async def _once_loaded(self) -> State:
        with suppress(StorageError):  # a write may have been answered as the load ended
            await self.reach(None)
        return await until_loaded(self.wake(), self._all.load_seconds)

    async def _on_thread(self, work: Callable[[Item], Result], item: Item) -> Result:
        try:
            return await self._all.runtime.threads.on(WRITING, work, item)
        except Abandoned:  # it was being loaded again
            raise ApiError("not_ready", f"{quoted(self._record.name)} has been closed") from None

    def _rest_if_unused(self, upkeep: Upkeep) -> None:
        replica, is_crowded = upkeep.replica, len(self._all.names) > self._all.most_awake
        with self._lock:
            state, unused = replica.served, time.monotonic() - self._used_at
            if self._users or unused < (CROWDED_SECONDS if is_crowded else UNUSED_SECONDS):
                return
            if not (state and upkeep.is_at_rest) or replica.is_behind(self._record):
                return
            if state.rows.size <= SMALL_ROWS or replica.snapshot.is_used:  # so it loads quickly
                replica.close()
                self._upkeep, self._count = None, state.rows.count
                self._all.names.discard(self._record.name)
