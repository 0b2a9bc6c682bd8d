"""A shard's replica of one collection, which keeps its last few versions.

Shards follow SQL each at its own pace, and a read must see one version on all of them. So it names
the version, and a shard that has moved on answers from the state that it had then.
"""

import threading
import time

from ....storage.records import Changes, CollectionRecord, Position, Share
from ....storage.store import Store
from ...data.state import State, Step
from ...local.replica import Replica
from ...query.plan import VersionGone

KEPT_SECONDS = 5  # after its last use; a state from before a rebuild holds the whole old index
KEPT_STATES = 32  # each has a bit a point of its own


class Follower(Replica):
    """Any thread may read from it."""

    def __init__(
        self, store: Store, record: CollectionRecord, share: Share, threads: int = 1
    ) -> None:
        super().__init__(store, record, share, threads)
        self._past: dict[Position, State] = {}  # oldest first
        self._used_at: dict[Position, float] = {}
        self._pinned_at: dict[Position, float] = {}
        self._past_lock = threading.Lock()

    def at(self, position: Position) -> State:
        """The state of that version, or raises VersionGone."""
        state = self.state
        if state.record.position == position:
            return state
        with self._past_lock:
            if position not in self._past:
                raise VersionGone
            self._used_at[position] = time.monotonic()
            return self._past[position]

    def counts(self) -> dict[Position, int]:
        """How many points it has at each version that it can be read at. The newest is last."""
        with self._past_lock:
            states = [*self._past.values(), self.state]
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

    def _apply(self, changes: Changes, step: Step | None = None) -> None:
        position = self.state.record.position
        with self._past_lock:
            if changes.complete:  # they may be of a history that the database no longer has
                self._past, self._used_at = {}, {}
            elif changes.record.position != position:
                self._past[position], self._used_at[position] = self.state, time.monotonic()
        super()._apply(changes, step)
        self.expire()
