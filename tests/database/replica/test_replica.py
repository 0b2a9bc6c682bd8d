"""Orders of events that a test through HTTP could only hope to hit."""

import random
from contextlib import closing, contextmanager

import numpy as np
import pytest

from orthoplex.database.arrays.saved import Damaged
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.query.scroll import Scroll
from orthoplex.database.replica.building import rebuild
from orthoplex.database.replica.upkeep import Upkeep
from orthoplex.database.state.vectors.dense_index import DenseIndex
from orthoplex.database.writes.metadata import Edit
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, StorageError
from tests.database.in_process import EVERYTHING, get, nearest, put, read, replica_of, vectors_of
from tests.rest import eventually


@pytest.fixture
def store(tmp_path):
    with closing(Location(tmp_path / "test.db").open()) as opened:
        opened.create("c", 1, "l2", {})
        yield opened


@pytest.fixture
def replica(store):
    return replica_of(store)


@pytest.fixture
def upkeep(replica):
    return Upkeep(replica)


def write(replica, deleted=(), **points):
    vectors = np.array(list(points.values()), np.float32).reshape(-1, 1)
    metadata = [b'{"x":%d}' % x for x in points.values()]
    return put(replica, Batch(list(points), vectors, metadata, deleted))


def contents(state, filter=None):
    """By scroll, which must agree with get."""
    scrolled = read(state, Scroll("", 100, filter and parse_filter(filter), EVERYTHING)).points
    if filter is None:
        assert get(state, "abcdef").metadata == scrolled.metadata
    return dict(zip(scrolled.ids, (x for [x] in vectors_of(scrolled)), strict=True))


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
    rebuild(
        replica,
        store.ask_rebuild(store.find("c").key, None),
        [""],
        lambda _: during and during.pop()(),
    )
    assert not during
    assert contents(replica.state) == {"b": 20, "c": 3, "e": 6}
    assert (replica.state.rebuilds, replica.state.record.version) == (1, 4)


def test_a_writer_first_catches_up_with_other_processes(store, replica):
    other = replica_of(store)
    write(other, a=1, b=2)
    assert write(replica, c=3).version == 2
    assert contents(replica.state) == {"a": 1, "b": 2, "c": 3}


def test_a_follower_that_slept_through_a_purge_loses_the_deleted_point(store, replica):
    write(replica, a=1, b=2)
    other = replica_of(store)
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
    assert nearest(replica.state, [[10]]) == [(["c", "b", "a"], [7, 8, 9])]


def test_a_write_that_was_stored_but_not_indexed_is_recovered(store, replica, upkeep, monkeypatch):
    write(replica, a=1)
    with monkeypatch.context() as patch:
        patch.setattr(replica.state.rows.log, "append", out_of_memory)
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
        patch.setattr(DenseIndex, "compacted", out_of_memory)
        upkeep.tend(store.ask_rebuild(key, {"tables": 3}))
        eventually(lambda: not upkeep.building.running)
    assert (upkeep.building.error, contents(replica.state)) == ("MemoryError", {"a": 1})

    upkeep.tend(store.ask_rebuild(key, None))
    eventually(lambda: not upkeep.rebuild_is_owed)
    assert (upkeep.building.error, replica.state.settings.tables) == (None, 3)


def test_an_edit_and_the_compaction_after_it_leave_the_index_as_it_is(store, replica):
    write(replica, **{f"p{x}": x for x in range(600)})
    index = replica.state.indexes[""]
    assert replica.write(Edit(parse_filter({}), lambda old: old | {"y": 1})).count == 600
    rebuild(replica, store.find("c"), [], lambda _: None)
    assert replica.state.indexes[""] is index
    assert replica.state.rows.size == 600
    assert nearest(replica.state, [[7.25]], k=2, filter=parse_filter({"y": 1}))[0][0] == [
        "p7",
        "p8",
    ]


def test_an_edit_is_decided_again_if_another_process_wrote_first(store, replica):
    write(replica, a=1)
    write(replica_of(store), a=2, b=3)
    replica.write(Edit(["a", "b"], lambda old: {"x": old["x"] * 10}, must_exist=True))
    assert get(replica.state, "ab").metadata == [b'{"x":20}', b'{"x":30}']


@pytest.mark.parametrize("seed", range(3))
def test_every_version_agrees_with_a_dict_through_edits_and_rebuilds(store, replica, seed):
    rng, held, history = random.Random(seed), {}, []
    follower = replica_of(store)

    def some_write(*_):
        ids, step = rng.sample("abcdef", rng.randint(1, 3)), len(history)
        if rng.random() < 0.5:
            replica.write(Edit(ids, lambda _: {"x": step}))
            held.update({id: (held[id][0], step) for id in ids if id in held})
        else:
            deleted = [ids.pop()] if rng.random() < 0.5 else []
            points = {id: 10 * step + place for place, id in enumerate(ids)}
            write(replica, deleted, **points)
            held.update({id: (x, x) for id, x in points.items()})
            for id in deleted:
                held.pop(id, None)
        history.append((replica.state, dict(held)))

    for _ in range(60):
        some_write()
        if rng.random() < 0.15:
            rebuild(replica, store.ask_rebuild(store.find("c").key, None), [""], some_write)
            history.append((replica.state, dict(held)))
        if rng.random() < 0.3:
            follower.follow()
            history.append((follower.state, dict(held)))
    for state, expected in history:
        assert contents(state) == {id: vector for id, (vector, _) in expected.items()}
        even = parse_filter({"x": {"$in": list(range(0, 2000, 2))}})
        passing = sorted((vector, id) for id, (vector, x) in expected.items() if x % 2 == 0)
        assert nearest(state, [[0]], filter=even)[0][0] == [id for _, id in passing]


def test_damage_that_is_found_during_a_write_keeps_its_state_from_being_served(
    store, replica, monkeypatch
):
    write(replica, a=1)
    damaged, append = replica.state.rows.log, replica.state.rows.log.append

    def touched():
        raise Damaged("a file has been changed")

    def append_as_a_reader_finds_damage(*rows):
        with monkeypatch.context() as patch:
            patch.setattr(replica.snapshot.arrays, "require_untouched", touched)
            replica.check_files()
        append(*rows)

    monkeypatch.setattr(damaged, "append", append_as_a_reader_finds_damage)
    assert write(replica, b=2).version == 2
    assert replica.served is None
    replica.follow()
    assert replica.state.rows.log is not damaged
    assert contents(replica.state) == {"a": 1, "b": 2}
