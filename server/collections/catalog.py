"""The collections that this process serves, kept the same as those in SQL.

Only SQL says which collections exist. Whatever changes that, here or in another process, the
catalog learns of it one way: it reads the records and makes itself agree, under one lock, so
that an older reading never overwrites a newer.
"""

import asyncio
import logging
import re
import threading
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from ...storage.queries.aliases import AliasChange
from ...storage.records import CollectionRecord, NameTaken, NoSuchCollection, StorageError
from ...storage.store import Store
from ..data.schema import Schema
from ..errors import ApiError, LoadFailed, no_collection, quoted
from ..limits import NAME_PATTERN
from ..runtime import metrics
from ..runtime.health import Vitals
from ..runtime.siblings import Siblings
from ..runtime.threads import ASKING, WRITING, on, repeat
from .backend import Backend, Backends, Status
from .description import CollectionDescription
from .purging import Purger
from .settings import CheckSettings

POLL_SECONDS = 0.2
ASK_SECONDS = 5  # that a request waits behind another's question to a database that is silent
ALIASES = "*"  # announced in place of a collection's name
WRITERS = 2  # of one collection that may take a thread, so that other collections get theirs

log = logging.getLogger(__name__)


class Entry:
    """One collection that this process holds."""

    def __init__(self, record: CollectionRecord, backend: Backend) -> None:
        self.record = record  # the newest seen in SQL
        self.schema = Schema.of(record)
        self.backend = backend
        self.writers = asyncio.Semaphore(WRITERS)
        self.missed = 0  # what `Siblings.missed` was when it last followed SQL
        self.redefined_at: int | None = None  # a version that reads need, to match `schema`

    def update(self, record: CollectionRecord) -> None:
        """Takes the record as just read from SQL."""
        if record.properties != self.record.properties:
            self.redefined_at, self.schema = record.version, Schema.of(record)
        self.record = record
        self.backend.tend(record)


class Catalog:
    """Its coroutines are called on the event loop. A thread of its own watches the database."""

    def __init__(self, store: Store, backends: Backends, siblings: Siblings) -> None:
        self._store = store
        self._backends = backends
        self._siblings = siblings
        self._entries: dict[str, Entry] = {}  # replaced, never changed: readers iterate
        self._aliases: dict[str, str] = {}  # the same
        self._lock = threading.Lock()
        self._failure: str | None = None  # of the last reading
        self._unopened: dict[int, str] = {}  # why a record could not be made an entry
        self._listed_at = 0.0  # when the last reading of all the records that succeeded began
        self._missed = 0  # what `Siblings.missed` was then
        self._purger = Purger(store)
        self._closing = threading.Event()
        life = ("watching the database", self._watch, POLL_SECONDS, self._closing)
        self._watcher = threading.Thread(target=repeat, args=life, name="watch", daemon=True)

    def open(self) -> None:
        """Starts loading every collection, and following the database."""
        self._refresh_all()
        self._report()
        self._watcher.start()

    def close(self) -> None:
        """Stops following, and lets each backend save what it would."""
        self._closing.set()
        if self._watcher.is_alive():
            self._watcher.join()
        for entry in self._entries.values():
            entry.backend.close(dropped=False)

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Entered on the event loop, for as long as requests are answered."""
        async with self._backends.serving():
            with self._siblings.listening(self._catch_up):
                yield

    def unreadiness(self) -> str | None:
        """Why the server should get no traffic yet, if it should not."""
        if trouble := self._backends.trouble:
            return trouble
        if loading := sum(status.loading for status in self._statuses()):
            return f"collections still loading: {loading}"
        others_loaded = all(vitals.loaded for vitals in self._siblings.others_vitals)
        return None if others_loaded else "other workers are still loading"

    @property
    def vitals(self) -> list[Vitals]:
        """Of every worker."""
        return [self._siblings.own_vitals, *self._siblings.others_vitals]

    async def find(self, name: str, min_version: int | None = None) -> Entry:
        """Asks SQL only if memory has no such collection, or too old a one."""
        if name in self._aliases and self._missed != self._siblings.missed:
            await on(ASKING, self._refresh_all)
        entry = self._entries.get(self._aliases.get(name, name)) or await self.confirm(name)
        if entry.missed != self._siblings.missed:
            status = entry.backend.status
            if status.loaded or status.loading:
                entry = await self.latest(name)
        if min_version is not None and entry.backend.status.version < min_version:
            entry = await self.confirm(name)
            await entry.backend.reach(min_version)
            if (version := entry.backend.status.version) < min_version:
                message = f"min_version is {min_version}; {quoted(name)} is at {version}"
                raise ApiError("version_not_reached", message)
        elif min_version is not None and entry.record.version < min_version:
            with suppress(StorageError):  # that write may have added a vector name
                entry = await self.confirm(name)
        if (version := entry.redefined_at or 0) and entry.backend.status.loaded:
            await entry.backend.reach(version)
            if entry.redefined_at == version:
                entry.redefined_at = None
        return entry

    async def latest(self, name: str) -> Entry:
        """With every write that any server has acknowledged."""
        missed = self._siblings.missed
        entry = await self.confirm(name)
        await entry.backend.reach(None)
        entry.missed = missed
        return entry

    async def confirm(self, name: str) -> Entry:
        """Asks SQL whether the collection is still there."""
        if re.fullmatch(NAME_PATTERN, name) and (found := await on(ASKING, self._refresh, name)):
            return found
        raise no_collection(name)

    async def listing(self) -> list[CollectionDescription]:
        """Every collection, with all that any worker has acknowledged."""
        if self._missed != self._siblings.missed:
            await on(ASKING, self._refresh_all)
        for name, entry in self._entries.items():
            if entry.missed != self._siblings.missed and entry.backend.status.loaded:
                with suppress(ApiError):  # it has just been dropped
                    await self.latest(name)
        return await self.describe()

    async def describe(self) -> list[CollectionDescription]:
        """Every collection as this worker holds it, whatever state the database is in."""
        return [await entry.backend.describe() for _, entry in sorted(self._entries.items())]

    async def announce(self, name: str) -> None:
        """Returns once no worker would answer from that collection as it was before now."""
        await self._siblings.tell(name)

    async def create(
        self,
        name: str,
        dim: int,
        metric: str,
        settings: Mapping[str, Any],
        properties: Mapping[str, Any],
    ) -> Entry:
        """Makes an empty collection."""
        wanted = CollectionRecord(name, dim, metric, settings, properties, 0, 0, 0, 0)
        CheckSettings(settings, Schema.of(wanted)).for_count(0)
        try:
            await on(WRITING, self._store.create, name, dim, metric, settings, properties)
        except NameTaken:
            kind = "alias" if name in await self.aliases() else "collection"
            message = f"the {kind} {quoted(name)} already exists"
            raise ApiError("collection_exists", message) from None
        await self.announce(name)
        return await self.confirm(name)

    async def aliases(self) -> dict[str, str]:
        """Each alias, with its collection's name, from SQL."""
        return await on(ASKING, self._store.aliases)

    async def change_aliases(self, change: AliasChange) -> dict[str, str]:
        """Replaces them all by `change` of them, at once for every worker."""
        try:
            aliases = await on(WRITING, self._store.change_aliases, change)
        except NameTaken as taken:
            message = f"{quoted(str(taken))} is a collection's name, so it cannot be an alias"
            raise ApiError("collection_exists", message) from None
        except NoSuchCollection as missing:
            raise no_collection(str(missing)) from None
        await self.announce(ALIASES)
        await self._catch_up(ALIASES)
        return aliases

    async def rebuild(self, entry: Entry, settings: Mapping[str, Any] | None, wait: bool) -> None:
        """With `wait`, returns once the new index serves and no file holds a deleted point."""
        asked = await on(WRITING, self._store.ask_rebuild, entry.record.key, settings)
        await self.announce(asked.name)
        await self.confirm(asked.name)  # which sees the request, and starts on it
        if wait:
            await entry.backend.rebuilt(asked.rebuilds)
            await on(WRITING, self._store.scrub, asked.key, asked.version)

    async def drop(self, entry: Entry) -> None:
        """Deletes a collection and its points for good."""
        await on(WRITING, self._drop, entry.record)
        await self.announce(entry.record.name)

    async def _catch_up(self, name: str) -> None:
        await (on(ASKING, self._refresh_all) if name == ALIASES else self.latest(name))

    def _statuses(self) -> list[Status]:
        return [entry.backend.status for entry in self._entries.values()]

    def _drop(self, record: CollectionRecord) -> None:
        self._store.drop(record.key)
        self._refresh(record.name)
        try:
            self._store.reclaim()
        except StorageError as error:  # the drop itself stands
            log.warning("could not give back the space of '%s': %s", record.name, error)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=ASK_SECONDS):
            raise StorageError("the database is not answering")
        try:
            yield
        finally:
            self._lock.release()

    def _refresh(self, name: str) -> Entry | None:
        with self._asking():
            record = self._store.find(name)
            own = record.name if record else name
            self._agree(own, record)
            if own != name:
                self._agree(name, None)
                self._aliases = self._aliases | {name: own}
            elif name in self._aliases:
                self._aliases = {alias: to for alias, to in self._aliases.items() if alias != name}
            return self._entries.get(own)

    def _refresh_all(self) -> None:
        with self._asking():
            began, missed = time.monotonic(), self._siblings.missed
            listed, aliases = self._store.listing()
            records = {record.name: record for record in listed}
            self._siblings.own_vitals.answered_at = time.monotonic()
            for name in records.keys() | self._entries.keys():
                with suppress(LoadFailed):  # one bad collection must not stop the others
                    self._agree(name, records.get(name))
            self._aliases, self._listed_at, self._missed = aliases, began, missed

    def _agree(self, name: str, record: CollectionRecord | None) -> None:
        entry = self._entries.get(name)
        if entry is not None and (record is None or record.key != entry.record.key):
            entry.backend.close(dropped=True)
            self._entries = {n: e for n, e in self._entries.items() if n != name}
            self._aliases = {alias: to for alias, to in self._aliases.items() if to != name}
        if record is not None:
            if name not in self._entries:
                self._entries = self._entries | {name: self._opened(record)}
            self._entries[name].update(record)

    def _opened(self, record: CollectionRecord) -> Entry:
        try:
            return Entry(record, self._backends.open(record))
        except Exception as error:
            message = f"{quoted(record.name)} could not be opened: {error}"
            if self._unopened.get(record.key) != message:  # once, not five times a second
                log.error("%s", message)
            self._unopened[record.key] = message
            raise LoadFailed("not_ready", message) from None

    def _watch(self) -> None:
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
        self._report()
        self._purger.start_if_due(entry.record for entry in self._entries.values())

    def _report(self) -> None:
        statuses, vitals = self._statuses(), self._siblings.own_vitals
        vitals.loaded = not (self._backends.trouble or any(each.loading for each in statuses))
        vitals.database_failed = self._failure is not None
        serving = (each.level_at for each in statuses if each.loaded or each.loading)
        vitals.level_at = min([self._listed_at, *serving])
        metrics.note_memory()
