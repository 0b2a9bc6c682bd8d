"""A database: its SQL, the collections that it holds, and the threads that keep them current."""

import logging
import math
import threading
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from ..storage.location import Location
from ..storage.records import StorageError
from .collections.backend import LOAD_PATIENCE, Backends, Status
from .collections.catalog import Catalog
from .collections.expiring import Expirer
from .collections.filling import Filler
from .collections.purging import Purger
from .collections.retuning import Retuner
from .collections.siblings import Siblings
from .collections.trimming import Trimmer
from .errors import ApiError
from .models.registry import Models
from .models.sources import Sources
from .replica.backend import LocalBackends
from .replica.snapshots.builder_lock import BuilderLock
from .replica.snapshots.folder import SnapshotFolder
from .runtime.context import Runtime
from .runtime.health import Vitals
from .runtime.live_queries import LiveQueries
from .runtime.metrics import Metrics
from .runtime.threads import LoopThreads, Threads, repeat

POLL_SECONDS = 0.2
SNAPSHOT_SECONDS = 1800

log = logging.getLogger(__name__)


class Serving(NamedTuple):
    """What only a server's database has. Its requests run on an event loop."""

    siblings: Siblings
    stale_reads: bool = False
    dask: str | None = None  # a scheduler's address
    shards: int = 1


class Database:
    """Any number may be open in a process, on one SQL database or on several."""

    def __init__(
        self,
        location: Location,
        data_dir: Path | None,
        snapshot_seconds: float = SNAPSHOT_SECONDS,
        serving: Serving | None = None,
        models: Sources | None = None,
    ) -> None:
        """Starts loading the collections. With no `data_dir` their indexes are in memory alone."""
        self._siblings = serving.siblings if serving else Siblings()
        self._failure: str | None = None  # of the last reading of the records
        self._is_starting = True  # until it has first been ready
        with ExitStack() as opened:
            self._store = store = location.open()
            threads = LoopThreads() if serving else Threads()
            self.runtime = Runtime(threads, Metrics(), LiveQueries())
            opened.callback(store.close)  # again, for any connection that a thread has opened since
            opened.callback(threads.close)
            opened.callback(store.close)  # which ends any thread's wait for a silent Postgres
            store.peers.server = self._siblings.server
            store.peers.attend()
            self._backends = self._new_backends(location, data_dir, snapshot_seconds, serving)
            stale = bool(serving and serving.stale_reads)
            named = Models(models or {}, threads)
            self.catalog = Catalog(
                store, self._backends, self._siblings, self.runtime, stale, named
            )
            self.catalog.data_dir = data_dir
            opened.callback(self._close_collections)
            opened.callback(named.close)
            self._filler = Filler(self.catalog, BuilderLock(data_dir and data_dir / "filling.lock"))
            self._purger = Purger(store, threads)
            self._trimmer = Trimmer(store, threads) if serving else None
            self.catalog.refresh_all()
            self._expirer, self._retuner = Expirer(self.catalog), Retuner(self.catalog)
            opened.callback(self._retuner.close)
            if not serving:
                self._expirer.run_now()
            self._report()
            closing = threading.Event()
            life = ("watching the database", self._watch, POLL_SECONDS, closing)
            watcher = threading.Thread(
                target=repeat, args=life, name="orthoplex-watch", daemon=True
            )
            watcher.start()
            opened.callback(watcher.join)
            opened.callback(closing.set)
            self._opened = opened.pop_all()

    def close(self) -> None:
        """Saves what would make the next start slow, and ends its threads."""
        self._opened.close()

    @asynccontextmanager
    async def on_event_loop(self) -> AsyncIterator[None]:
        """A server stays in this block for as long as it answers requests."""
        async with self._backends.serving(), self.runtime.threads.on_event_loop():
            with self._siblings.listening(self.catalog.hear):
                yield

    @property
    def vitals(self) -> list[Vitals]:
        """Those of every worker."""
        return [self._siblings.own_vitals, *self._siblings.others_vitals]

    def require_ready(self) -> None:
        """Raises ApiError while it should get no traffic."""
        if trouble := self._backends.trouble:
            raise ApiError("not_ready", trouble)
        if loading := sum(status.loading for status in self._statuses()):
            raise ApiError("not_ready", f"collections still loading: {loading}")
        if not all(vitals.loaded for vitals in self._siblings.others_vitals):
            raise ApiError("not_ready", "other workers are still loading")

    def _statuses(self) -> list[Status]:
        """Those of the collections that readiness and lag depend on.

        One that is restored or woken later loads on every server at once. If they all became
        unready for that, a load balancer would cut off the other collections too.
        """
        statuses = [held.backend.status for held in self.catalog.awake()]
        if self._is_starting and not (self._backends.trouble or any(s.loading for s in statuses)):
            self._is_starting = False
        return [status for status in statuses if status.has_served or self._is_starting]

    def _new_backends(
        self, location: Location, data_dir: Path | None, seconds: float, serving: Serving | None
    ) -> Backends:
        if serving and serving.dask:
            from .shards.front.backend import ShardedBackends
            from .shards.front.cluster import Cluster

            cluster = Cluster(serving.dask, location, serving.shards, seconds, self.runtime)
            return ShardedBackends(self._store, cluster)
        folder = SnapshotFolder(Path(data_dir or "", "snapshots"), seconds if data_dir else 0)
        patience = LOAD_PATIENCE if serving else math.inf
        return LocalBackends(self._store, folder, self.runtime, patience)

    def _close_collections(self) -> None:
        for held in list(self.catalog.held.values()):
            held.backend.close(dropped=False)

    def _watch(self) -> None:
        catalog = self.catalog
        self._store.peers.attend()
        try:
            catalog.refresh_all()
            for held in catalog.awake():
                with suppress(ApiError):  # it has just been dropped
                    held.tend()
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
        self._expirer.start_if_due()
        self._filler.start_if_due()
        self._retuner.start_if_due()
        self._purger.start_if_due(lambda: [held.record for held in list(catalog.held.values())])
        if self._trimmer:
            self._trimmer.start_if_due(catalog.activity, catalog.closed_count)

    def _report(self) -> None:
        statuses, vitals = self._statuses(), self._siblings.own_vitals
        vitals.loaded = not (self._backends.trouble or any(each.loading for each in statuses))
        vitals.database_failed = self._failure is not None
        serving = (each.level_at for each in statuses if each.loaded or each.loading)
        vitals.level_at = min([self.catalog.listed_at, *serving])
        self.runtime.metrics.note_memory()
