"""The collections that this process serves, as requests find, make and drop them."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Hashable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from ...server.workers.siblings import Siblings
from ...storage.queries.aliases import AliasChange
from ...storage.records import CollectionRecord, Dropped, NameTaken, NoSuchCollection, StorageError
from ...storage.store import Store
from ..errors import ApiError, no_collection, quoted
from ..limits import NAME_PATTERN
from ..runtime.health import Vitals
from ..runtime.threads import ASKING, WRITING, on
from ..state.schema import Schema
from .backend import Backends, Status
from .description import CollectionDescription
from .looks import EVERYTHING, Looks
from .registry import Entry, Registry
from .settings import CheckSettings

DESCRIBED_A_TURN = 64  # of the event loop; a dormant collection's description awaits nothing

log = logging.getLogger(__name__)


class Catalog:
    """Its coroutines are called on the event loop."""

    def __init__(
        self, store: Store, backends: Backends, siblings: Siblings, stale_reads: bool
    ) -> None:
        self._store = store
        self._backends = backends
        self._siblings = siblings
        self._known = Registry(store, backends, siblings)
        self._looks = Looks(self._known, siblings.own_vitals)
        self._mark = (lambda: 0) if stale_reads else store.peers.mark
        self._listed: Hashable = None  # the peers' mark when every record was last read

    def open(self) -> None:
        """Starts loading the collections, and following the database."""
        self._known.open()

    def close(self) -> None:
        """Stops following, and lets each backend save what it would."""
        self._known.close()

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
        if loading := sum(status.loading for status in self._known.statuses()):
            return f"collections still loading: {loading}"
        others_loaded = all(vitals.loaded for vitals in self._siblings.others_vitals)
        return None if others_loaded else "other workers are still loading"

    @property
    def vitals(self) -> list[Vitals]:
        """Of every worker."""
        return [self._siblings.own_vitals, *self._siblings.others_vitals]

    async def find(self, name: str, min_version: int | None = None) -> Entry:
        """With every write that has been answered; but another server's, only if SQL answers."""
        if self._known.missed != self._siblings.missed and name in self._known.aliases:
            await on(ASKING, self._known.refresh_all)
        mark, entry = self._mark(), self._known.get(name)
        if entry is None or mark is None or entry.level.get(name) != mark:
            entry = await self._looked_up(name, mark)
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
        """As `find`, even with stale reads. It fails if the database is down."""
        missed = self._siblings.missed
        entry = await self.confirm(name)
        await entry.backend.reach(None)
        entry.missed = missed
        return entry

    async def confirm(self, name: str) -> Entry:
        """Asks SQL whether the collection is still there."""
        if re.fullmatch(NAME_PATTERN, name) and (
            found := await on(ASKING, self._known.refresh, name)
        ):
            return found
        raise no_collection(name)

    async def listing(self) -> list[CollectionDescription]:
        """Every collection, as `find` would give it."""
        is_up = await self._look_at_everything()
        for name, entry in list(self._known.entries.items()):
            with suppress(ApiError, Dropped):  # it has just been dropped, or has lost a shard
                if entry.missed != self._siblings.missed and entry.backend.status.loaded:
                    await self.latest(name)
                elif is_up:
                    await _follow(entry)
        return await self.describe()

    async def describe(self) -> list[CollectionDescription]:
        """Every collection as this worker holds it, whatever state the database is in."""
        found = []
        for _, entry in sorted(self._known.entries.copy().items()):
            found.append(await entry.backend.describe(wake=False))
            if len(found) % DESCRIBED_A_TURN == 0:
                await asyncio.sleep(0)
        return found

    def statuses(self) -> dict[str, Status]:
        """Every collection's, by name. It waits for nothing."""
        return {name: entry.backend.status for name, entry in self._known.entries.copy().items()}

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

    async def aliases(self) -> Mapping[str, str]:
        """Each alias, with its collection's name."""
        await self._look_at_everything()
        return self._known.aliases

    async def change_aliases(self, change: AliasChange) -> dict[str, str]:
        """Replaces them all by `change` of them, at once for every worker."""
        try:
            aliases = await on(WRITING, self._store.change_aliases, change)
        except NameTaken as taken:
            message = f"{quoted(str(taken))} is a collection's name, so it cannot be an alias"
            raise ApiError("collection_exists", message) from None
        except NoSuchCollection as missing:
            raise no_collection(str(missing)) from None
        await self.announce(EVERYTHING)
        await self._catch_up(EVERYTHING)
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

    async def _looked_up(self, name: str, mark: Hashable | None) -> Entry:
        if not re.fullmatch(NAME_PATTERN, name):
            raise no_collection(name)
        existing, entry = await self._looks.look(name), self._known.get(name)
        if entry is None:
            if existing and name in existing:
                return await self.confirm(name)  # which says why it could not be opened
            raise no_collection(name)
        if existing is not None and await _follow(entry):
            entry.level[name] = mark
        return entry

    async def _look_at_everything(self) -> bool:
        """False if the database is down."""
        if self._known.missed != self._siblings.missed:
            await on(ASKING, self._known.refresh_all)
        if (mark := self._mark()) is None or mark != self._listed:
            if await self._looks.look(EVERYTHING) is None:
                return False
            self._listed = mark
        return True

    async def _catch_up(self, name: str) -> None:
        await (on(ASKING, self._known.refresh_all) if name == EVERYTHING else self.latest(name))

    def _drop(self, record: CollectionRecord) -> None:
        self._store.drop(record.key)
        self._known.refresh(record.name)
        try:
            self._store.reclaim()
        except StorageError as error:  # the drop itself stands
            log.warning("could not give back the space of '%s': %s", record.name, error)


async def _follow(entry: Entry) -> bool:
    """Whether its index now has all that its record tells of. One that is loading follows later."""
    status = entry.backend.status
    try:
        if status.loaded and status.version < entry.record.version:
            await entry.backend.reach(None)
    except StorageError:
        return False
    return status.loaded
