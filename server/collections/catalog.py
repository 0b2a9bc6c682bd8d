"""The collections that this process serves, kept the same as those in SQL.

Only SQL says which collections exist. Whatever changes that, here or in another process, the
catalog learns of it one way: it reads the records and makes itself agree, under one lock, so
that an older reading never overwrites a newer.
"""

import logging
import re
import threading
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from ...storage.records import CollectionRecord, Dropped, NameTaken, StorageError
from ...storage.store import Store
from ..api.native.answers import CollectionInfo
from ..errors import ApiError, LoadFailed, no_collection, quoted
from ..limits import NAME_PATTERN
from ..local.upkeep import Chore
from ..runtime import metrics
from ..runtime.health import Vitals
from ..runtime.siblings import Siblings
from ..runtime.threads import ASKING, WRITING, on, repeat
from .backend import Backend, Home
from .collection import Collection, check_settings

POLL_SECONDS = 0.2
ASK_SECONDS = 5  # that a request waits behind another's question to a database that is silent
PURGE_SECONDS = 3600  # tombstones live one to two of these: how far a follower may lag for free

log = logging.getLogger(__name__)


class Catalog:
    def __init__(self, store: Store, home: Home, siblings: Siblings) -> None:
        self._store = store
        self._home = home
        self._siblings = siblings
        self._collections: dict[str, Collection] = {}  # replaced, never changed: readers iterate
        self._lock = threading.Lock()
        self._failure: str | None = None  # of the last reading
        self._closing = threading.Event()
        life = ("watching the database", self._watch, POLL_SECONDS, self._closing)
        self._watcher = threading.Thread(target=repeat, args=life, name="watch", daemon=True)
        self._listed_at = 0.0  # when the last reading of all the records that succeeded began
        self._unopened: dict[int, str] = {}  # why a record could not be made a collection
        self._missed = 0  # what `Siblings.missed` was when all the records were last read
        self._purge_at = 0.0
        self._purging = Chore("purging tombstones", WRITING, rest_seconds=0)
        self._purgeable: dict[int, int] = {}  # each collection's version at the last purge

    def open(self) -> None:
        """Starts loading every collection, and following the database."""
        self._refresh_all()
        self._report()
        self._watcher.start()

    def close(self) -> None:
        self._closing.set()
        if self._watcher.is_alive():
            self._watcher.join()
        for backend in self._backends():
            backend.close()

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with self._home.serving():
            with self._siblings.listening(self.latest):
                yield

    def unreadiness(self) -> str | None:
        if trouble := self._home.trouble:
            return trouble
        if loading := sum(backend.is_loading for backend in self._backends()):
            return f"collections still loading: {loading}"
        others_loaded = all(vitals.loaded for vitals in self._siblings.others_vitals)
        return None if others_loaded else "other workers are still loading"

    @property
    def vitals(self) -> list[Vitals]:
        """Of every worker."""
        return [self._siblings.own_vitals, *self._siblings.others_vitals]

    async def find(self, name: str, min_version: int | None = None) -> Collection:
        """For a read. Asks SQL only if memory has no such collection, or too old a one."""
        held = self._collections.get(name) or await self.confirm(name)
        if held.missed != self._siblings.missed and (
            held.backend.loaded or held.backend.is_loading
        ):
            held = await self.latest(name)
        if min_version is not None and held.version < min_version:
            held = await self.confirm(name)
            await held.reach(min_version)
        return held

    async def latest(self, name: str) -> Collection:
        """For a read that must see every write that any server has acknowledged."""
        missed = self._siblings.missed
        held = await self.confirm(name)
        await held.backend.reach(None)
        held.missed = missed
        return held

    async def confirm(self, name: str) -> Collection:
        """For a write. Asks SQL, as another process may just have made or dropped it."""
        if re.fullmatch(NAME_PATTERN, name) and (found := await on(ASKING, self._refresh, name)):
            return found
        raise no_collection(name)

    async def listing(self) -> list[CollectionInfo]:
        """Every collection, with all that any worker has acknowledged."""
        if self._missed != self._siblings.missed:
            await on(ASKING, self._refresh_all)
        for name, held in self._collections.items():
            if held.missed != self._siblings.missed and held.backend.loaded:
                with suppress(ApiError):  # it has just been dropped
                    await self.latest(name)
        return await self.describe()

    async def describe(self) -> list[CollectionInfo]:
        """Every collection as this worker holds it, whatever state the database is in."""
        return [await held.describe() for _, held in sorted(self._collections.items())]

    async def create(
        self,
        name: str,
        dim: int,
        metric: str,
        settings: Mapping[str, Any],
        properties: Mapping[str, Any] | None = None,
    ) -> Collection:
        check_settings(settings, dim, metric, 0)
        try:
            await on(WRITING, self._store.create, name, dim, metric, settings, properties)
        except NameTaken:
            message = f"the collection {quoted(name)} already exists"
            raise ApiError("collection_exists", message) from None
        await self._siblings.tell(name)
        return await self.confirm(name)

    async def drop(self, collection: Collection) -> None:
        await on(WRITING, self._drop, collection)
        await self._siblings.tell(collection.name)

    def _backends(self) -> list[Backend]:
        return [held.backend for held in self._collections.values()]

    def _drop(self, collection: Collection) -> None:
        self._store.drop(collection.key)
        self._refresh(collection.name)
        try:
            self._store.reclaim()
        except StorageError as error:  # the drop itself stands
            log.warning("could not give back the space of '%s': %s", collection.name, error)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=ASK_SECONDS):
            raise StorageError("the database is not answering")
        try:
            yield
        finally:
            self._lock.release()

    def _refresh(self, name: str) -> Collection | None:
        with self._asking():
            self._agree(name, self._store.find(name))
            return self._collections.get(name)

    def _refresh_all(self) -> None:
        with self._asking():
            began, missed = time.monotonic(), self._siblings.missed
            records = {record.name: record for record in self._store.collections()}
            self._siblings.own_vitals.answered_at = time.monotonic()
            for name in records.keys() | self._collections.keys():
                with suppress(LoadFailed):  # one bad collection must not stop the others
                    self._agree(name, records.get(name))
            self._listed_at, self._missed = began, missed

    def _agree(self, name: str, record: CollectionRecord | None) -> None:
        held = self._collections.get(name)
        if held is not None and (record is None or record.key != held.key):
            held.backend.forget()
            self._collections = {n: c for n, c in self._collections.items() if n != name}
        if record is not None:
            if name not in self._collections:
                self._collections = self._collections | {name: self._opened(record)}
            self._collections[name].backend.tend(record)

    def _opened(self, record: CollectionRecord) -> Collection:
        try:
            return Collection(self._store, record, self._home.backend(record), self._siblings)
        except Exception as error:
            message = f"{quoted(record.name)} could not be opened: {error}"
            if self._unopened.get(record.key) != message:  # once, not five times a second
                log.error("%s", message)
            self._unopened[record.key] = message
            raise LoadFailed("not_ready", message) from None

    def _follow(self) -> None:
        try:
            self._refresh_all()
        except Exception as error:
            if str(error) != self._failure:  # once, not five times a second
                unexpected = not isinstance(error, StorageError)
                log.error("cannot follow the database: %s", error, exc_info=unexpected)
            self._failure = str(error)
        else:
            if self._failure is not None:
                log.info("following the database again")
            self._failure = None

    def _watch(self) -> None:
        self._follow()
        self._report()
        if time.monotonic() >= self._purge_at and self._purging.is_free():
            self._purge_at = time.monotonic() + PURGE_SECONDS
            self._purging.start(self._purge)

    def _report(self) -> None:
        backends, vitals = self._backends(), self._siblings.own_vitals
        vitals.loaded = not (self._home.trouble or any(b.is_loading for b in backends))
        vitals.database_failed = self._failure is not None
        serving = (backend for backend in backends if backend.loaded or backend.is_loading)
        vitals.level_at = min([self._listed_at, *(backend.level_at for backend in serving)])
        metrics.note_memory()

    def _purge(self) -> None:
        due = self._purgeable
        self._purgeable = {held.key: held.version for held in self._collections.values()}
        for key, version in due.items():
            with suppress(Dropped):
                self._store.purge(key, version)
        if due:
            self._store.reclaim()
