"""A write that was matched on an earlier version does what it would have done under the lock."""

import random
from contextlib import closing

import numpy as np
import pytest

from orthoplex.database.errors import ApiError
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.filters.tree import HasVector, Not
from orthoplex.database.replica.building import rebuild
from orthoplex.database.replica.local_version import LocalVersion
from orthoplex.database.runtime.threads import run_here
from orthoplex.database.state.state import State
from orthoplex.database.text.analysis import Analyser
from orthoplex.database.writes import matching
from orthoplex.database.writes.metadata import Edit
from orthoplex.database.writes.narrowing import NarrowedWrite
from orthoplex.database.writes.schema import Redefine, setting_text
from orthoplex.database.writes.series import Series
from orthoplex.database.writes.vectors import RemoveVectors, SetVectors
from orthoplex.database.writes.whole_points import Delete, Insert
from orthoplex.storage.records import VECTOR_PART, Batch
from tests.database.in_process import RUNTIME, replica_of
from tests.storage.model import stored

IDS = [f"p{i}" for i in range(24)]
OF_A = parse_filter({"tenant": "a"})


@pytest.fixture
def store(location):
    with closing(location.open()) as opened:
        yield opened


def new_replica(store, name="c"):
    store.create(name, 1, "l2", {})
    return replica_of(store, name)


def inserting(metadata, **options):
    vectors = np.ones((len(metadata), 1), np.float32)
    return Insert(Batch([*metadata], vectors, [*metadata.values()]), **options)


def matched(store, replica, write, between_reads=lambda: None):
    async def read(plan):
        answer = await plan.answer(LocalVersion(replica.state, RUNTIME))
        between_reads()
        return answer

    return run_here(matching.matched(write, read, store, RUNTIME.threads))


def random_write(rng, schema, by_filter, depth=0):
    ids, x = rng.sample(IDS, rng.choice([1, 1, 4])), rng.randrange(3)
    filter = rng.choice([parse_filter({"x": x}), parse_filter({"x": x}), Not(HasVector(""))])
    target, condition = (filter, filter) if by_filter else (ids, None)
    match rng.randrange(5 if depth else 7):
        case 0:
            texts = {id: b'{"tenant":"%c","x":%d}' % (rng.choice(b"aaab"), x) for id in ids}
            return inserting(texts, mode=rng.choice(["upsert", "update_only"]), condition=condition)
        case 1:
            return Delete(target)
        case 2:
            return Edit(target, lambda old: old | {"x": (old["x"] + x) % 3}, rng.random() < 0.2)
        case 3:
            values = dict.fromkeys(ids, np.float32(x).tobytes())
            return SetVectors(schema, ids, {VECTOR_PART: values}, condition=condition)
        case 4:
            return RemoveVectors(schema, target, [schema.spaces[""]])
    kinds = rng.sample([by_filter, by_filter, False, False], 4)
    return Series([random_write(rng, schema, each, 1) for each in kinds])


def outcome(replica, write):
    try:
        return replica.write(write)
    except ApiError as error:
        return error.code in ("forbidden", "point_not_found") or error


@pytest.mark.parametrize(
    ("location", "seed"),
    [("sqlite", 0), ("sqlite", 1), pytest.param("postgres", 2, marks=pytest.mark.long)],
    indirect=["location"],
)
def test_it_agrees_with_a_twin_that_matches_under_the_lock(store, seed, monkeypatch):
    monkeypatch.setattr(matching, "FEW_WRITTEN", 2)
    rng, replica, twin = random.Random(seed), new_replica(store), new_replica(store, "twin")
    other_process, schema, overtaken = replica_of(store), twin.state.schema, 0

    def write_to_both():
        fresh = {id: b'{"tenant":"a","x":%d}' % rng.randrange(3) for id in rng.sample(IDS, 3)}
        write = rng.choice([inserting(fresh), random_write(rng, schema, False)])
        assert outcome(rng.choice([replica, other_process]), write) == outcome(twin, write)

    for _ in range(60):
        write = random_write(rng, schema, True)
        write = rng.choice([write, NarrowedWrite(write, OF_A)])
        write_to_both()
        replica.follow()
        try:
            early = matched(store, replica, write, write_to_both)
        except ApiError:
            continue
        if rng.random() < 0.1:
            rebuild(replica, store.find("c"), [], lambda _: None)
        expected = outcome(twin, write)
        assert outcome(replica, early) == expected
        assert stored(store, replica.record.key) == stored(store, twin.record.key)
        overtaken += expected is True or expected.count != early.decision.concerned
    assert overtaken > 5


def test_under_the_lock_only_the_points_written_since_are_matched(store, monkeypatch):
    replica, sizes, selected = new_replica(store), [], State.selected
    replica.write(inserting({str(i): b'{"x":%d}' % (i % 2) for i in range(1000)}))
    edited = []
    early = matched(store, replica, Edit(parse_filter({"x": 1}), lambda m: edited.append(m) or {}))
    replica.write(inserting({"1": b'{"x":0}', "2": b'{"x":1}', "new": b'{"x":1}'}))

    def counted(state, *arguments):
        sizes.append(state.rows.size)
        return selected(state, *arguments)

    monkeypatch.setattr(State, "selected", counted)
    assert replica.write(early).count == 501
    assert (set(sizes), len(edited)) == ({3}, 503)


def test_it_is_matched_afresh_once_the_words_are_read_by_other_rules(store):
    replica = new_replica(store)
    replica.write(inserting({"a": b'{"t":"running"}', "b": b'{"t":"run"}'}))
    early = matched(store, replica, Delete(parse_filter({"t": {"$text": "run"}})))
    stemming = Analyser.of({"language": "english"})
    replica.write(Redefine(lambda schema: setting_text(schema, ("t",), stemming)))
    assert (early.decision.concerned, replica.write(early).count) == (1, 2)


def test_it_is_matched_afresh_once_a_deletion_has_been_purged(store):
    replica = new_replica(store)
    replica.write(inserting({"a": b"{}", "b": b"{}"}))
    early = matched(store, replica, Edit(parse_filter({}), lambda _: {"x": 1}))
    store.purge(replica.record.key, replica.write(Delete(["a"])).version)
    assert replica.write(early).count == 1
