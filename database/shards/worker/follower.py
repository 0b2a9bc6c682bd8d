"""A shard's replica of one collection, which keeps its last few versions.

Shards follow SQL each at its own pace, and a read must see one version on all of them. So it names
the version, and a shard that has moved on answers from the state that it had then.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ....storage.records import CollectionRecord, Position, Share
from ....storage.store import Store
from ...arrays.saved import Damaged
from ...errors import ApiError, quoted
from ...query.plan import VersionGone
from ...replica.replica import Replica
from ...replica.snapshots.snapshot import Snapshot
from ...runtime.context import Runtime
from ...state.state import State

KEPT_SECONDS = 5  # after its last use; a state from before a rebuild holds the whole old index
KEPT_STATES = 32  # each has a bit a point of its own


class Follower(Replica):
    """Any thread may read from it."""

    def __init__(
        self,
        store: Store,
        record: CollectionRecord,
        snapshot: Snapshot,
        runtime: Runtime,
        share: Share,
        cores: int = 1,
    ) -> None:
        self._past: dict[Position, State] = {}  # oldest first
        self._used_at: dict[Position, float] = {}
        self._pinned_at: dict[Position, float] = {}
        self._past_lock = threading.Lock()
        super().__init__(store, record, snapshot, runtime, share, cores)

    def at(self, position: Position) -> State:
        """The state of that version, or raises VersionGone."""
        state = self.for_reading()
        if state is None:  # its files were found changed, and those of the older ones are the same
            raise VersionGone
        if state.record.position == position:
            return state
        with self._past_lock:
            if position not in self._past:
                raise VersionGone
            self._used_at[position] = time.monotonic()
            return self._past[position]

    @contextmanager
    def reading(self, position: Position) -> Iterator[State]:
        """As `at`. If the state proves damaged, the shard loads again, and the version is gone."""
        state = self.at(position)
        try:
            yield state
        except Damaged as error:
            self.report_damage(state, error)
            raise VersionGone from None

    def counts(self) -> dict[Position, int]:
        """How many points it has at each version that it can be read at. The newest is last."""
        with self._past_lock:
            states = [*self._past.values(), self._newest_served()]
        return {state.record.position: state.rows.count for state in states}

    def pin(self, position: Position) -> None:
        """Keeps that version for KEPT_SECONDS, however many writes come."""
        self.at(position)
        with self._past_lock:
            self._pinned_at[position] = time.monotonic()

    def expire(self) -> None:
        """Lets go of the versions that are no longer used."""
        with self._past_lock:
            since = time.monotonic() - KEPT_SECONDS
            self._pinned_at = {p: at for p, at in self._pinned_at.items() if at > since}
            recent = [p for p in self._past if self._used_at[p] > since][-KEPT_STATES:]
            for position in self._past.keys() - {*recent, *self._pinned_at}:
                del self._past[position], self._used_at[position]

    def _newest_served(self) -> State:
        if (state := self.served) is None:
            raise ApiError("not_ready", f"a shard is loading {quoted(self.record.name)} again")
        return state

    def _publish(self, state: State, afresh: bool = False) -> None:
        with self._past_lock:
            old = self.served
            if afresh or old is None:
                self._past, self._used_at = {}, {}
            elif (position := old.record.position) != state.record.position:
                self._past[position], self._used_at[position] = old, time.monotonic()
        super()._publish(state, afresh)
        self.expire()
