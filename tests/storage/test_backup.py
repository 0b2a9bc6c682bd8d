import random
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

from orthoplex.cli.main import main
from orthoplex.storage import backup
from orthoplex.storage import store as store_module
from orthoplex.storage.backup import back_up, restore
from orthoplex.storage.location import Location
from orthoplex.storage.records import METADATA_PART, VECTOR_PART, Batch, StorageError
from tests.serving import database_url
from tests.storage.model import apply, batch_of, changed, editing, put, random_batch, stored

IDS = ["a", "A", "a\0b", "ÿ", "😀", "\n", *map(str, range(500))]


def fill(store, name, seed=0):
    key = store.create(name, 3, "dot", {"tables": 4}, {"vector_name": "text"}).key
    vectors = np.random.default_rng(seed).standard_normal((len(IDS), 3)).astype(np.float32)
    metadata = [b'{"n":%d,"s":"\xc3\xbf\\u0000"}' % (2**70 + i) for i in range(len(IDS))]
    for batch in (Batch(IDS, vectors, metadata), Batch.deleting(["7"], 3)):
        with store.writing(key) as write:
            write.put(batch)
    return key


def everything(store):
    found = {}
    for record in store.collections():
        batch = changed(store, record.key, None).batch
        points = sorted(zip(batch.ids, map(bytes, batch.vectors), batch.metadata, strict=True))
        found[record.name] = record.definition, record.version, points
    return found


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(store_module, "BATCH_BYTES", 12_000)


def test_the_commands_move_everything_to_postgres_and_back(
    sqlite_location, postgres_location, tmp_path, capsys
):
    with closing(sqlite_location.open()) as store:
        fill(store, "full")
        store.create("empty", 1, "l1", {})
        expected = everything(store)
    source, file = sqlite_location, str(tmp_path / "backup")
    for target in (postgres_location, Location(tmp_path / "new" / "last.db")):
        assert main(["backup", file, "--replace", "--database", database_url(source)]) == 0
        assert main(["restore", file, "--database", database_url(target)]) == 0
        with closing(target.open()) as store:
            assert everything(store) == expected
        source = target
    assert capsys.readouterr().out.count("505 points in 2 collections") == 4


def test_a_backup_is_of_one_moment_and_holds_up_no_writer(store, tmp_path, monkeypatch):
    keys = [fill(store, "first"), fill(store, "second")]
    expected, batches, doomed = everything(store), store_module.ConsistentRead.batches, iter(IDS)

    def with_writes_between(read, record):
        for batch in batches(read, record):
            for key in keys:
                with store.writing(key) as write:
                    write.put(Batch(["new"], batch.vectors[:1], [b"{}"], [next(doomed), "499"]))
            yield batch

    monkeypatch.setattr(store_module.ConsistentRead, "batches", with_writes_between)
    back_up(store, tmp_path / "backup")
    assert store.find("second").version > 4
    restore(store, tmp_path / "backup", replace=True)
    assert everything(store) == expected


def test_a_restore_overwrites_only_when_told_and_only_what_is_named(store, tmp_path):
    first, _ = fill(store, "a"), fill(store, "b")
    saved = everything(store)
    back_up(store, tmp_path / "backup")
    store.drop(first)
    store.drop(store.find("b").key)
    fill(store, "b", seed=1)
    later = everything(store)

    with pytest.raises(StorageError, match="'b' exists; nothing was restored"):
        restore(store, tmp_path / "backup")
    with pytest.raises(StorageError, match="the backup has no collection 'c'"):
        restore(store, tmp_path / "backup", ["a", "c"])
    assert everything(store) == later
    restore(store, tmp_path / "backup", ["a"])
    assert everything(store) == {"a": saved["a"], "b": later["b"]}
    assert store.find("a").key != first


def test_a_damaged_backup_changes_nothing(store, tmp_path):
    key, path, rng = fill(store, "c"), tmp_path / "backup", random.Random(0)
    expected = everything(store)
    back_up(store, path)
    whole = path.read_bytes()
    for place in [0, 20, len(whole) - 9, len(whole) - 1, *rng.sample(range(len(whole)), 8)]:
        flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            path.write_bytes(damaged)
            with pytest.raises(StorageError, match="cannot be restored"):
                restore(store, path, replace=True)
    assert (everything(store), store.find("c").key) == (expected, key)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["backup", "new"], "orthoplex.db: there is no such file"),
        (["backup", "."], ". exists"),
        (["restore", "missing"], "missing: No such file"),
    ],
)
def test_a_mistaken_command_makes_no_file(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 1
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("dim", [0, 3])
def test_parts_and_points_without_a_vector_are_restored(store, tmp_path, dim):
    key, rng, points = store.create("c", dim, "l2", {}).key, random.Random(0), {}
    start = batch_of({id: {METADATA_PART: b"{}", 2: b"\xff" * 30} for id in IDS}, dim)
    for turn in range(6):
        batch = random_batch(rng, points, dim, [2, 2**63 - 1], IDS[:200]) if turn else start
        put(store, key, batch)
        apply(points, batch)
    [saved] = back_up(store, tmp_path / "backup")
    assert (saved.count, saved.batches > 6) == (len(points), True)
    restore(store, tmp_path / "backup", replace=True)
    assert stored(store, store.find("c").key) == points


def test_a_backup_holds_no_replaced_value(store, tmp_path):
    key = store.create("c", 2, "l2", {}).key
    put(store, key, batch_of({"a": dict.fromkeys([METADATA_PART, VECTOR_PART, 2], b"replaced")}, 2))
    put(store, key, editing({part: {"a": b"its heir"} for part in range(3)}, 2))
    back_up(store, tmp_path / "backup")
    written = (tmp_path / "backup").read_bytes()
    assert (written.count(b"replaced"), written.count(b"its heir")) == (0, 3)


def test_named_vectors_are_never_all_in_memory(store, tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "BATCH_BYTES", 200_000)
    key, point = store.create("c", 0, "l2", {}).key, {METADATA_PART: b"{}", 2: bytes(4000)}
    put(store, key, batch_of(dict.fromkeys(map(str, range(4000)), point), 0))
    tracemalloc.start()
    try:
        back_up(store, tmp_path / "backup")
        restore(store, tmp_path / "backup", replace=True)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "backup").stat().st_size / 3


def test_the_aliases_of_the_chosen_collections_come_with_them(store, tmp_path):
    keys = [store.create(name, 1, "l2", {}).key for name in "abc"]
    store.change_aliases(lambda _: {"x": "a", "y": "a", "z": "b", "w": "c"})
    back_up(store, tmp_path / "backup", ["a", "b"])
    for key in keys:
        store.drop(key)
    restore(store, tmp_path / "backup", ["a"])
    assert store.aliases() == {"x": "a", "y": "a"}
    restore(store, tmp_path / "backup", replace=True)
    assert store.aliases() == {"x": "a", "y": "a", "z": "b"}


def test_a_restore_overwrites_an_alias_only_when_told_and_drops_nothing_for_one(store, tmp_path):
    path, key = tmp_path / "backup", store.create("a", 1, "l2", {}).key
    store.change_aliases(lambda _: {"x": "a"})
    back_up(store, path)
    store.drop(key)
    store.create("b", 1, "l2", {})
    for taken in ("a", "x"):
        store.change_aliases(lambda _, taken=taken: {taken: "b"})
        before = store.listing()
        with pytest.raises(StorageError, match=f"alias '{taken}' exists; nothing was restored"):
            restore(store, path)
        assert store.listing() == before
        restore(store, path, replace=True)
        assert store.aliases() == {"x": "a"}
        store.drop(store.find("a").key)

    store.create("x", 1, "l2", {})
    before = store.listing()
    with pytest.raises(StorageError, match="alias 'x' is the name of a collection"):
        restore(store, path, replace=True)
    assert store.listing() == before


def test_an_alias_follows_its_collection_through_a_restore(store, tmp_path):
    old = store.create("a", 1, "l2", {}).key
    back_up(store, tmp_path / "backup")
    store.change_aliases(lambda _: {"later": "a"})
    restore(store, tmp_path / "backup", replace=True)
    assert store.find("later").key == store.find("a").key != old


def test_a_backup_of_a_newer_format_is_refused(store, tmp_path, monkeypatch):
    monkeypatch.setattr(backup, "FORMAT", backup.FORMAT + 1)
    back_up(store, tmp_path / "backup")
    with pytest.raises(StorageError, match="from a newer release"):
        restore(store, tmp_path / "backup")
