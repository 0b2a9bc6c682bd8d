"""Orders of events that a test through HTTP could only hope to hit."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from orthoplex.server.api.native.requests import QueryOptions
from orthoplex.server.data.filters.mongo import parse_filter
from orthoplex.server.local.replica import Replica
from orthoplex.server.local.snapshots import Snapshot, Snapshots
from orthoplex.server.local.upkeep import Upkeep
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, StorageError
from tests.server.rest import eventually

BOTH = {"vector", "metadata"}


@pytest.fixture
def store(tmp_path):
    with closing(Location(tmp_path / "test.db").open()) as opened:
        opened.create("c", 1, "l2", {})
        yield opened


@pytest.fixture
def replica(store):
    return Replica(store, store.find("c"))


@pytest.fixture
def upkeep(store, replica, tmp_path):
    return Upkeep(replica, Snapshot(Snapshots(tmp_path, 0, store), store.find("c").key))


def write(replica, deleted=(), **points):
    vectors = np.array(list(points.values()), np.float32).reshape(-1, 1)
    metadata = [b'{"x":%d}' % x for x in points.values()]
    return replica.write(lambda _: Batch(list(points), vectors, metadata, deleted))


def contents(state, filter=None):
    """By scroll, which must agree with get."""
    scrolled = state.scroll("", 100, filter and parse_filter(filter), BOTH).points
    if filter is None:
        assert state.get("abcdef", BOTH).metadata == scrolled.metadata
    return dict(zip(scrolled.ids, scrolled.vectors[:, 0].tolist(), strict=True))


def out_of_memory(*_, **__):
    raise MemoryError


def test_an_old_state_is_untouched_by_later_writes(replica):
    write(replica, a=1, b=2, c=3)
    old = replica.state
    write(replica, deleted=["b"], a=10, d=4)
    middle = replica.state
    write(replica, a=100, b=20)
    assert contents(replica.state, {"x": {"$gt": 3}}) == {"a": 100, "b": 20, "d": 4}
    assert contents(middle) == {"a": 10, "c": 3, "d": 4}
    assert contents(old) == {"a": 1, "b": 2, "c": 3}
    assert contents(old, {"x": {"$gt": 1}}) == {"b": 2, "c": 3}


def test_writes_during_a_rebuild_are_in_its_result(store, replica):
    write(replica, a=1, b=2, c=3, e=5)
    write(replica, deleted=["e"])
    during = [
        lambda: (write(replica, deleted=["a"], b=20, d=4), write(replica, deleted=["d"], e=6))
    ]
    replica.rebuild(
        store.ask_rebuild(store.find("c").key, None), lambda _: during and during.pop()()
    )
    assert not during
    assert contents(replica.state) == {"b": 20, "c": 3, "e": 6}
    assert (replica.state.rebuilds, replica.state.record.version) == (1, 4)


def test_a_writer_first_catches_up_with_other_processes(store, replica):
    other = Replica(store, store.find("c"))
    write(other, a=1, b=2)
    assert write(replica, c=3).version == 2
    assert contents(replica.state) == {"a": 1, "b": 2, "c": 3}


def test_a_follower_that_slept_through_a_purge_loses_the_deleted_point(store, replica):
    write(replica, a=1, b=2)
    other = Replica(store, store.find("c"))
    write(other, deleted=["a"], c=3)
    store.purge(store.find("c").key, 2)
    replica.follow()
    assert contents(replica.state) == {"b": 2, "c": 3}


def test_a_write_whose_commit_fails_is_in_no_later_answer(store, replica, monkeypatch):
    writing = store.writing

    @contextmanager
    def failing(key):
        with writing(key) as opened:
            yield opened
            raise StorageError("the disk is full")

    write(replica, a=1, b=2)
    with monkeypatch.context() as patch:
        patch.setattr(store, "writing", failing)
        with pytest.raises(StorageError):
            write(replica, deleted=["b"], a=10)
    assert contents(replica.state) == {"a": 1, "b": 2}
    assert write(replica, c=3).version == 2
    [hits] = replica.state.search(np.full((1, 1), 10, np.float32), QueryOptions(), 1, None)
    assert (hits.points.ids, hits.distances) == (["c", "b", "a"], [7, 8, 9])


def test_a_write_that_was_stored_but_not_indexed_is_recovered(store, replica, upkeep, monkeypatch):
    write(replica, a=1)
    with monkeypatch.context() as patch:
        patch.setattr(replica.state.ledger, "append", out_of_memory)
        with pytest.raises(MemoryError):
            write(replica, a=2, b=3)
    assert contents(replica.state) == {"a": 1}
    upkeep.tend(store.find("c"))
    eventually(lambda: contents(replica.state) == {"a": 2, "b": 3})


def test_a_failed_rebuild_leaves_the_old_index_and_can_be_asked_again(
    store, replica, upkeep, monkeypatch
):
    write(replica, a=1)
    key = store.find("c").key
    with monkeypatch.context() as patch:
        patch.setattr(replica.state.ledger, "keeping", out_of_memory)
        upkeep.tend(store.ask_rebuild(key, {"tables": 3}))
        eventually(lambda: not upkeep.building.running)
    assert (upkeep.building.error, contents(replica.state)) == ("MemoryError", {"a": 1})

    upkeep.tend(store.ask_rebuild(key, None))
    eventually(lambda: not upkeep.rebuild_is_owed)
    assert (upkeep.building.error, replica.state.view.asked.tables) == (None, 3)
