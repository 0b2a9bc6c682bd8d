"""The files in released/ were written by earlier releases, and must open for ever.

Each holds DEFINITIONS and POINTS, from 0002 on also PICTURES and ALIASES, and from 0003 on WIDE.
`python -m tests.storage.test_released NAME` adds today's.
"""

import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import inspect, select, text

from orthoplex.storage import schema
from orthoplex.storage.backup import back_up, restore
from orthoplex.storage.database import migrate
from orthoplex.storage.location import Location
from orthoplex.storage.records import METADATA_PART, VECTOR_PART, Batch, Definition
from tests.serving import database_url
from tests.storage import model
from tests.storage.model import changed

RELEASED = Path(__file__).with_name("released")
DEFINITIONS = [
    Definition("empty", 1, "l1", {}, {}),
    Definition("songs", 2, "cosine", {"tables": 4, "projection": {"kind": "none"}}, {"own": True}),
]
POINTS = {
    "a": ([3.0, 4.0], b"{}"),
    "A\0é😀": ([-0.5, 2.0**-149], '{"title":"é\\u0000","n":1180591620717411303425}'.encode()),
    "9007199254740993": ([0.0, 2.0**127], b'{"tags":["jazz",null]}'),
}
PICTURES = {
    "edited": {METADATA_PART: b'{"new":true}', VECTOR_PART: b"\0\0\x80?", 2**63 - 1: b"\xff\0"},
    "lacking": {METADATA_PART: b"{}", 2: b""},
}
ALIASES = {"photos": "pictures"}
WIDE = {"cut": {METADATA_PART: b"{}", VECTOR_PART: bytes(range(256)) * 12, 2: b"\0\xfe\1" * 700}}


def batch_of(points):
    vectors, metadata = zip(*points.values(), strict=True)
    return Batch(list(points), np.array(vectors, np.float32), metadata)


def release(name):
    with closing(Location(RELEASED / f"{name}.db").open()) as store:
        _, songs = (store.create(**vars(definition)) for definition in DEFINITIONS)
        first = batch_of(dict.fromkeys(["a", "deleted"], ([1, 1], b'{"old":true}')))
        for batch in (first, batch_of(POINTS), Batch.deleting(["deleted"], 2)):
            with store.writing(songs.key) as write:
                write.put(batch)
        key = store.create("pictures", 1, "l2", {}).key
        old = {METADATA_PART: b"{}", VECTOR_PART: bytes(4), 3: b"removed"}
        model.put(store, key, model.batch_of(dict.fromkeys(PICTURES, old), 1))
        edits = {
            part: {id: PICTURES[id].get(part) for id in PICTURES}
            for part in (0, 1, 2, 3, 2**63 - 1)
        }
        model.put(store, key, model.editing(edits, 1))
        store.change_aliases(lambda _: ALIASES)
        model.put(
            store,
            store.create("wide", 1536, "l2", {}, {"dtype": "float16"}).key,
            model.batch_of(WIDE, 1536, "<f2"),
        )
        back_up(store, RELEASED / f"{name}.backup")


def assert_holds_the_points_and_takes_more(store, revision):
    if revision >= "0003":
        assert model.stored(store, store.find("wide").key) == WIDE
        store.drop(store.find("wide").key)
    if revision >= "0002":
        assert store.aliases() == ALIASES
        assert model.stored(store, store.find("photos").key) == PICTURES
        store.drop(store.find("photos").key)
    records = sorted(store.collections(), key=lambda record: record.name)
    assert [record.definition for record in records] == DEFINITIONS
    assert [record.version for record in records] == [0, 3]
    batch = changed(store, records[1].key, None).batch
    stored = zip(batch.vectors.tolist(), batch.metadata, strict=True)
    assert dict(zip(batch.ids, stored, strict=True)) == POINTS

    songs = records[1]
    with store.writing(songs.key) as write:
        assert write.put(batch_of({"a": ([1, 0], b"{}")})).version == 4
    assert changed(store, songs.key, songs.position).batch.vectors.tolist() == [[1, 0]]
    model.put(store, songs.key, model.editing({METADATA_PART: {"a": b'{"n":1}'}}, 2))
    assert model.stored(store, songs.key)["a"][METADATA_PART] == b'{"n":1}'
    assert store.change_aliases(lambda now: now | {"tunes": "songs"}) == {"tunes": "songs"}
    assert store.count(songs.key) == len(POINTS)


def test_the_newest_schema_is_among_them():
    assert (RELEASED / f"{schema.REVISION}.db").exists()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.db")), ids=lambda path: path.name)
def test_a_released_database_opens(path, tmp_path):
    with closing(Location(Path(shutil.copy(path, tmp_path))).open()) as store:
        assert_holds_the_points_and_takes_more(store, path.stem)


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.backup")), ids=lambda path: path.name)
def test_a_released_backup_is_restored(path, store):
    restore(store, path)
    assert_holds_the_points_and_takes_more(store, path.stem)


@pytest.fixture
def first_release(location, tmp_path):
    """The rows of 0001.db, under that revision's schema, in a database of each kind."""
    copy = Location(Path(shutil.copy(RELEASED / "0001.db", location.path or tmp_path)))
    if location.path is None:
        with (
            closing(copy.connect()) as source,
            closing(location.connect()) as target,
            source.reading() as reading,
            target.migrating() as writing,
        ):
            migrate(writing, "0001")
            for table in (schema.collections, schema.commits, schema.points):
                writing.execute(table.insert(), reading.execute(select(table)).mappings().all())
    return location


def state_of(database):
    """Its tables, and its points with where they lie, which in Postgres any rewrite changes."""
    with database.reading() as connection:
        place = "rowid" if connection.dialect.name == "sqlite" else "ctid"
        points = connection.execute(select(text(place), schema.points)).all()
        return set(inspect(connection).get_table_names()), points


def test_the_upgrade_adds_tables_and_rewrites_no_point(first_release, database):
    tables, points = state_of(database)
    with closing(first_release.open()) as store:
        added = {"orthoplex_parts", "orthoplex_aliases"}
        added |= {"orthoplex_tails"} if first_release.path else set()
        assert state_of(database) == (tables | added, points)
        assert_holds_the_points_and_takes_more(store, "0001")


KILLED_UPGRADE = """
import os, pathlib, signal, sys
from sqlalchemy import Engine, event
from orthoplex.storage.location import Location

@event.listens_for(Engine, "after_cursor_execute")
def die(connection, cursor, statement, *rest):
    if statement.strip().startswith(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

Location.of(sys.argv[1], pathlib.Path()).open()
"""


@pytest.mark.long
@pytest.mark.parametrize("after", ["CREATE TABLE orthoplex_parts", "UPDATE orthoplex_schema"])
def test_an_upgrade_that_is_killed_changes_nothing_and_is_done_again(
    first_release, database, after
):
    before = state_of(database)
    command = [sys.executable, "-c", KILLED_UPGRADE, database_url(first_release), after]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    assert state_of(database) == before
    with closing(first_release.open()) as store:
        assert_holds_the_points_and_takes_more(store, "0001")


@pytest.mark.long
def test_an_upgrade_that_is_killed_among_the_tails_is_done_again(tmp_path):
    copy = Location(Path(shutil.copy(RELEASED / "0002.db", tmp_path)))
    after = "ALTER TABLE orthoplex_parts"
    command = [sys.executable, "-c", KILLED_UPGRADE, database_url(copy), after]
    assert subprocess.run(command, check=False).returncode == -signal.SIGKILL
    with closing(copy.open()) as store:
        assert_holds_the_points_and_takes_more(store, "0002")


if __name__ == "__main__":
    release(sys.argv[1])
