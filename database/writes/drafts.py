"""Drafts: states that hold only some of a collection's points, so that filtering them is quick.

A draft can be filtered and not searched. It has slots, but no indexes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...index.lsh.settings import Settings
from ...storage.records import Batch, CollectionRecord
from ..query.plan import Plan
from ..state.points import Include, Points
from ..state.rows import Rows
from ..state.schema import Schema
from ..state.state import Host, State
from ..state.vectors.batches import vector_change
from ..state.vectors.slots import Slots

PRESENT = b""  # stands for a vector's value, which no write reads


def for_draft(state: State, rows: Sequence[int]) -> Points:
    points = state.points(rows, Include(metadata=True))
    for name, slots in state.slots.items():
        having = (slots.slot_of_row[rows] >= 0).tolist()
        points.vectors[name] = [PRESENT if has else None for has in having]
    return points


def draft_of(points: Points, record: CollectionRecord) -> State:
    schema, rows = Schema.of(record), Rows.empty()
    bare = Batch(points.ids, np.zeros((0, 0), np.float32), points.metadata or [])
    rows, slots = rows.changed(rows.change_for(bare)), {}
    for name in schema.spaces:
        having = np.flatnonzero([each is not None for each in points.vectors.get(name, ())])
        slots[name] = Slots.of(having, np.ones(len(having), np.bool_), rows.size)
    return State(record, schema, Host(), rows, slots, {}, Settings(), record.rebuilds)


def with_batch(draft: State, batch: Batch) -> State:
    change, slots = draft.rows.change_for(batch), {}
    places = {id: place for place, id in enumerate(change.ids)}
    for name, space in draft.schema.spaces.items():
        written, _, cleared = vector_change(space, batch, places)
        slots[name], _ = draft.slots[name].changed(change, written, cleared)
    return replace(draft, rows=draft.rows.changed(change), slots=slots)


@dataclass(slots=True)
class Among(Plan[Points, Points]):
    """What a write's lookup finds among the points with some ids. It looks at no other."""

    ids: Sequence[str]
    lookup: Plan[Any, Points]

    def run(self, state: State) -> Points:
        if not (rows := state.rows.find(list(dict.fromkeys(self.ids)))):
            return Points([], [], {name: [] for name in state.slots})
        return self.lookup.answer_from(draft_of(for_draft(state, rows), state.record))

    def merge(self, parts: Sequence[Points]) -> Points:
        return Points.joined(parts)
