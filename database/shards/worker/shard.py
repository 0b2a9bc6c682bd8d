"""One shard: the same share of every collection, in a Dask worker.

It has no thread of its own. Front servers call `tend` now and then, which has it read
the list of collections from SQL, and keep each up as a single server would.
"""

import secrets
import threading
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ....storage.location import Location
from ....storage.records import CollectionRecord, Dropped, Position, Share
from ...arrays.saved import Damaged
from ...collections.description import CollectionDescription, require_usable
from ...collections.trimming import Trimmer
from ...errors import ApiError, LoadFailed, quoted
from ...query.plan import Plan
from ...replica.progress import described, until_rebuilt
from ...replica.snapshots.folder import SnapshotFolder
from ...replica.snapshots.snapshot import Snapshot
from ...replica.upkeep import Upkeep
from ...runtime.background import BackgroundJob
from ...runtime.context import Runtime
from ...runtime.deadlines import checkpoint
from ...runtime.metrics import Metrics
from ...runtime.threads import ASKING, DESCRIBING, READING, WRITING, LoopThreads, tune_interpreter
from ...runtime.work import Work
from ...state.state import State
from .follower import Follower

EARLY_CANCELS = 256  # remembered; far more than can come between a read and its own


class _Held(NamedTuple):
    follower: Follower
    upkeep: Upkeep


class Shard:
    """A method given a `key` raises Dropped if that collection is gone."""

    def __init__(
        self, location: Location, share: Share, folder: SnapshotFolder, cores: int
    ) -> None:
        tune_interpreter()
        self._store = location.open(create=False)
        self._name = secrets.token_hex(8)
        self._share, self._folder = share, folder
        self._activity: object = None  # the database's, when its records were last read
        self._runtime = Runtime(threads := LoopThreads(), Metrics())
        self._trimmer = Trimmer(self._store, threads)
        self._cores = cores
        self._held: dict[int, _Held] = {}  # replaced, never changed
        self._unopened: dict[int, str] = {}  # why a record could not be made a collection
        self._reading: dict[int, Work] = {}
        self._unwanted: deque[int] = deque(maxlen=EARLY_CANCELS)
        self._lock = threading.Lock()  # so that an older reading never overwrites a newer
        self._refreshing = BackgroundJob("following the database", threads.pools[ASKING], 5)

    def close(self) -> None:
        """Lets go of every collection, and leaves its snapshot."""
        with self._lock:
            for held in self._held.values():
                held.upkeep.close(dropped=False)
            self._held = {}
        self._store.close()
        # The collector may call this on one of the pools' own threads.
        with suppress(RuntimeError):  # the process is ending
            threading.Thread(target=self._runtime.threads.close, daemon=True).start()

    async def tend(self) -> tuple[str, Counter[str]]:
        """Waits for nothing. Names itself, and counts its rebuilds by reason."""
        if self._refreshing.is_free():
            self._refreshing.start(self._refresh)
        for held in self._held.values():
            held.follower.expire()
        counted = self._runtime.metrics.rebuilds.collect()
        samples = (sample for metric in counted for sample in metric.samples)
        totals = (sample for sample in samples if sample.name.endswith("_total"))
        return self._name, Counter({each.labels["reason"]: int(each.value) for each in totals})

    async def follow(self, key: int) -> dict[Position, int]:
        """Reads all that SQL holds now. Returns its number of points at each version it has."""
        follower = await self._loaded(key)
        await self._runtime.threads.on(WRITING, follower.follow)
        return follower.counts()

    async def run(self, key: int, position: Position, plan: Plan[Any, Any], call: int) -> object:
        """The plan's part from that version. `call` is a number to `cancel` it by."""
        with Work() as self._reading[call]:
            try:
                self._reading[call].cancelled = call in self._unwanted
                follower = await self._loaded(key)
                checkpoint()
                with follower.reading(position) as state:
                    return await self._runtime.threads.on(plan.lane, plan.run, state)
            finally:
                del self._reading[call]

    async def run_quick(
        self, key: int, position: Position, plans: Sequence[Plan[Any, Any]]
    ) -> list[object]:
        """Each quick plan's part, or else the exception that it raised."""
        with (await self._loaded(key)).reading(position) as state:
            return await self._runtime.threads.on(READING, _run_by_kind, plans, state)

    async def cancel(self, call: int) -> None:
        """Stops that read at its next checkpoint. Being shorter, this may arrive before it."""
        if deadline := self._reading.get(call):
            deadline.cancelled = True
        else:
            self._unwanted.append(call)

    async def pin(self, key: int, position: Position) -> None:
        (await self._loaded(key)).pin(position)

    async def rebuilt(self, key: int, number: int) -> None:
        """Returns once that rebuild of its share serves."""
        await until_rebuilt((await self._find(key, number)).upkeep, number)

    async def describe(self, key: int, rebuilds: int) -> CollectionDescription:
        """Its share, knowing of at least so many rebuilds."""
        upkeep = (await self._find(key, rebuilds)).upkeep
        return await self._runtime.threads.on(DESCRIBING, described, upkeep)

    async def _find(self, key: int, rebuilds: int = 0) -> _Held:
        """Asks SQL if it has not heard of that collection, or of so many rebuilds of it."""
        if key not in self._held or self._held[key].follower.record.rebuilds < rebuilds:
            await self._runtime.threads.on(ASKING, self._refresh)
        if held := self._held.get(key):
            return held
        if key in self._unopened:
            raise LoadFailed("not_ready", f"shard {self._share.number + 1} {self._unopened[key]}")
        raise Dropped

    async def _loaded(self, key: int) -> Follower:
        follower, upkeep = await self._find(key)
        if follower.served:
            return follower
        name, error = quoted(follower.record.name), upkeep.following.error
        doing = f"could not load {name}: {error}" if error else f"is still loading {name}"
        refusal = ApiError if upkeep.status.loading else LoadFailed
        raise refusal("not_ready", f"shard {self._share.number + 1} of {self._share.of} {doing}")

    def _refresh(self) -> None:
        with self._lock:
            records = {key: held.follower.record for key, held in self._held.items()}
            if (activity := self._store.activity()) != self._activity:
                changed, gone, _ = self._store.listing({each.mark for each in records.values()})
                records = {key: record for key, record in records.items() if key not in gone}
                records |= {record.key: record for record in changed}
            if self._activity is None:
                self._folder.sweep(records.keys())
            for key in self._held.keys() - records.keys():
                self._held[key].upkeep.close(dropped=True)
            kept = {key: held for key, held in self._held.items() if key in records}
            for key, record in records.items():
                try:
                    if key not in kept:
                        kept[key] = self._opened(record)
                    kept[key].upkeep.tend(record)
                except Exception as error:  # one bad collection must not stop the others
                    self._unopened[key] = f"cannot open {quoted(record.name)}: {error}"
            self._held, self._activity = kept, activity
        self._trimmer.start_if_due(activity)

    def _opened(self, record: CollectionRecord) -> _Held:
        require_usable(record)
        snapshot = Snapshot(self._folder, self._store, record.key)
        follower = Follower(self._store, record, snapshot, self._runtime, self._share, self._cores)
        return _Held(follower, Upkeep(follower))


def _run_by_kind(plans: Sequence[Plan[Any, Any]], state: State) -> list[object]:
    kinds: dict[Hashable, list[int]] = defaultdict(list)
    for place, plan in enumerate(plans):
        kinds[plan.quick_kind].append(place)
    parts: dict[int, object] = {}
    for places in kinds.values():
        alike = [plans[place] for place in places]
        try:
            parts.update(zip(places, alike[0].run_together(alike, state, None) or (), strict=True))
        except Damaged:
            raise
        except Exception as error:
            parts.update(dict.fromkeys(places, error))
    return [parts[place] for place in range(len(plans))]
