"""An edit of metadata gives a point a new row, which takes over the old row's vector."""

import numpy as np

from orthoplex.database.query.ranking.nearest import Nearest
from orthoplex.database.query.ranking.ranker import QueryOptions
from orthoplex.database.state.loading import Loading
from orthoplex.database.state.points import Include
from orthoplex.database.state.state import Host
from orthoplex.database.state.vectors.slots import MOST_MOVED, Slots
from orthoplex.storage.records import METADATA_PART, Batch, CollectionRecord

SIZE = 3 * MOST_MOVED
RECORD = CollectionRecord("c", 1, "l2", {}, {}, key=1, rebuilds=0, version=1, stamp=1)
VECTORS = np.arange(SIZE, dtype=np.float32)[:, None]


def loaded():
    loading = Loading(RECORD)
    loading.add(Batch([*map(str, range(SIZE))], VECTORS, [b"{}"] * SIZE))
    return loading.state(Host(), threads=1)


def step(state, edits, added=()):
    vectors = VECTORS[[int(id) for id in added]]
    return state.indexed(Batch(added, vectors, [b"{}"] * len(added), [], edits), {}, 1)


def nearest_to_each(state):
    options = QueryOptions(1, 1.0, include=Include(metadata=True))
    found = Nearest(state.schema.spaces[""], VECTORS, options).answer_from(state)
    return [(hits.points.ids[0], hits.points.metadata[0]) for hits in found]


def test_every_version_keeps_its_own_metadata_for_each_vector():
    rng, state, versions = np.random.default_rng(0), loaded(), []
    model = dict.fromkeys(map(str, range(SIZE)), b"{}")
    for turn, count in enumerate([1, 600, 1, 600, 600, 1, 2 * MOST_MOVED, 5]):
        overwritten, *ids = map(str, rng.choice(SIZE, count + 1, replace=False))
        edits = dict.fromkeys(ids, b'{"turn":%d}' % turn)
        step(state, {METADATA_PART: {overwritten: b'{"thrown":"away"}'}})
        state = state.stepped(RECORD, step(state, {METADATA_PART: edits}, [overwritten]))
        model |= edits | {overwritten: b"{}"}
        versions.append((state, [*model.items()]))
    for state, expected in versions:
        assert nearest_to_each(state) == expected
        live = state.indexes[""].alive.ascending()
        rows = Slots.restored(state.slots[""].saved()).rows_at(live)
        assert rows.tolist() == [*map(state.slots[""].row_at, live.tolist())]
        assert sorted(rows.tolist()) == state.rows.alive.ascending().tolist()


def test_a_small_edit_copies_no_table():
    before = loaded()
    after = before.stepped(RECORD, step(before, {METADATA_PART: {"7": b'{"a":1}'}}))
    assert after.slots[""].row_at(7) == SIZE
    assert before.slots[""].row_at(7) == 7
    assert np.shares_memory(before.slots[""]._row_of_slot, after.slots[""]._row_of_slot)
