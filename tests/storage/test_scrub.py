"""After a scrub, no file of a SQLite database holds what was deleted or replaced."""

import random
import re
import subprocess
import sys
from contextlib import closing, contextmanager

import numpy as np
import pytest

from orthoplex.storage.records import METADATA_PART, VECTOR_PART, Batch, StorageError
from orthoplex.storage.sqlite import backend as sqlite
from tests.serving import database_url
from tests.storage.model import batch_of, changed, editing, put, stored

DIM = 6  # a vector's bytes are two tokens
TOKEN = re.compile(rb"<[ivm]\d{9}>")
POLLER = """
import pathlib, sys, time
from orthoplex.storage.location import Location
store = Location.of(sys.argv[1], pathlib.Path()).open()
print(flush=True)
while True:
    store.collections()
    time.sleep(0.002)
"""


@pytest.fixture
def location(sqlite_location):
    return sqlite_location


@contextmanager
def polled(location):
    command = [sys.executable, "-c", POLLER, database_url(location)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as poller:
        try:
            poller.stdout.readline()
            yield
            assert poller.poll() is None
        finally:
            poller.kill()


def tokens_in_files(location):
    """By another process: closing a file here would end this one's locks on it."""
    files = list(location.path.parent.iterdir())
    return set(TOKEN.findall(subprocess.check_output(["cat", *files])))


class Model:
    """A collection whose every id, vector and metadata is made of a token that is used once."""

    def __init__(self, store, name, rng):
        self.store, self.rng, self.points, self.written = store, rng, {}, set()
        self.key, self.version = store.create(name, DIM, "l2", {}).key, 0

    def token(self, kind):
        self.written.add(token := b"<%s%09d>" % (kind, self.rng.randrange(10**9)))
        return token

    def write(self, new=0, edited=0, deleted=0):
        old = self.rng.sample(sorted(self.points), min(len(self.points), edited + deleted))
        gone, changed = old[:deleted], old[deleted:]
        vectors = {self.token(b"i").decode(): self.token(b"v") * 2 for _ in range(new)}
        vectors |= {id: self.points[id][0] for id in changed}
        repeats = self.rng.choices([1, 20, 400, 5000], [60, 30, 8, 2], k=len(vectors))
        metadata = [b'{"text":"%s"}' % (self.token(b"m") * count) for count in repeats]
        matrix = np.frombuffer(b"".join(vectors.values()), "<f4").reshape(-1, DIM)
        with self.store.writing(self.key) as write:
            self.version = write.put(Batch(list(vectors), matrix, metadata, gone)).version
        self.points |= zip(vectors, zip(vectors.values(), metadata, strict=True), strict=True)
        for id in gone:
            del self.points[id]

    def dead_tokens(self):
        live = b"".join(b"".join((id.encode(), *point)) for id, point in self.points.items())
        return self.written - set(TOKEN.findall(live))

    def assert_stored(self):
        batch = changed(self.store, self.key, None).batch
        stored = zip(map(bytes, batch.vectors), batch.metadata, strict=True)
        assert dict(zip(batch.ids, stored, strict=True)) == self.points


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_no_file_holds_what_was_deleted_or_replaced(store, location, seed):
    rng = random.Random(seed)
    models = [Model(store, name, rng) for name in "abc"]
    with polled(location):
        for _ in range(6):
            for model in rng.choices(models, k=6):
                model.write(*(rng.choice([0, 1, 30, most]) for most in (400, 100, 150)))
            model = rng.choice(models)
            model.write(new=20)
            model.write(**{rng.choice(["edited", "deleted"]): 10})
            if rng.random() < 0.3:
                store.purge(model.key, model.version)
            assert model.dead_tokens() & tokens_in_files(location)
            store.scrub(model.key, model.version)
            assert model.dead_tokens() & tokens_in_files(location) == set()
    for model in models:
        model.assert_stored()


def test_the_file_is_rewritten_only_if_the_collection_has_lost_something(store, database):
    def is_rewritten():
        def schema_version():  # which a VACUUM raises
            with database.reading() as connection:
                return connection.exec_driver_sql("PRAGMA schema_version").scalar()

        before = schema_version()
        store.scrub(model.key, model.version)
        return schema_version() != before

    rng = random.Random(0)
    model, other = Model(store, "a", rng), Model(store, "b", rng)
    assert not is_rewritten()
    for each in (model, other, model):
        each.write(new=50)
    other.write(deleted=1)
    assert not is_rewritten()
    for change in ("edited", "deleted"):
        model.write(new=1, **{change: 1})
        assert (is_rewritten(), is_rewritten()) == (True, False)


def test_a_long_reader_makes_it_fail_until_it_has_finished(store, location, monkeypatch):
    monkeypatch.setattr(sqlite, "READER_SECONDS_TO_ERASE", 0.1)
    model = Model(store, "a", random.Random(0))
    model.write(new=50)
    with closing(location.open()) as other, other.reading() as backup:
        backup.collections()
        model.write(deleted=5)
        with pytest.raises(StorageError, match="while a long read"):
            store.scrub(model.key, model.version)
    store.scrub(model.key, model.version)
    assert model.dead_tokens() & tokens_in_files(location) == set()


OLD, NEW = b"<v000000001>" * 2, b"<v000000002>" * 2


@pytest.mark.parametrize(
    ("part", "loss"),
    [
        (METADATA_PART, editing({METADATA_PART: {"a": NEW}}, DIM)),
        (VECTOR_PART, editing({VECTOR_PART: {"a": NEW}}, DIM)),
        (VECTOR_PART, editing({VECTOR_PART: {"a": None}}, DIM)),
        (2, editing({2: {"a": NEW}}, DIM)),
        (2, editing({2: {"a": None}}, DIM)),
        (2, editing({}, DIM, dropped_parts=[2])),
        (2, batch_of({"a": {METADATA_PART: b"{}"}}, DIM)),
        (2, Batch.deleting(["a"], DIM)),
    ],
)
@pytest.mark.parametrize("vacuum_between", [False, True])
def test_no_file_holds_a_part_that_was_replaced_or_removed(
    store, location, part, loss, vacuum_between
):
    key = store.create("c", DIM, "l2", {}).key
    # Long values spill into pages of their own, which are freed without being cleared.
    point = {METADATA_PART: b"{}"} | {part: OLD * (1 if part == VECTOR_PART else 5000)}
    put(store, key, batch_of({"a": point}, DIM))
    assert tokens_in_files(location) == {OLD[:12]}
    version, expected = put(store, key, loss).version, stored(store, key)
    if vacuum_between:  # which another collection's scrub runs, and which folds none of these parts
        other = store.create("other", DIM, "l2", {}).key
        store.scrub(other, put(store, other, Batch.deleting(["x"], DIM)).version)
    store.scrub(key, version)
    assert OLD[:12] not in tokens_in_files(location)
    assert stored(store, key) == expected
