"""Decides a write by filter with no lock held, so that a slow filter keeps no other write waiting.

What a write does to a point depends only on that point and on the collection's properties. So a
decision stays right for every point that nobody has written since. Under the lock only the others
are matched and decided again, and the result is the same as if all had been.
"""

import math
from collections.abc import Awaitable, Callable, Sequence, Set
from dataclasses import dataclass, replace
from typing import Any

from ...storage.records import METADATA_PART, Batch, CollectionRecord
from ...storage.store import Store
from ..query.plan import Plan, Read, Version
from ..runtime.threads import ASKING, READING, Threads
from ..state.points import Points
from ..state.state import State
from .base import Decision, Write
from .drafts import Among
from .metadata import require_editable

FEW_WRITTEN = 64  # points, which are not worth another round before the lock


@dataclass(slots=True)
class Found(Points):
    record: CollectionRecord  # of the version that they were found in
    among: Sequence[str] | None  # the ids that were looked at; None for all


@dataclass(slots=True)
class Find(Plan[tuple[Points, CollectionRecord], Found]):
    lookup: Plan[Any, Points]
    among: Sequence[str] | None = None
    earlier: CollectionRecord | None = None  # if its properties have changed, all are looked at

    def run(self, state: State) -> tuple[Points, CollectionRecord]:
        among = self._among(state.record)
        return (self.lookup if among is None else Among(among, self.lookup)).run(
            state
        ), state.record

    def merge(self, parts: Sequence[tuple[Points, CollectionRecord]]) -> Found:
        points, record = self.lookup.merge([points for points, _ in parts]), parts[0][1]
        return Found(points.ids, points.metadata, points.vectors, record, self._among(record))

    def _among(self, record: CollectionRecord) -> Sequence[str] | None:
        return self.among if self.earlier and self.earlier.properties == record.properties else None


@dataclass
class Matched(Write):
    """A write, with what it found and decided on an earlier version."""

    write: Write
    store: Store
    record: CollectionRecord
    found: Points
    decision: Decision

    @property
    def only_deletes(self) -> bool:
        return self.write.only_deletes

    @property
    def lookup(self) -> Plan[Any, Any]:
        """Asks SQL what has been written since. So the version to run it on must be there first."""
        return self.among(self.store.written_since(self.record))

    def among(self, ids: Sequence[str] | None) -> Find:
        lookup = self.write.lookup
        assert lookup
        return Find(lookup, ids, self.record)

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        assert isinstance(found, Found)
        return self.updated(found).decision

    def updated(self, new: Found) -> "Matched":
        write, old, record = self.write, self.found, new.record
        if new.among is None:
            return Matched(write, self.store, record, new, write.decide(new, record))
        stale = set(new.among).intersection(old.ids) if new.among else set()
        if not (stale or new.ids):
            return replace(self, record=record)
        kept = old.taken([place for place, id in enumerate(old.ids) if id not in stale])
        found = Points.joined([kept, new])
        again = {*stale, *new.ids, *(write.named_ids or ())}  # a write needs all that it names
        before, after = (write.decide(each.ordered([*again]), record) for each in (old, found))
        batch = _replacing(self.decision.batch, again, after.batch)
        count = self.decision.concerned - before.concerned + after.concerned
        return Matched(write, self.store, record, found, Decision(batch, count))


@dataclass
class _CatchUp(Read[tuple[Matched, int] | None]):
    """The write as of this version, and how many points that took; None if it would not pay."""

    so_far: Matched
    most: float

    async def answer(self, version: Version) -> tuple[Matched, int] | None:
        threads, so_far = version.runtime.threads, self.so_far
        ids = await threads.on(ASKING, so_far.store.written_since, so_far.record)
        count = version.count if ids is None else len(ids)
        if not FEW_WRITTEN < count < self.most:
            return None
        return await threads.on(
            READING, so_far.updated, await version.run(so_far.among(ids))
        ), count


async def matched(
    write: Write, read: Callable[[Read[Any]], Awaitable[Any]], store: Store, threads: Threads
) -> Matched:
    """`read` must see every write that has been answered, since a refusal here is final."""
    lookup = write.lookup
    assert lookup
    found: Found = await read(Find(lookup))
    decision = await threads.on(READING, write.decide, found, found.record)
    so_far, behind = Matched(write, store, found.record, found, decision), math.inf
    while later := await read(_CatchUp(so_far, behind)):  # for as long as it gains on the writers
        so_far, behind = later
    return so_far


def _replacing(batch: Batch, ids: Set[str], by: Batch) -> Batch:
    """With `by` in place of what it does to those ids, which include all that it writes whole."""
    parts = {
        part: {id: value for id, value in batch.parts.get(part, {}).items() if id not in ids}
        | dict(by.parts.get(part, {}))
        for part in {*batch.parts, *by.parts}
    }
    require_editable(sum(len(text or b"") for text in parts.get(METADATA_PART, {}).values()))
    deleted = [*(id for id in batch.deleted if id not in ids), *by.deleted]
    return replace(by, deleted=deleted, parts={n: values for n, values in parts.items() if values})
