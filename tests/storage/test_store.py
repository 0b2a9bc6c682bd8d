"""What holds on every backend."""

import os
import random
import re
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import reduce
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect, select, text

from orthoplex.storage import migrations, schema
from orthoplex.storage import store as storing
from orthoplex.storage.queries.points import select_points
from orthoplex.storage.records import (
    METADATA_PART,
    Batch,
    Dropped,
    NameTaken,
    Position,
    Share,
    StorageError,
)
from tests.serving import database_url
from tests.storage.model import apply, batch_of, changed, random_batch
from tests.storage.model import put as put_batch


def put(store, key, points=None, deleted=()):
    """Writes {id: number} as two-value vectors, and returns the position."""
    points = points or {}
    vectors = np.array([[x, -x] for x in points.values()], np.float32).reshape(-1, 2)
    batch = Batch(list(points), vectors, [b'{"x":%d}' % x for x in points.values()], deleted)
    with store.writing(key) as write:
        return write.put(batch).position


def contents(changes):
    return dict(zip(changes.batch.ids, changes.batch.vectors[:, 0].tolist(), strict=True))


@pytest.fixture
def key(store):
    return store.create("c", 2, "l2", {}).key


def test_points_survive_reopening_bit_for_bit(store, location):
    record = store.create("c", 5, "dot", {"tables": 8}, {"vector_name": "text"})
    ids = ["a", "A", "a\0", "a\0b", "é", "e\u0301", "😀", "'; DROP TABLE --", " ", "007", "7"]
    ids += [str(i) for i in range(1000, 1300)]
    vectors = np.random.default_rng(0).standard_normal((len(ids), 5)).astype(np.float32)
    vectors[0] = [-0.0, 1e-45, 3.4e38, 0.1, 1]
    metadata = [b'{"n":%d,"s":"\\u0000"}' % (2**70 + i) for i in range(len(ids))]
    with store.writing(record.key) as write:
        write.put(Batch(ids, vectors, metadata))

    with closing(location.open()) as reopened:
        changes = changed(reopened, record.key, None)
    order = [changes.batch.ids.index(id) for id in ids]
    assert len(changes.batch.ids) == len(ids)
    assert changes.batch.vectors[order].tobytes() == vectors.tobytes()
    assert [changes.batch.metadata[i] for i in order] == metadata
    assert changes.record.settings == {"tables": 8}
    assert changes.record.properties == {"vector_name": "text"}


def test_sql_orders_ids_as_python_does(store, key, database):
    ids = ["b", "B", "a\0", "a", "é", "z", "\uffff", "😀", "10", "9", "_"]
    put(store, key, dict.fromkeys(ids, 1))
    with database.reading() as connection:
        stored = connection.scalars(select(schema.points.c.id).order_by("id")).all()
    assert [id.decode() for id in stored] == sorted(ids)


def test_a_follower_gets_just_what_it_missed(store, key):
    first = put(store, key, {"a": 1, "b": 2, "c": 3})
    put(store, key, {"b": 20, "d": 4})
    put(store, key, deleted=["a", "d"])
    last = put(store, key, {"d": 40})

    changes = changed(store, key, first)
    assert (contents(changes), changes.batch.deleted) == ({"b": 20, "d": 40}, ["a"])
    assert (changes.record.version, changes.complete) == (4, False)
    assert contents(changed(store, key, last)) == {}
    whole = changed(store, key, None)
    assert (contents(whole), whole.batch.deleted) == ({"b": 20, "c": 3, "d": 40}, [])
    assert store.count(key) == 3


def test_a_follower_older_than_a_purge_reloads(store, key):
    first = put(store, key, {"a": 1, "b": 2, "c": 3})
    second = put(store, key, deleted=["a"])
    put(store, key, {"d": 4})
    put(store, key, deleted=["b"])
    store.purge(key, second.version)

    stale = changed(store, key, first)
    assert (stale.complete, contents(stale)) == (True, {"c": 3, "d": 4})
    recent = changed(store, key, second)
    assert (recent.complete, contents(recent), recent.batch.deleted) == (False, {"d": 4}, ["b"])


@pytest.mark.parametrize("version", [1, 2, 7])
def test_a_follower_of_another_history_reloads(store, key, version):
    put(store, key, {"a": 1})
    put(store, key, {"b": 2})
    changes = changed(store, key, Position(version, stamp=5))
    assert (changes.complete, contents(changes)) == (True, {"a": 1, "b": 2})


@pytest.mark.parametrize("count", [3, 1000])  # Postgres takes the second by COPY
def test_a_batch_overwrites_points_and_tombstones(store, key, count):
    ids = [f"{i}\0\\\t\n" for i in range(2 * count)]
    first = put(store, key, dict.fromkeys(ids, 1))
    put(store, key, dict.fromkeys(ids[:count], 2), deleted=ids[count:])
    assert set(changed(store, key, first).batch.deleted) == set(ids[count:])
    put(store, key, dict.fromkeys(ids[count:], 3))
    expected = dict.fromkeys(ids[:count], 2) | dict.fromkeys(ids[count:], 3)
    assert contents(changed(store, key, None)) == expected


def test_an_interrupted_write_leaves_nothing(store, key):
    def interrupted():
        with store.writing(key) as write:
            write.put(Batch(["a"], np.ones((1, 2), np.float32), [b"{}"]))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    changes = changed(store, key, None)
    assert (changes.record.version, contents(changes)) == (0, {})


def test_a_recreated_name_is_another_collection(store, key):
    other = store.create("C", 2, "l2", {}).key
    put(store, key, {"a": 1})
    put(store, other, {"a": 2})
    with pytest.raises(NameTaken):
        store.create("c", 3, "l2", {})

    store.drop(key)
    again = store.create("c", 2, "l2", {})
    with pytest.raises(Dropped):
        put(store, key, {"b": 1})
    with pytest.raises(Dropped):
        changed(store, key, None)
    assert (store.count(key), store.count(again.key), again.version) == (0, 0, 0)
    assert contents(changed(store, other, None)) == {"a": 2}


def test_rebuild_settings_are_replaced_or_kept(store, key):
    store.ask_rebuild(key, {"tables": 4})
    store.ask_rebuild(key, None)
    record = store.find("c")
    assert (record.settings, record.rebuilds, record.version) == ({"tables": 4}, 2, 0)
    assert store.ask_rebuild(key, {}).settings == {}


def test_a_follower_misses_nothing_of_concurrent_writers(store, key, location):
    def write(writer):
        with closing(location.open()) as own:
            return [put(own, key, {f"{writer}-{i}": i}) for i in range(25)]

    seen, position = {}, store.find("c").position
    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(write, writer) for writer in range(4)]
        finished = False
        while not finished:
            finished = all(writer.done() for writer in writers)
            changes = changed(store, key, position)
            seen |= contents(changes)
            position = changes.record.position
    versions = [written.version for writer in writers for written in writer.result()]
    assert sorted(versions) == list(range(1, 101))
    assert seen == {f"{writer}-{i}": i for writer in range(4) for i in range(25)}


def test_migrations_make_the_declared_schema_under_our_prefix(store, database):
    with database.reading() as connection:
        options = {"version_table": schema.VERSION_TABLE}
        context = MigrationContext.configure(connection, opts=options)
        more = [str(each[-1].name) for each in compare_metadata(context, schema.tables)]
        of_sqlite = ["orthoplex_tails", "tail", "tail"] * (connection.dialect.name == "sqlite")
        assert more == of_sqlite
        assert all(name.startswith("orthoplex_") for name in inspect(connection).get_table_names())
    assert ScriptDirectory(Path(migrations.__file__).parent).get_heads() == [schema.REVISION]


def test_the_users_own_tables_and_migrations_are_left_alone(location, database):
    with database.writing() as connection:
        for name in ("points", "collections", "alembic_version"):
            connection.execute(text(f"CREATE TABLE {name} AS SELECT 'theirs' AS version_num"))
    with closing(location.open()) as store:
        key = store.create("c", 2, "l2", {}).key
        put(store, key, {"a": 1})
        store.drop(key)
        store.reclaim()
    with database.reading() as connection:
        for name in ("points", "collections", "alembic_version"):
            assert connection.scalars(text(f"SELECT * FROM {name}")).all() == ["theirs"]


@pytest.mark.long
def test_processes_that_start_together_migrate_once(location, database):
    program = (
        "import sys, pathlib, alembic.command; from orthoplex.storage.location import Location;"
        "print(flush=True); input(); Location.of(sys.argv[1], pathlib.Path()).open()"
    )
    command = [sys.executable, "-c", program, database_url(location)]
    starters = [subprocess.Popen(command, stdin=PIPE, stdout=PIPE) for _ in range(3)]
    for starter in starters:
        starter.stdout.readline()
    for starter in starters:
        os.write(starter.stdin.fileno(), b"\n")
    for starter in starters:
        starter.communicate(timeout=60)
    assert [starter.returncode for starter in starters] == [0, 0, 0]
    with database.reading() as connection:
        stored = connection.scalars(text(f"SELECT * FROM {schema.VERSION_TABLE}")).all()
    assert stored == [schema.REVISION]


def test_a_database_from_a_newer_release_is_refused_untouched(location):
    location.open().close()
    with closing(location.connect()) as database, database.writing() as connection:
        connection.execute(text(f"UPDATE {schema.VERSION_TABLE} SET version_num = '9999'"))
    before = location.path and location.path.read_bytes()
    with pytest.raises(StorageError, match="schema 9999, from a newer release"):
        location.open()
    assert before == (location.path and location.path.read_bytes())


def test_shares_split_the_points_and_the_changes_by_the_ids_crc(store):
    key = store.create("c", 2, "l2", {}).key
    ids = [str(i) for i in range(60)]
    first = put(store, key, dict.fromkeys(ids, 1))
    put(store, key, dict.fromkeys(ids[:20], 2), deleted=ids[20:40])
    for number in range(3):
        own = {id for id in ids if (zlib.crc32(id.encode()) & 0x7FFF_FFFF) * 3 >> 31 == number}
        whole = changed(store, key, None, Share(number, 3)).batch
        assert {*whole.ids} == own - {*ids[20:40]}
        later = changed(store, key, first, Share(number, 3)).batch
        assert ({*later.ids}, {*later.deleted}) == (own & {*ids[:20]}, own & {*ids[20:40]})


@pytest.mark.parametrize("damaged", ['{"tables": ', "", "[1]", "null", "[" * 100_000], ids=len)
def test_a_row_with_unreadable_json_hides_no_collection(store, key, database, damaged):
    store.create("sound", 2, "l2", {"tables": 4}, {"own": True})
    with database.writing() as connection:
        row = schema.collections.update().where(schema.collections.c.key == key)
        connection.execute(row.values(settings=damaged, properties=damaged))
    found = {record.name: (record.settings, record.properties) for record in store.collections()}
    assert found == {"c": ({"unreadable": damaged}, {}), "sound": ({"tables": 4}, {"own": True})}
    assert put(store, key, {"a": 1}).version == 1
    assert store.ask_rebuild(key, {}).settings == {}


def test_a_scrub_makes_only_followers_that_missed_a_deletion_reload(store, key):
    first = put(store, key, {"a": 1, "b": 2, "c": 3})
    store.scrub(key, put(store, key, {"a": 10}).version)
    assert store.has_passed(key, first)

    deletion = put(store, key, deleted=["a"])
    scrubbed = put(store, key, {"d": 4})
    put(store, key, deleted=["b"])
    store.scrub(key, scrubbed.version)
    assert not store.has_passed(key, first)
    changes = changed(store, key, deletion)
    assert (changes.complete, contents(changes), changes.batch.deleted) == (False, {"d": 4}, ["b"])


def test_a_share_is_read_through_an_index_that_passes_over_the_other_rows(store):
    key = store.create("c", 1, "l2", {}).key
    with store.writing(key) as write:
        write.put(batch_of({str(i): {METADATA_PART: b"{}"} for i in range(8000)}, 1))
    for _ in range(2):
        store.index_shares()
    with store._database.reading() as connection:
        query = select_points(connection, key, None, Share(1, 4))
        text = str(query.compile(connection, compile_kwargs={"literal_binds": True}))
        if connection.dialect.name == "sqlite":
            plan = str(connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {text}").all())
        else:
            connection.exec_driver_sql("SET LOCAL enable_sort = off")
            plan = str(connection.exec_driver_sql(f"EXPLAIN {text}").all())
            assert re.search(r"Index Cond:[^']*('[^']*'[^']*)*?id_hash", plan)
    assert "orthoplex_points_by_share" in plan
    own = {str(i) for i in range(8000) if zlib.crc32(b"%d" % i) >> 29 & 3 == 1}
    assert set(changed(store, key, None, Share(1, 4)).batch.ids) == own


def test_changes_come_in_bounded_batches_with_points_before_their_parts(store, monkeypatch):
    monkeypatch.setattr(storing, "BATCH_BYTES", 2000)
    rng, record = random.Random(0), store.create("c", 2, "l2", {})
    points, ids = {}, [str(i) for i in range(200)]
    for _ in range(40):
        put_batch(store, record.key, batch := random_batch(rng, points, 2, [5, 6], ids))
        apply(points, batch)
    for since in (None, record.position):
        with store.changes(record.key, since) as changes:
            batches = list(changes.batches)
        assert len(batches) > 1
        assert reduce(apply, batches, {}) == points


def test_activity_and_the_listing_tell_only_what_has_changed(store):
    kept, dropped, written = (store.create(name, 1, "l2", {}) for name in "abc")
    known, before = {each.mark for each in (kept, dropped, written)}, store.activity()
    assert store.listing(known) == ([], set(), {})
    store.drop(dropped.key)
    assert store.activity() != before
    written = put_batch(store, written.key, batch_of({"a": {METADATA_PART: b"{}"}}, 1))
    assert store.listing(known) == ([written], {dropped.key}, {})
    assert (store.larger_than(0), store.larger_than(1)) == ({written.key}, set())
