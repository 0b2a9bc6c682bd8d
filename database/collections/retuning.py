"""Looks after tunings: withdraws one that live queries show to fall short, and fits one again.

Each process checks the queries that it has answered itself. One worker of a server fits again, once
the index has been rebuilt or has grown. Either is stored only if nobody has tuned meanwhile.
"""

import logging
import time
from dataclasses import dataclass

from ...index.analysis.live_queries import Watch, stacked
from ...index.tuning import Tuning
from ...storage.records import Dropped, RecordMark, StorageError
from ..errors import ApiError, Closed
from ..query.tuning import FitTuning, Look, RestoreSample, TryWays
from ..runtime.threads import ASKING, TUNING
from ..runtime.work import Work
from ..state.tunings import Sample, tunings_of
from ..state.vectors.spaces import DenseSpace
from ..writes.tuning import setting_tuning
from .catalog import Catalog
from .chores import Chore, Chores
from .collection import Collection
from .gate import MANAGING
from .held import Held

CHECKED = 8  # live queries at a time, while they give no cause for doubt
TIME_SHARE = 0.02  # that this takes of a core, at most
LONGEST_REST, REST_AFTER_FAILURE = 2.0, 5.0  # seconds
REFIT_GROWTH = 1.2  # times the points, either way; well before it stops being used
TRIM_SECONDS = 1.0

log = logging.getLogger(__name__)


@dataclass
class _Watched(Chore):
    held: Held
    space: DenseSpace
    watch: Watch
    builds: tuple[int, ...] | None = None  # of the index, when this tuning was first seen
    settled_at: RecordMark | None = None  # the last record for which nothing was left to do


class Retuner:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._chores = Chores(catalog, _in_force, self._watched)
        self._trim_at = 0.0
        self._is_closed = False

    def close(self) -> None:
        """Has its work end at the next checkpoint."""
        self._is_closed = True

    def start_if_due(self) -> None:
        """Returns at once."""
        catalog, now = self._catalog, time.monotonic()
        if now >= self._trim_at:
            self._trim_at = now + TRIM_SECONDS
            catalog.live.trim()
        tuned = self._chores.current()
        awake = set(catalog.awake() if tuned else ())  # a change wakes a dormant one
        for each in tuned:
            is_wanted = each.watch.has_work or (each.held in awake and self._may_be_stale(each))
            if is_wanted and now >= each.due_at:
                self._chores.start(each, self._tend(each), TUNING)

    def _watched(self, held: Held, tuned: tuple[DenseSpace, Tuning]) -> _Watched:
        space, tuning = tuned
        recent = self._catalog.live.of(space.collection, space.part, space.dim)
        return _Watched(held, space, Watch(tuning, recent, held.defined_at))

    def _may_be_stale(self, watched: _Watched) -> bool:
        return self._catalog.siblings.is_first and watched.settled_at != watched.held.record.mark

    async def _tend(self, watched: _Watched) -> None:
        held, started, rest = watched.held, time.monotonic(), REST_AFTER_FAILURE
        collection = Collection(self._catalog, held, held.record.name, MANAGING)
        try:
            with Work(lambda: self._is_closed):
                if held.backend.status.loaded:
                    await held.backend.reach(held.record.version)
                    if await self._is_kept(collection, watched) and self._may_be_stale(watched):
                        await self._refit_if_stale(collection, watched)
            rest = min((time.monotonic() - started) / TIME_SHARE, LONGEST_REST)
        except (Closed, Dropped):
            pass
        except (ApiError, StorageError) as error:  # as while it loads, or SQL is down
            log.debug("cannot look after the tuning of '%s': %s", collection.name, error)
        except Exception:
            log.exception("cannot look after the tuning of '%s'", collection.name)
        finally:
            watched.due_at = time.monotonic() + rest

    async def _is_kept(self, collection: Collection, watched: _Watched) -> bool:
        space, watch = watched.space, watched.watch
        tuning, about = watch.tuning, watch.tuning.measured
        for queries in watch.rounds(CHECKED):
            sample = Sample(stacked(queries, space.dim), [query[1] for query in queries])
            plan = TryWays(space, sample, about.k, about.target, true_recall=watch.true_recall)
            watch.weigh((await collection.read(plan)).misses[:, 0])
        if why := watch.shortfall:
            withdrawn = tuning.withdrawn(why)
            if (await collection.redefine(setting_tuning(space, withdrawn, only_for=tuning))).count:
                log.warning("withdrew the tuning of '%s': %s", collection.name, why)
        return not why

    async def _refit_if_stale(self, collection: Collection, watched: _Watched) -> None:
        space, record, tuning = watched.space, watched.held.record, watched.watch.tuning
        look = Look(space, record.rebuilds)
        basis, builds, awaits_links, awaits_rebuild = await collection.read(look)
        watched.builds = watched.builds or builds
        if awaits_links:
            return
        about = tuning.measured
        is_fresh = builds == watched.builds and tuning.basis.resembles(basis, REFIT_GROWTH)
        if not is_fresh and basis.points:
            store, threads = self._catalog.store, collection.threads
            if stored := await threads.on(ASKING, store.sample, record.key, space.part):
                recent = reversed(await collection.recent_queries(space))
                asked_by = [*dict.fromkeys(query[1] for query in recent if query[1])]
                sample = await collection.read(RestoreSample(space, stored, asked_by))
                fresh = await collection.read(FitTuning(space, sample, about.k, about.target))
                await collection.redefine(setting_tuning(space, fresh, only_for=tuning))
                log.info("fitted the tuning of '%s' again", collection.name)
        if not awaits_rebuild:
            watched.settled_at = record.mark


def _in_force(held: Held) -> list[tuple[DenseSpace, Tuning]]:
    schema = held.schema
    return [
        (space, tuning)
        for name, tuning in tunings_of(schema).items()
        if isinstance(space := schema.spaces[name], DenseSpace) and not tuning.measured.withdrawn
    ]
