"""Holds a collection in memory only while it is in use, where a server has many.

One that is dormant costs its record and nothing more. The next request, or a write by another
server, loads it again: from its snapshot, or from SQL if it is small.
"""

import asyncio
import threading
import time
from collections.abc import Awaitable, Collection, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager, nullcontext, suppress
from itertools import islice

from ...index.pages import most_mappings
from ...storage.records import CollectionRecord
from ...storage.store import Store
from ..collections.backend import Status
from ..collections.description import Activity, CollectionDescription, require_usable
from ..errors import ApiError, no_collection
from ..query.plan import Answer, Read
from ..runtime.threads import DESCRIBING, on
from ..writes.base import Write, Written
from .backend import LocalBackend
from .replica import Replica
from .snapshots.folder import SnapshotFolder
from .snapshots.snapshot import Snapshot

ALWAYS_AWAKE = 64  # up to this many collections, none is ever dormant
SMALL_ROWS = 1024  # loading this many from SQL takes some tens of milliseconds
UNUSED_SECONDS = 10  # after which a collection with nothing due becomes dormant
CROWDED_SECONDS = 1  # the same, while those awake could use up the process's mappings
MAPPINGS_EACH = 32  # allowed for a collection that is awake; one of a few thousand points has 8
WAKING_SECONDS = 2  # that a description waits for it to load


class LocalBackends:
    """Keeps every index in this process, with its snapshots in one folder."""

    trouble = None

    def __init__(self, store: Store, folder: SnapshotFolder) -> None:
        self.store, self.folder = store, folder
        self.names: set[str] = set()  # of those that are awake
        records = store.collections()
        folder.sweep(keys := {record.key for record in records})
        self.most_awake = most_mappings() // MAPPINGS_EACH
        many = len(records) > ALWAYS_AWAKE
        awake = islice(store.larger_than(SMALL_ROWS), self.most_awake) if many else keys
        self._begin_dormant = keys.difference(awake)

    @property
    def awake(self) -> Collection[str] | None:
        """Their names."""
        return list(self.names)

    def open(self, record: CollectionRecord) -> "OnDemandBackend":
        """A large one starts to load when it is first tended, so that readiness waits for it."""
        backend = OnDemandBackend(self, record)
        if record.key not in self._begin_dormant:
            backend.wake()
        return backend

    def serving(self) -> AbstractAsyncContextManager[None]:
        """It needs nothing of the event loop."""
        return nullcontext()


class OnDemandBackend:
    """A LocalBackend, or while it is dormant, none. `Backend` explains the methods."""

    __slots__ = ("_all", "_awake", "_closed", "_count", "_lock", "_record", "_used_at", "_users")

    def __init__(self, backends: LocalBackends, record: CollectionRecord) -> None:
        require_usable(record)
        self._all, self._record = backends, record
        self._awake: LocalBackend | None = None
        self._count: int | None = None  # of its points, while it is dormant
        self._used_at, self._users, self._closed = 0.0, 0, False
        self._lock = threading.Lock()  # held to wake it, or to make it dormant

    def wake(self) -> LocalBackend:
        """It then stays awake for some seconds at least."""
        with self._lock:
            self._used_at = time.monotonic()
            if self._awake is None:
                store, record = self._all.store, self._record
                if self._closed:
                    raise no_collection(record.name)
                snapshot = Snapshot(self._all.folder, store, record.key)
                self._awake = LocalBackend(store, Replica(store, record, snapshot))
                self._all.names.add(record.name)
                self._awake.tend(record)
            return self._awake

    def read(self, read: Read[Answer]) -> Awaitable[Answer]:
        """A read that outlasts the replica still has its state."""
        self._used_at = time.monotonic()
        return (self._awake or self.wake()).read(read)

    async def write(self, write: Write) -> Written:
        """It stays awake meanwhile, or its next replica could be loaded without this write."""
        with self._using() as backend:
            return await backend.write(write)

    @property
    def status(self) -> Status:
        """A dormant one is as current as its record, since it would load all that SQL holds."""
        if awake := self._awake:
            return awake.status
        return Status(self._record.version, True, False, time.monotonic(), self._count)

    async def describe(self, wake: bool) -> CollectionDescription:
        """A dormant one has no index to speak of."""
        if wake and self._awake is None:
            with suppress(TimeoutError, ApiError):
                await asyncio.wait_for(self.wake().loaded(), WAKING_SECONDS)
        if awake := self._awake:
            return await awake.describe()
        record, count = self._record, self._count
        if count is None:
            count = self._count = await on(DESCRIBING, self._all.store.count, record.key)
        return CollectionDescription.unloaded(record, count, 1, Activity("ready"))

    def tend(self, record: CollectionRecord) -> None:
        """A change to the record wakes it."""
        with self._lock:
            changed, self._record, awake = record.mark != self._record.mark, record, self._awake
        if changed:
            self.wake().tend(record)
        elif awake:
            awake.tend(record)
            if len(self._all.names) > ALWAYS_AWAKE:
                self._rest_if_unused(awake)

    async def reach(self, version: int | None) -> None:
        """Nothing, if it is dormant."""
        if self._awake:
            with self._using() as backend:
                await backend.reach(version)

    async def rebuilt(self, number: int) -> None:
        """It stays awake meanwhile."""
        with self._using() as backend:
            await backend.rebuilt(number)

    def close(self, dropped: bool) -> None:
        """Also deletes the snapshot of one that is dormant."""
        with self._lock:
            self._closed, awake = True, self._awake
            self._all.names.discard(self._record.name)
        if awake:
            awake.close(dropped)
        elif dropped:
            Snapshot(self._all.folder, self._all.store, self._record.key).drop()

    @contextmanager
    def _using(self) -> Iterator[LocalBackend]:
        self._users += 1
        try:
            yield self.wake()
        finally:
            self._used_at, self._users = time.monotonic(), self._users - 1

    def _rest_if_unused(self, awake: LocalBackend) -> None:
        replica = awake.replica
        with self._lock:
            state = replica.served
            is_crowded = len(self._all.names) > self._all.most_awake
            unused = time.monotonic() - self._used_at
            if self._users or unused < (CROWDED_SECONDS if is_crowded else UNUSED_SECONDS):
                return
            if state is None:
                return
            loads_quickly = state.rows.size <= SMALL_ROWS or replica.snapshot.is_used
            if loads_quickly and awake.upkeep.is_at_rest and not replica.is_behind(self._record):
                replica.stopped, self._awake, self._count = True, None, state.rows.count
                self._all.names.discard(self._record.name)
