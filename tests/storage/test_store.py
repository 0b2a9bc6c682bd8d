"""What holds on every backend."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect, select, text

from orthoplex.storage import schema
from orthoplex.storage.records import Batch, Dropped, NameTaken, StorageError
from orthoplex.storage.store import Store


def put(store, key, points=None, deleted=()):
    """Writes {id: number} as two-value vectors, and returns the version."""
    points = points or {}
    vectors = np.array([[x, -x] for x in points.values()], np.float32).reshape(-1, 2)
    batch = Batch(list(points), vectors, [b'{"x":%d}' % x for x in points.values()], deleted)
    with store.writing(key) as write:
        return write.put(batch).record.version


def contents(changes):
    return dict(zip(changes.batch.ids, changes.batch.vectors[:, 0].tolist(), strict=True))


@pytest.fixture
def key(store):
    return store.create("c", 2, "l2", {}).key


def test_points_survive_reopening_bit_for_bit(store, open_database):
    record = store.create("c", 5, "dot", {"tables": 8}, {"vector_name": "text"})
    ids = ["a", "A", "a\0", "a\0b", "é", "e\u0301", "😀", "'; DROP TABLE --", " ", "007", "7"]
    ids += [str(i) for i in range(1000, 1300)]
    vectors = np.random.default_rng(0).standard_normal((len(ids), 5)).astype(np.float32)
    vectors[0] = [-0.0, 1e-45, 3.4e38, 0.1, 1]
    metadata = [b'{"n":%d,"s":"\\u0000"}' % (2**70 + i) for i in range(len(ids))]
    with store.writing(record.key) as write:
        write.put(Batch(ids, vectors, metadata))

    with closing(Store(open_database())) as reopened:
        changes = reopened.changes(record.key, None)
    order = [changes.batch.ids.index(id) for id in ids]
    assert len(changes.batch.ids) == len(ids)
    assert changes.batch.vectors[order].tobytes() == vectors.tobytes()
    assert [changes.batch.metadata[i] for i in order] == metadata
    assert changes.record.settings == {"tables": 8}
    assert changes.record.properties == {"vector_name": "text"}


def test_sql_orders_ids_as_python_does(store, key, open_database):
    ids = ["b", "B", "a\0", "a", "é", "z", "\uffff", "😀", "10", "9", "_"]
    put(store, key, dict.fromkeys(ids, 1))
    with closing(open_database()) as database, database.reading() as connection:
        stored = connection.scalars(select(schema.points.c.id).order_by("id")).all()
    assert [id.decode() for id in stored] == sorted(ids)


def test_a_follower_gets_just_what_it_missed(store, key):
    assert put(store, key, {"a": 1, "b": 2, "c": 3}) == 1
    assert put(store, key, {"b": 20, "d": 4}) == 2
    assert put(store, key, deleted=["a", "d"]) == 3
    assert put(store, key, {"d": 40}) == 4

    changes = store.changes(key, 1)
    assert (contents(changes), changes.batch.deleted) == ({"b": 20, "d": 40}, ["a"])
    assert (changes.record.version, changes.complete) == (4, False)
    assert contents(store.changes(key, 4)) == {}
    whole = store.changes(key, None)
    assert (contents(whole), whole.batch.deleted) == ({"b": 20, "c": 3, "d": 40}, [])
    assert store.count(key) == 3


def test_a_follower_older_than_a_purge_reloads(store, key):
    put(store, key, {"a": 1, "b": 2, "c": 3})
    put(store, key, deleted=["a"])
    put(store, key, {"d": 4})
    put(store, key, deleted=["b"])
    store.purge(key, 3)

    stale = store.changes(key, 1)
    assert (stale.complete, contents(stale)) == (True, {"c": 3, "d": 4})
    recent = store.changes(key, 2)
    assert (recent.complete, contents(recent), recent.batch.deleted) == (False, {"d": 4}, ["b"])


def test_a_follower_ahead_of_the_database_reloads(store, key):
    put(store, key, {"a": 1})
    changes = store.changes(key, 7)
    assert (changes.complete, contents(changes)) == (True, {"a": 1})


def test_an_interrupted_write_leaves_nothing(store, key):
    def interrupted():
        with store.writing(key) as write:
            write.put(Batch(["a"], np.ones((1, 2), np.float32), [b"{}"]))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    changes = store.changes(key, None)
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
        store.changes(key, 1)
    assert (store.count(key), store.count(again.key), again.version) == (0, 0, 0)
    assert contents(store.changes(other, None)) == {"a": 2}


def test_rebuild_settings_are_replaced_or_kept(store, key):
    store.ask_rebuild(key, {"tables": 4})
    store.ask_rebuild(key, None)
    record = store.find("c")
    assert (record.settings, record.rebuilds, record.version) == ({"tables": 4}, 2, 0)
    assert store.ask_rebuild(key, {}).settings == {}


def test_a_follower_misses_nothing_of_concurrent_writers(store, key, open_database):
    def write(writer):
        with closing(Store(open_database())) as own:
            return [put(own, key, {f"{writer}-{i}": i}) for i in range(25)]

    seen, version = {}, 0
    with ThreadPoolExecutor(4) as pool:
        writers = [pool.submit(write, writer) for writer in range(4)]
        finished = False
        while not finished:
            finished = all(writer.done() for writer in writers)
            changes = store.changes(key, version)
            seen |= contents(changes)
            version = changes.record.version
    assert sorted(v for writer in writers for v in writer.result()) == list(range(1, 101))
    assert seen == {f"{writer}-{i}": i for writer in range(4) for i in range(25)}


def test_migrations_make_the_declared_schema_under_our_prefix(open_database):
    with closing(open_database()) as database, database.reading() as connection:
        options = {"version_table": schema.VERSION_TABLE}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, schema.tables) == []
        assert all(name.startswith("orthoplex_") for name in inspect(connection).get_table_names())


def test_a_database_from_a_newer_release_is_refused(open_database):
    with closing(open_database()) as database, database.writing() as connection:
        connection.execute(text(f"UPDATE {schema.VERSION_TABLE} SET version_num = '9999'"))
    with pytest.raises(StorageError, match="newer release"):
        open_database()
