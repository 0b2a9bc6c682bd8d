"""The collections that this process holds, kept the same as those in SQL.

Only SQL says which collections exist. Whatever changes that, here or in another process, the
registry learns of it one way: it reads the records and makes itself agree, under one lock, so that
an older reading never overwrites a newer. While nothing is committed, it reads none.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Collection, Hashable, Iterator, Set
from contextlib import contextmanager, suppress

from ...server.workers.siblings import Siblings
from ...storage.records import CollectionRecord, StorageError
from ...storage.store import Store
from ..errors import LoadFailed, quoted
from ..runtime import metrics
from ..runtime.threads import repeat
from ..state.schema import Schema
from .backend import Backend, Backends, Status
from .purging import Purger
from .trimming import Trimmer

POLL_SECONDS = 0.2
ASK_SECONDS = 5  # that a request waits behind another's question to a database that is silent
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
        self.level: dict[str, Hashable] = {}  # the peers' mark then, by the name or alias asked for
        self.redefined_at: int | None = None  # a version that reads need, to match `schema`

    def update(self, record: CollectionRecord) -> None:
        """Takes the record as just read from SQL."""
        if record.properties != self.record.properties:
            self.redefined_at, self.schema = record.version, Schema.of(record)
        self.record = record
        self.backend.tend(record)


class Registry:
    """A thread of its own watches the database. Readers use its dicts without a lock."""

    def __init__(self, store: Store, backends: Backends, siblings: Siblings) -> None:
        self.entries: dict[str, Entry] = {}
        self.aliases: dict[str, str] = {}
        self.missed = 0  # what `Siblings.missed` was at the last reading of all the records
        self._store, self._backends, self._siblings = store, backends, siblings
        self._lock = threading.Lock()
        self._failure: str | None = None  # of the last reading
        self._unopened: dict[int, str] = {}  # why a record could not be made an entry
        self._listed_at = 0.0  # when the last reading of all the records that succeeded began
        self._activity: object = None  # the database's, then
        self._purger, self._trimmer = Purger(store), Trimmer(store)
        self._closing = threading.Event()
        life = ("watching the database", self._watch, POLL_SECONDS, self._closing)
        self._watcher = threading.Thread(target=repeat, args=life, name="watch", daemon=True)

    def open(self) -> None:
        """Starts loading the collections, and following the database."""
        self._store.peers.server = self._siblings.server
        self._store.peers.attend()
        self.refresh_all()
        self._report()
        self._watcher.start()

    def close(self) -> None:
        """Stops following, and lets each backend save what it would."""
        self._closing.set()
        if self._watcher.is_alive():
            self._watcher.join()
        for entry in self._awake():
            entry.backend.close(dropped=False)

    def statuses(self) -> list[Status]:
        """Of the collections that are not dormant."""
        return [entry.backend.status for entry in self._awake()]

    def get(self, name: str) -> Entry | None:
        """By its name or an alias, from memory."""
        return self.entries.get(self.aliases.get(name, name))

    def refresh_changed(self, names: Collection[str]) -> Set[str]:
        """Asks SQL about several names at once, and returns those that exist."""
        marks = self._store.marks(names)
        for name in names:
            entry = self.get(name)
            if marks.get(name) != (entry and entry.record.mark):
                with suppress(LoadFailed):  # one bad collection must not stop the others
                    self.refresh(name)
        return marks.keys()

    def refresh(self, name: str) -> Entry | None:
        """Asks SQL about one name, which may be an alias."""
        with self._asking():
            record = self._store.find(name)
            own = record.name if record else name
            self._agree(own, record)
            if own != name:
                self._agree(name, None)
                self.aliases[name] = own
            else:
                self.aliases.pop(name, None)
            return self.entries.get(own)

    def refresh_all(self) -> None:
        """Asks SQL about all of them, and tends those that are awake."""
        with self._asking():
            began, missed = time.monotonic(), self._siblings.missed
            activity = self._store.activity()
            if activity != self._activity:
                self._read_changes()
            self._siblings.own_vitals.answered_at = time.monotonic()
            for entry in self._awake():
                entry.backend.tend(entry.record)
            self._listed_at, self.missed, self._activity = began, missed, activity

    def _read_changes(self) -> None:
        known = {entry.record.mark: name for name, entry in self.entries.items()}
        changed, gone, aliases = self._store.listing(known.keys())
        for name in [name for mark, name in known.items() if mark[0] in gone] if gone else ():
            self._agree(name, None)
        for record in changed:
            with suppress(LoadFailed):  # one bad collection must not stop the others
                self._agree(record.name, record)
        self.aliases = aliases

    def _awake(self) -> list[Entry]:
        names = self._backends.awake
        return list(
            self.entries.values() if names is None else filter(None, map(self.entries.get, names))
        )

    @contextmanager
    def _asking(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=ASK_SECONDS):
            raise StorageError("the database is not answering")
        try:
            yield
        finally:
            self._lock.release()

    def _agree(self, name: str, record: CollectionRecord | None) -> None:
        entry = self.entries.get(name)
        if entry is not None and (record is None or record.key != entry.record.key):
            entry.backend.close(dropped=True)
            del self.entries[name]
            self.aliases = {alias: to for alias, to in self.aliases.items() if to != name}
            self._trimmer.expect_freed_memory()
        if record is not None:
            if name not in self.entries:
                self.entries[name] = self._opened(record)
            self.entries[name].update(record)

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
        self._store.peers.attend()
        try:
            self.refresh_all()
        except Exception as error:
            if str(error) != self._failure:  # once, not five times a second
                cause = error.in_full if isinstance(error, StorageError) else None
                log.error("cannot follow the database: %s", cause or error, exc_info=not cause)
            self._failure = str(error)
        else:
            if self._failure is not None:
                log.info("following the database again")
            self._failure = None
        self._report()
        self._purger.start_if_due(lambda: [entry.record for entry in list(self.entries.values())])
        self._trimmer.start_if_due(self._activity)

    def _report(self) -> None:
        statuses, vitals = self.statuses(), self._siblings.own_vitals
        vitals.loaded = not (self._backends.trouble or any(each.loading for each in statuses))
        vitals.database_failed = self._failure is not None
        serving = (each.level_at for each in statuses if each.loaded or each.loading)
        vitals.level_at = min([self._listed_at, *serving])
        metrics.note_memory()
