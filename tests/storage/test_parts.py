"""Values that are written apart from their point's row."""

import random
import zlib
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import Engine, event, select

from orthoplex.storage import batches, schema
from orthoplex.storage import store as store_module
from orthoplex.storage.postgres import backend as postgres
from orthoplex.storage.records import METADATA_PART, VECTOR_PART, WHOLE, Batch, Share
from orthoplex.storage.sqlite import backend as sqlite
from orthoplex.storage.sqlite import upserts
from tests.storage.model import apply, batch_of, changed, editing, put, random_batch, stored

IDS = ["a", "a\0", "a\0\0", "A", "é", "😀", "'", *map(str, range(23))]
NAMED = 2**63 - 1
POINT = {METADATA_PART: b"{}", VECTOR_PART: b"12345678"}


@pytest.fixture
def key(store):
    return store.create("c", 2, "l2", {}).key


def rows(database, table, *columns):
    with database.reading() as connection:
        return sorted(
            map(tuple, connection.execute(select(*table.c[columns] if columns else table.c)))
        )


class Follower:
    def __init__(self, share):
        self.share, self.position, self.points = share, None, {}

    def catch_up(self, store, key):
        changes = changed(store, key, self.position, self.share)
        batch, self.position = changes.batch, changes.record.position
        assert not {*batch.ids} & {*batch.parts.get(METADATA_PART, ())}
        if changes.complete:
            self.points = {}
            assert not batch.deleted
            assert not batch.parts.keys() & {METADATA_PART, VECTOR_PART}
            assert all(None not in values.values() for values in batch.parts.values())
        kept = {METADATA_PART, VECTOR_PART, *changes.record.properties["named"]}
        dropped = {part for point in self.points.values() for part in point} - kept
        apply(self.points, replace(batch, dropped_parts=dropped))
        return changes

    def owns(self, id):
        return (zlib.crc32(id.encode()) & 0x7FFF_FFFF) * self.share.of >> 31 == self.share.number


def follow_random_writes(store, seed, dim):
    rng, points, named, seen = random.Random(seed), {}, [2, NAMED], Counter()
    key = store.create("c", dim, "l2", {}, {"named": named}).key
    neighbour = store.create("neighbour", 2, "l2", {}).key
    untouched = {id: POINT | {NAMED: b"theirs"} for id in IDS}
    put(store, neighbour, batch_of(untouched, 2))
    lags = {Follower(WHOLE): 1, Follower(WHOLE): 0.1} | {
        Follower(Share(number, 3)): 0.25 for number in range(3)
    }
    for turn in range(60):
        extra = {}
        if turn % 25 == 24:
            dropped, named = named[:1], [named[1], 10 + turn]
            extra = {"dropped_parts": dropped, "properties": {"named": named}}
        batch = replace(random_batch(rng, points, dim, named, IDS), **extra)
        if rng.random() < 0.2:
            batch = replace(batch_of({}, dim, **extra), deleted=rng.sample(IDS, 4))
        version = put(store, key, batch).version
        apply(points, batch)
        if rng.random() < 0.25:
            rng.choice([store.purge, store.scrub])(key, max(0, version - rng.randrange(8)))
        for follower, chance in lags.items():
            if rng.random() < chance:
                had_begun, changes = follower.position is not None, follower.catch_up(store, key)
                assert follower.points == {id: points[id] for id in filter(follower.owns, points)}
                seen["reloads"] += had_begun and changes.complete
                seen["removals"] += any(None in by.values() for by in changes.batch.parts.values())
        assert store.count(key) == len(points)
    assert stored(store, key) == points
    assert stored(store, neighbour) == untouched
    assert min(seen["reloads"], seen["removals"]) > 0


@pytest.mark.long
@pytest.mark.parametrize(("seed", "dim"), [(0, 2), (1, 2), (2, 0)])
def test_followers_at_any_lag_hold_what_a_dict_does(store, monkeypatch, seed, dim):
    monkeypatch.setattr(batches, "PART_ROWS", 16)
    monkeypatch.setattr(store_module, "FOLDED_ROWS", 15)
    monkeypatch.setattr(postgres, "COPIED_ROWS", 12)
    for module in (postgres, upserts):
        monkeypatch.setattr(module, "IDS_A_STATEMENT", 7)
    follow_random_writes(store, seed, dim)


@pytest.mark.parametrize("location", ["sqlite"], indirect=True)
def test_they_do_while_deletions_are_only_notes(store, monkeypatch):
    """As on a full disk where every attempt to finish one at once is cut short."""
    backend, finish, put_off = sqlite.SqliteDatabase, sqlite.SqliteDatabase.finish_deletions, []
    monkeypatch.setattr(backend, "_has_room_to_delete", lambda *_: False)
    monkeypatch.setattr(backend, "_is_nearly_full", lambda _: True)
    scrub = store.scrub

    def finish_and_scrub(key, version):
        finish(store._database)
        scrub(key, version)

    monkeypatch.setattr(backend, "finish_deletions", lambda _: put_off.append(1))
    monkeypatch.setattr(store, "scrub", finish_and_scrub)
    follow_random_writes(store, 3, 2)
    assert len(put_off) > 10


def test_an_edit_of_metadata_leaves_the_points_row_alone(store, key, database):
    first = put(store, key, batch_of({"a": POINT, "b": POINT}, 2)).position
    before = rows(database, schema.points)
    put(store, key, editing({METADATA_PART: {"a": b'{"n":1}'}}, 2))
    assert rows(database, schema.points) == before
    with store.writing(key) as write, write.changes(first) as changes:
        [batch] = changes.batches
    assert (batch.ids, batch.parts, batch.size) == ([], {METADATA_PART: {"a": b'{"n":1}'}}, 1)


def test_only_a_collection_with_parts_pays_for_deleting_them(store, key):
    def deletions_of_parts():
        sent = []

        def listen(connection, cursor, statement, *rest):
            sent.append(statement)

        event.listen(Engine, "before_cursor_execute", listen)
        try:
            put(store, key, batch_of(dict.fromkeys(IDS, POINT), 2))
        finally:
            event.remove(Engine, "before_cursor_execute", listen)
        return sum("DELETE FROM orthoplex_parts" in statement for statement in sent)

    assert [deletions_of_parts(), deletions_of_parts()] == [0, 0]
    put(store, key, editing({NAMED: {"a": b"x"}}, 2))
    assert deletions_of_parts() == 1


def test_removed_vectors_are_purged_and_stay_removed(store, key, database):
    first = put(store, key, batch_of(dict.fromkeys("ab", POINT | {NAMED: b"x"}), 2)).position
    second = put(store, key, editing({VECTOR_PART: {"a": None}, NAMED: {"a": None}}, 2)).position
    put(store, key, editing({NAMED: {"b": None}}, 2))
    store.purge(key, second.version)
    assert rows(database, schema.parts, "id", "part") == [(b"b", NAMED)]
    assert changed(store, key, second).batch.parts == {NAMED: {"b": None}}
    assert changed(store, key, first).complete
    assert stored(store, key) == {"a": {METADATA_PART: b"{}"}, "b": POINT}


def test_a_scrub_folds_parts_and_keeps_those_that_a_follower_may_need(store, key, database):
    put(store, key, batch_of(dict.fromkeys("ab", POINT), 2))
    second = put(store, key, editing({METADATA_PART: {"a": b"[2]"}, NAMED: {"a": b"x"}}, 2))
    put(store, key, editing({VECTOR_PART: {"b": b"87654321"}}, 2))
    store.purge(key, second.version)
    store.scrub(key, 3)
    folded = rows(database, schema.points, "id", "version", "vector", "metadata")
    assert folded == [(b"a", 1, b"12345678", b"[2]"), (b"b", 1, b"87654321", b"{}")]
    assert rows(database, schema.parts, "id", "part") == [(b"a", NAMED), (b"b", VECTOR_PART)]
    assert changed(store, key, second.position).batch.parts == {VECTOR_PART: {"b": b"87654321"}}


def test_properties_alone_are_a_version(store, key):
    before, batch = store.find("c"), batch_of({}, 2, properties={"é": 1})
    written = put(store, key, batch)
    assert (written.version, written.properties) == (1, {"é": 1})
    changes = changed(store, key, before.position)
    assert (changes.record, changes.complete) == (written, False)
    assert put(store, key, batch_of({"a": POINT}, 2)).properties == {"é": 1}
    assert put(store, key, batch_of({}, 2, properties={})).properties == {}
    assert store.find("c").properties == {}


def test_a_drop_leaves_no_part(store, key, database):
    put(store, key, batch_of({"a": POINT | {NAMED: b"x"}}, 2))
    assert rows(database, schema.parts)
    store.drop(key)
    assert rows(database, schema.parts) == []


def test_size_counts_every_kind_of_entry():
    assert editing({NAMED: {}}, 2).size == 0
    points = {"a": POINT | {2: b"", 3: b""}}
    assert batch_of(points, 2, deleted=["b"], properties={}, dropped_parts=[4, 5]).size == 7


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        (Batch(["a", "b"], np.ones((1, 2), np.float32), [b"{}"] * 2), "for each id"),
        (editing({METADATA_PART: {"a": None}}, 2), "not removed"),
        (editing({VECTOR_PART: {"a": b"1234"}}, 2), "must have 2 numbers"),
        (editing({}, 2, dropped_parts=[VECTOR_PART]), "only named"),
    ],
)
@pytest.mark.parametrize("location", ["sqlite"], indirect=True)
def test_a_batch_that_would_be_misread_is_refused(store, key, batch, message):
    with pytest.raises(ValueError, match=message):
        put(store, key, batch)
    assert store.find("c").version == 0
