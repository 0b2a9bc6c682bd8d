"""The collections that this process holds, kept the same as those in SQL.

Only SQL says which collections exist. Whatever changes that, here or in another process, the
catalog learns of it one way: it reads the records and makes itself agree. It holds `_lock` to add
or remove a collection or an alias, so that an older reading never overwrites a newer. A record that
has merely moved on needs only that collection's own lock. Readers take none.
"""

import logging
import re
import threading
import time
from collections.abc import Hashable, Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ...storage.records import CollectionRecord, Dropped, StorageError
from ...storage.store import Store
from ..errors import ApiError, LoadFailed, no_collection, quoted
from ..limits import NAME_PATTERN
from ..models.registry import Models
from ..runtime.context import Runtime
from ..runtime.live_queries import LiveQueries
from ..runtime.threads import ASKING
from ..state.vectors.spaces import Space
from .backend import Backends
from .description import CollectionDescription
from .held import Held
from .looks import Looks
from .siblings import Siblings

EVERYTHING = "*"  # in place of a name: every collection and alias
QUERIES_OF = "?"  # before a name: nothing has changed, and its live queries are wanted
ASK_SECONDS = 5  # that a request waits behind another's question to a database that is silent
DESCRIBED_A_TURN = 64  # of the event loop; a dormant collection's description awaits nothing

log = logging.getLogger(__name__)


class Catalog:
    data_dir: Path | None = None  # for the files that requests make

    def __init__(
        self,
        store: Store,
        backends: Backends,
        siblings: Siblings,
        runtime: Runtime,
        stale: bool,
        models: Models,
    ) -> None:
        """With `stale`, a read need not see what another server has written."""
        self.store, self.siblings, self.runtime = store, siblings, runtime
        self.models = models
        self.fill_errors: Mapping[Space, str] = {}  # why a vector is not being filled
        self.held: dict[str, Held] = {}
        self.live = runtime.live or LiveQueries()
        self.activity: object = None  # the database's, at the last reading of all the records
        self.listed_at = 0.0  # when that began
        self.closed_count = 0  # of the collections that have gone
        self._backends, self._threads = backends, runtime.threads
        self._aliases: dict[str, str] = {}
        self._missed = 0  # what `Siblings.missed` was at that reading
        self._listed: Hashable = None  # the peers' mark when a request last had them all read
        self._read_mark = (lambda: 0) if stale else store.peers.mark
        self._looks = Looks(self._refresh_some, runtime.threads, siblings.own_vitals)
        self._unopened: dict[int, str] = {}  # why a record could not be held
        self._lock = threading.Lock()

    async def for_reading(self, name: str, min_version: int | None = None) -> Held:
        """Has every acknowledged write. Another server's are included only if SQL answers."""
        missed = self.siblings.missed
        if self._missed != missed and name in self._aliases:
            await self._threads.on(ASKING, self.refresh_all)
        mark, held = self._read_mark(), self._get(name)
        if held is None or mark is None or held.level.get(name) != mark:
            held = await self._looked_up(name, mark)
        if held.missed != missed:
            status = held.backend.status
            held = await self.catch_up(name) if status.loaded or status.loading else held
        if min_version is not None:
            held = await self._at_version(name, held, min_version)
        if (version := held.redefined_at or 0) and held.backend.status.loaded:
            await held.backend.reach(version)
            if held.redefined_at == version:
                held.redefined_at = None
        return held

    async def for_writing(self, name: str) -> Held:
        """The collection that has the name now, as it is defined now. Its points may lag."""
        mark, held, missed = self.store.peers.mark(), self._get(name), self.siblings.missed
        if held and mark is not None and held.defined.get(name) == (mark, missed):
            return held
        held = await self.from_sql(name)
        held.defined[name] = mark, missed
        return held

    async def from_sql(self, name: str) -> Held:
        """With its record as SQL has it now."""
        if re.fullmatch(NAME_PATTERN, name) and (
            held := await self._threads.on(ASKING, self.refresh, name)
        ):
            return held
        raise no_collection(name)

    async def catch_up(self, name: str) -> Held:
        """Has all that SQL holds now. Unlike `for_reading`, it fails if SQL is down."""
        missed = self.siblings.missed
        held = await self.from_sql(name)
        await held.backend.reach(None)
        held.missed = missed
        return held

    async def hear(self, name: str) -> Any:
        """What a worker does when told that a collection, or EVERYTHING, has changed."""
        if name.startswith(QUERIES_OF):
            return self.live.of_collection(name.removeprefix(QUERIES_OF))
        if name == EVERYTHING:
            await self._threads.on(ASKING, self.refresh_all)
        else:
            await self.catch_up(name)
        return None

    async def aliases(self) -> Mapping[str, str]:
        await self._look_at_everything()
        return self._aliases

    async def listing(self) -> list[CollectionDescription]:
        """Every collection, as `for_reading` would give it."""
        is_up = await self._look_at_everything()
        for name, held in list(self.held.items()):
            with suppress(ApiError, Dropped):  # it has just been dropped, or has lost a shard
                if held.missed != self.siblings.missed and held.backend.status.loaded:
                    await self.catch_up(name)
                elif is_up:
                    await _follow(held)
        return await self.describe()

    async def describe(self) -> list[CollectionDescription]:
        """Every collection as this process holds it, whatever state the database is in."""
        found = []
        for _, held in sorted(self.held.copy().items()):
            found.append(await held.backend.describe(wake=False))
            if len(found) % DESCRIBED_A_TURN == 0:
                await self._threads.sleep(0)
        return found

    def awake(self) -> list[Held]:
        names = self._backends.awake
        return list(
            self.held.values() if names is None else filter(None, map(self.held.get, names))
        )

    def refresh(self, name: str) -> Held | None:
        """Asks SQL about one name, which may be an alias."""
        if held := self._get(name):
            before, record = held.record, self.store.find(name)
            if record and record.key == before.key:
                held.update(record, before)
                return held
        with self._changing():
            record = self.store.find(name)
            own = record.name if record else name
            self._agree(own, record, None)
            if own != name:
                self._agree(name, None, None)
                self._aliases[name] = own
            else:
                self._aliases.pop(name, None)
            return self.held.get(own)

    def refresh_all(self) -> None:
        """Asks SQL about all of them. While nothing is committed, it reads no record."""
        with self._changing():
            began, missed = time.monotonic(), self.siblings.missed
            if (activity := self.store.activity()) != self.activity:
                self._read_changes()
            self.siblings.own_vitals.answered_at = time.monotonic()
            self.listed_at, self._missed, self.activity = began, missed, activity

    def _get(self, name: str) -> Held | None:
        return self.held.get(self._aliases.get(name, name))

    async def _looked_up(self, name: str, mark: Hashable | None) -> Held:
        if not re.fullmatch(NAME_PATTERN, name):
            raise no_collection(name)
        existing, held = await self._looks.look(name), self._get(name)
        if held is None:
            if existing and name in existing:
                return await self.from_sql(name)  # which says why it could not be opened
            raise no_collection(name)
        if existing is not None and await _follow(held):
            held.level[name] = mark
        return held

    async def _at_version(self, name: str, held: Held, least: int) -> Held:
        if held.backend.status.version < least:
            held = await self.from_sql(name)
            await held.backend.reach(least)
            if (version := held.backend.status.version) < least:
                message = f"min_version is {least}; {quoted(name)} is at {version}"
                raise ApiError("version_not_reached", message)
        elif held.record.version < least:
            with suppress(StorageError):  # that write may have added a vector name
                held = await self.from_sql(name)
        return held

    async def _look_at_everything(self) -> bool:
        """False if the database is down."""
        if self._missed != self.siblings.missed:
            await self._threads.on(ASKING, self.refresh_all)
        if (mark := self._read_mark()) is None or mark != self._listed:
            if await self._looks.look(EVERYTHING) is None:
                return False
            self._listed = mark
        return True

    def _refresh_some(self, names: Set[str]) -> Set[str]:
        if EVERYTHING in names:
            self.refresh_all()
        marks = self.store.marks(names := names - {EVERYTHING})
        for name in names:
            held = self._get(name)
            if marks.get(name) != (held and held.record.mark):
                with suppress(LoadFailed):  # one bad collection must not stop the others
                    self.refresh(name)
        return marks.keys()

    def _read_changes(self) -> None:
        known = {name: held.record for name, held in self.held.items()}
        changed, gone, aliases = self.store.listing({record.mark for record in known.values()})
        for name in [name for name, record in known.items() if record.key in gone] if gone else ():
            self._agree(name, None, None)
        for record in changed:
            with suppress(LoadFailed):
                self._agree(record.name, record, known.get(record.name))
        self._aliases = aliases

    @contextmanager
    def _changing(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=ASK_SECONDS):
            raise StorageError("the database is not answering")
        try:
            yield
        finally:
            self._lock.release()

    def _agree(
        self, name: str, record: CollectionRecord | None, before: CollectionRecord | None
    ) -> None:
        held = self.held.get(name)
        if held is not None and (record is None or record.key != held.record.key):
            held.backend.close(dropped=True)
            del self.held[name]
            self.live.forget(name)
            self._aliases = {alias: to for alias, to in self._aliases.items() if to != name}
            self.closed_count += 1
        if record is not None:
            if name not in self.held:
                self.held[name] = self._opened(record)
            self.held[name].update(record, before)

    def _opened(self, record: CollectionRecord) -> Held:
        try:
            return Held(record, self._backends.open(record), self._threads)
        except Exception as error:
            message = f"{quoted(record.name)} could not be opened: {error}"
            if self._unopened.get(record.key) != message:  # once, not five times a second
                log.error("%s", message)
            self._unopened[record.key] = message
            raise LoadFailed("not_ready", message) from None


async def _follow(held: Held) -> bool:
    """Whether its index now has all that its record tells of. One that is loading follows later."""
    status = held.backend.status
    try:
        if status.loaded and status.version < held.record.version:
            await held.backend.reach(None)
    except StorageError:
        return False
    return status.loaded
