"""The bytes that SQLite keeps and writes, and vectors that it keeps in pieces."""

import random
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from orthoplex.storage.records import METADATA_PART, VECTOR_PART, Batch, Share
from tests.storage.model import apply, batch_of, changed, editing, put, stored
from tests.storage.test_released import RELEASED

NAMED = 7


@pytest.fixture
def location(sqlite_location):
    return sqlite_location


def sql(location, query):
    with closing(sqlite3.connect(location.path)) as own:
        return own.execute(query).fetchall()


def points_of(ids, size, part=VECTOR_PART, metadata=b'{"kind":"book","year":1999}'):
    return {str(id): {METADATA_PART: metadata, part: random.randbytes(size)} for id in ids}


def log_bytes(store, location, key, batch):
    store.reclaim()
    put(store, key, batch)
    return Path(f"{location.path}-wal").stat().st_size


@pytest.mark.parametrize("size", [256, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192, 12288])
@pytest.mark.parametrize("part", [VECTOR_PART, NAMED])
def test_a_vector_of_any_width_takes_little_more_than_its_bytes(store, location, size, part):
    dim = size // 4 if part == VECTOR_PART else 0
    key, count = store.create("c", dim, "l2", {}).key, 600
    store.reclaim()
    empty = location.path.stat().st_size
    put(store, key, batch_of(points_of(range(count), size, part), dim))
    store.reclaim()
    beside = 170 if part == VECTOR_PART else 290  # id, metadata and indexes; a part has its own
    assert (location.path.stat().st_size - empty) / count < 1.07 * size + beside


def test_points_that_come_one_at_a_time_take_no_more(store, location):
    key = store.create("c", 1536, "l2", {}).key
    store.reclaim()
    empty = location.path.stat().st_size
    for id in range(100):
        put(store, key, batch_of(points_of([id], 6144), 1536))
    store.reclaim()
    assert (location.path.stat().st_size - empty) / 100 < 1.1 * 6144


@pytest.mark.parametrize("dim", [128, 384, 1536])
def test_a_write_logs_a_few_small_pages(store, location, dim):
    key, size = store.create("c", dim, "l2", {}).key, 4 * dim
    put(store, key, batch_of(points_of(range(4000), size), dim))
    scattered = points_of(random.Random(0).sample(range(4000), 100), size)
    assert log_bytes(store, location, key, batch_of(scattered, dim)) < 100 * (size + 10_240)
    assert log_bytes(store, location, key, batch_of(points_of(["new"], size), dim)) < 45 * 1024


def test_overwriting_every_point_again_and_again_takes_no_more_room(store, location):
    key, rng, sizes = store.create("c", 768, "l2", {}).key, random.Random(0), []
    put(store, key, batch_of(points_of(range(1000), 3072), 768))
    for _ in range(4):
        store.reclaim()
        sizes.append(location.path.stat().st_size)
        for _ in range(5):
            put(store, key, batch_of(points_of(rng.sample(range(1000), 200), 3072), 768))
    assert max(sizes) < 1.02 * sizes[0]


@pytest.mark.parametrize("dim", [125, 192, 253, 768, 1536])
def test_every_kind_of_write_keeps_the_vectors_whole_and_leaves_no_piece_behind(
    store, location, dim
):
    rng, ids, points = random.Random(dim), [str(i) for i in range(40)], {}
    record = store.create("c", dim, "l2", {})
    key, followed, position = record.key, {}, record.position

    def value(part):
        if part == METADATA_PART:
            return b'{"text":"%s"}' % (b"x" * rng.choice([0, 300, 1100, 2500, 9000]))
        size = 4 * dim if part == VECTOR_PART else rng.choice([0, 499, 1009, 1010, 2101, 7000])
        return bytes(size) if rng.random() < 0.2 else rng.randbytes(size)

    def random_write():
        live = rng.sample(sorted(points), len(points) // 3)
        match rng.choice(["points", "points", "parts", "parts", "delete", "drop"]):
            case "points":
                kinds = [(0, 1), (0, 1), (0, 1, NAMED, NAMED + 1), (0,)]
                written = {
                    id: {n: value(n) for n in rng.choice(kinds)} for id in rng.sample(ids, 20)
                }
                return batch_of(written, dim)
            case "parts":
                return editing(
                    {
                        n: {id: value(n) if n == 0 or rng.random() < 0.8 else None for id in live}
                        for n in rng.sample([0, 1, NAMED, NAMED + 1], 2)
                    },
                    dim,
                )
            case "delete":
                return Batch.deleting(live, dim)
        return editing({}, dim, dropped_parts=[NAMED])

    counted = "SELECT coalesce(sum(tail & 3), 0) FROM orthoplex_{}"
    counts = f"SELECT ({counted.format('points')}), ({counted.format('parts')})"
    most = [0, 0]
    for turn in range(40):
        version = put(store, key, batch := random_write()).version
        apply(points, batch)
        if not batch.dropped_parts:  # of which a follower learns from the record
            batch = changed(store, key, position).batch
        apply(followed, batch)
        position = store.read(key).position
        if turn % 10 == 9:
            store.scrub(key, version)
        assert stored(store, key) == followed == points
        [pieces] = sql(location, counts)
        assert sql(location, "SELECT count(*) FROM orthoplex_tails") == [(sum(pieces),)]
        most = [*map(max, most, pieces)]
    assert all(most)
    shares = [apply({}, changed(store, key, None, Share(n, 2)).batch) for n in range(2)]
    assert shares[0] | shares[1] == points
    store.drop(key)
    assert sql(location, "SELECT count(*) FROM orthoplex_tails") == [(0,)]


def test_a_scrub_erases_the_pieces_of_deleted_and_replaced_vectors(store, location):
    key, old = store.create("c", 768, "l2", {}).key, b"<secret>" * 384
    point = {METADATA_PART: b"{}", VECTOR_PART: old, NAMED: old}
    put(store, key, batch_of(dict.fromkeys("abc", point), 768))
    assert sql(location, "SELECT count(*) > 0 FROM orthoplex_tails") == [(1,)]
    put(store, key, batch_of(points_of("a", 3072), 768, deleted=["b"]))
    edit = editing({VECTOR_PART: {"c": bytes(3072)}, NAMED: {"c": None}}, 768)
    store.scrub(key, put(store, key, edit).version)
    store.close()
    assert not any(b"<secret>" in path.read_bytes() for path in location.path.parent.iterdir())


def test_the_manuals_queries_read_the_points(store, location):
    points = points_of("ab", 3072)
    put(store, store.create("songs", 768, "l2", {}).key, batch_of(points, 768))
    manual = (Path(__file__).parents[2] / "docs/storage.md").read_text("utf-8")
    of_metadata, of_vectors = re.findall(r"```sql\n(.*?)```", manual, re.DOTALL)
    assert dict(sql(location, of_metadata)) == {id: p[0].decode() for id, p in points.items()}
    assert dict(sql(location, of_vectors)) == {id.encode(): p[1] for id, p in points.items()}


@pytest.mark.parametrize("made_by", ["an earlier release", "another program"])
def test_a_file_of_another_form_keeps_its_vectors_in_one_piece(location, made_by):
    if made_by == "an earlier release":
        shutil.copy(RELEASED / "0002.db", location.path)
    else:
        with closing(sqlite3.connect(location.path)) as own:
            own.executescript("PRAGMA encoding = 'UTF-16'; CREATE TABLE theirs (a)")
    with closing(location.open()) as store:
        key, points = store.create("c", 1536, "l2", {}).key, points_of("ab", 6144)
        put(store, key, batch_of(points, 1536))
        assert stored(store, key) == points
    assert sql(location, "SELECT max(length(vector)) FROM orthoplex_points") == [(6144,)]


def test_a_large_drop_gives_its_room_back_by_rewriting_the_little_that_stays(store, location):
    dropped, kept = (store.create(name, 1536, "l2", {}).key for name in "ab")
    put(store, dropped, batch_of(points_of(range(6000), 6144), 1536))
    put(store, kept, batch_of(points := points_of(range(50), 6144), 1536))
    [(before,)] = sql(location, "PRAGMA schema_version")  # which a VACUUM raises
    store.drop(dropped)
    store.reclaim()
    assert sql(location, "PRAGMA schema_version") == [(before + 1,)]
    assert location.path.stat().st_size < 500_000
    assert stored(store, kept) == points
