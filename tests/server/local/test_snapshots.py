"""A snapshot is used when it is sound, and never makes an answer differ from SQL."""

import errno
import os
import shutil
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from orthoplex.server.collections.writes.metadata import Edit
from orthoplex.server.data import id_table
from orthoplex.server.local import snapshots
from orthoplex.server.local.replica import Replica
from orthoplex.server.local.snapshots import Snapshot, Snapshots
from orthoplex.storage import archive
from orthoplex.storage.records import Batch
from tests.server.in_process import get, nearest, put
from tests.server.rest import Api, clustered, eventually, refusal
from tests.serving import Server


def test_a_restart_reads_snapshots_and_rebuilds_a_cut_one_from_sql(tmp_path):
    vectors, folder = clustered(6000, 32), tmp_path / "data" / "snapshots"
    with Server(tmp_path) as server, Api(server) as api:
        whole, cut = api.create(32, name="whole"), api.create(32, name="cut")
        slow, dropped = api.create(32), api.create(32)
        whole.put(vectors, metadata=[{"n": i} for i in range(6000)])
        whole.put(vectors[:10] + 1)
        whole.call("delete", ids=[10])
        cut.put(vectors[:1000])
        slow.put(vectors[:1])
        dropped.put(vectors[:1])
        eventually(lambda: len(list(folder.glob("*.snapshot"))) == 4)
        dropped.drop()
        smallest, smaller, _ = sorted(folder.iterdir(), key=lambda path: path.stat().st_size)

        whole.call("delete", ids=[11])  # too few changes for another snapshot
        whole.put(vectors[:1] - 1, [12])
        before = list(whole.scrolled()), whole.nearest_each(vectors[:50], filter={"n": {"$ne": 13}})
        server.kill()
        smaller.write_bytes(smaller.read_bytes()[:50_000])
        (folder / "0123.snapshot.partial").touch()
        smallest.unlink()
        os.mkfifo(smallest)  # which holds its collection up until it is opened here
        server.start(until="/healthz")
        try:
            assert whole.nearest(vectors[100], k=1) == ["100"]
            assert (slow.info()["index"]["state"], slow.info()["count"]) == ("loading", 1)
            assert refusal(api.get("/readyz"))[:2] == (503, "not_ready")
        finally:
            smallest.write_bytes(b"")
        assert slow.ids() == ["0"]
        eventually(lambda: api.get("/readyz").is_success)

        assert "loaded 'whole' from its snapshot" in server.output
        assert "reading 'cut' from SQL, not from its snapshot: it is cut short" in server.output
        assert not (folder / "0123.snapshot.partial").exists()
        after = list(whole.scrolled()), whole.nearest_each(vectors[:50], filter={"n": {"$ne": 13}})
        assert after == before
        assert whole.call("get", ids=[10, 11])["points"] == []
        assert cut.nearest_each(vectors[:1000], k=1) == [[str(i)] for i in range(1000)]
    assert smaller.stat().st_size > 50_000  # saved again, at the latest by SIGTERM


@pytest.fixture
def store(sqlite_location):
    with closing(sqlite_location.open()) as opened:
        yield opened


@pytest.fixture
def folder(store, tmp_path):
    return Snapshots(tmp_path / "snapshots", 1800, store)


def filled(store, name):
    replica = Replica(store, store.create(name, 8, "cosine", {}))
    write(replica, range(100))
    return replica


def write(replica, numbers):
    ids = [f"é\0{number}" for number in numbers]
    put(replica, Batch(ids, clustered(len(ids), 8), [b'{"a":"\\n"}'] * len(ids)))


def saved(folder, replica):
    snapshot = Snapshot(folder, replica.state.record.key)
    snapshot.save(replica.state)
    return snapshot


def resumed(store, snapshot, meanwhile=lambda replica: None):
    """`meanwhile` runs when reads are answered, but the index is still on the file's pages."""

    def settled(state):
        meanwhile(replica)
        return snapshot.settled(state)

    replica = Replica(store, store.find("c"))
    replica.resume(snapshot.load(store.find("c")), settled)
    return replica


def answers(state):
    return nearest(state, clustered(20, 8), k=5)


def everything(state):
    return get(state, sorted(state.rows.log.ids))


def overwrite(path):
    with path.open("r+b") as file:
        file.write(b"\x7f" * path.stat().st_size)


@pytest.mark.parametrize("later", [0, 5, 5000], ids=["no writes", "a few", "past the file's end"])
def test_reads_need_not_wait_for_the_copy_and_then_the_file_is_let_go(store, folder, later):
    first = filled(store, "c")
    snapshot, path = saved(folder, first), folder.path(first.state.record.key)
    write(first, range(98, 98 + later))
    written, early = path.read_bytes(), []

    def meanwhile(replica):
        early.append((replica.loaded, replica.sound, answers(replica.state)))

    replica = resumed(store, snapshot, meanwhile)
    assert early == [(True, False, answers(first.state))]
    assert path.read_bytes() == written
    overwrite(path)
    assert replica.sound
    assert answers(replica.state) == answers(first.state)
    assert everything(replica.state) == everything(first.state)


def test_damage_before_the_copy_reaches_neither_a_write_nor_a_snapshot(store, folder):
    first = filled(store, "c")
    snapshot, path, held = saved(folder, first), folder.path(first.state.record.key), []

    def meanwhile(replica):
        overwrite(path)
        answers(replica.state)  # wrong, but within bounds
        held.append(replica)

    with pytest.raises(OSError, match="its snapshot changed while it was being read"):
        resumed(store, snapshot, meanwhile)
    (replica,) = held
    assert (path.exists(), replica.sound, replica.is_behind(store.find("c"))) == (
        False,
        False,
        True,
    )
    put(replica, Batch.deleting((), 8))
    assert everything(replica.state) == everything(first.state)
    assert replica.sound


@pytest.mark.parametrize("case", ["unaligned", "cannot be mapped"])
def test_a_snapshot_that_cannot_be_borrowed_from_is_read(store, folder, monkeypatch, case):
    def refuse(*_):
        raise OSError(errno.ENODEV, "No such device")

    if case == "unaligned":
        monkeypatch.setattr(archive, "MAGIC", archive.MAGIC + b" ")
    else:
        monkeypatch.setattr(archive.ArchiveReader, "mapped", refuse)
    first = filled(store, "c")
    state = saved(folder, first).load(store.find("c"))
    assert state.indexes[""].view.vectors.flags.aligned
    assert answers(state) == answers(first.state)


def test_a_write_that_comes_before_the_snapshot_is_loaded_is_not_undone(store, folder):
    snapshot = saved(folder, filled(store, "c"))
    replica, state = Replica(store, store.find("c")), snapshot.load(store.find("c"))
    write(replica, [100])
    written = replica.state
    replica.resume(state, snapshot.settled)
    assert replica.state is written


def test_a_flipped_bit_anywhere_is_noticed(store, folder):
    replica = filled(store, "c")
    snapshot, record = saved(folder, replica), store.find("c")
    path = folder.path(record.key)
    whole = path.read_bytes()
    loaded = snapshot.load(record).rows.log
    assert (loaded.ids, loaded.metadata) == (
        replica.state.rows.log.ids,
        replica.state.rows.log.metadata,
    )
    for place in np.linspace(0, len(whole) - 1, 60, dtype=int):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        assert (snapshot.load(record), path.exists()) == (None, False)


@pytest.mark.parametrize("case", ["plain", "hashes collide"])
def test_ids_are_found_in_every_version_after_a_restart(store, folder, monkeypatch, case):
    if case == "hashes collide":
        monkeypatch.setattr(id_table, "xxh3_64_intdigest", lambda id: id[-1] % 3)
    rng, ids = np.random.default_rng(0), [f"é\0{number}" for number in range(40)]
    replica, held, history = Replica(store, store.create("c", 8, "l2", {})), {}, []
    for version in range(12):
        if version in (4, 9):
            replica = resumed(store, saved(folder, replica))
        chosen, text = rng.permutation(ids).tolist(), b'{"v":%d}' % version
        new, deleted = chosen[:10], [id for id in chosen[10:16] if id in held]
        batch = Batch(new, clustered(10, 8), [text] * 10, deleted)
        put(replica, batch)
        edited = [id for id in chosen[16:20] if id in held]
        replica.write(Edit(edited, lambda _, version=version: {"v": version}))
        held = {id: held[id] for id in held.keys() - deleted} | dict.fromkeys(new + edited, text)
        history.append((replica.state, held))
    for state, held in history:
        points = get(state, ids)
        assert dict(zip(points.ids, points.metadata, strict=True)) == held
        assert state.rows.count == len(held)


def test_another_collections_snapshot_is_not_used(store, folder, caplog):
    own, other = filled(store, "own").state.record, filled(store, "other")
    saved(folder, other)
    shutil.copy(folder.path(other.state.record.key), folder.path(own.key))
    assert Snapshot(folder, own.key).load(own) is None
    assert "another collection's" in caplog.text


def test_a_snapshot_from_before_a_purge_or_a_rebuild_is_not_used(store, folder):
    replica = filled(store, "c")
    key, snapshot = replica.state.record.key, saved(folder, replica)
    put(replica, Batch.deleting(replica.state.rows.log.ids[:1], 8))
    store.purge(key, 2)
    assert snapshot.load(store.find("c")) is None
    assert saved(folder, replica).load(store.find("c")).rows.count == 99
    assert snapshot.load(store.ask_rebuild(key, {"tables": 2})) is None


def test_a_snapshot_from_another_history_of_the_database_is_not_used(sqlite_location, tmp_path):
    with closing(sqlite_location.open()) as store:
        record = filled(store, "c").state.record
    earlier = sqlite_location.path.read_bytes()
    for number in (100, 200):  # each is version 2
        sqlite_location.path.write_bytes(earlier)
        with closing(sqlite_location.open()) as store:
            folder, replica = Snapshots(tmp_path / "snapshots", 1, store), Replica(store, record)
            write(replica, [number])
            assert Snapshot(folder, record.key).load(store.find("c")) is None
            assert saved(folder, replica).load(store.find("c")).record.version == 2


def test_only_a_large_change_is_saved_before_its_time(store, folder):
    replica = filled(store, "c")
    snapshot = saved(folder, replica)
    write(replica, range(100, 105))
    assert not snapshot.is_due(replica.state, quiet_seconds=60)
    write(replica, range(5))
    assert snapshot.is_due(replica.state, quiet_seconds=60)
    assert not snapshot.is_due(replica.state, quiet_seconds=0)


def test_a_snapshot_leaves_the_last_of_the_disk_to_sql(store, folder, monkeypatch):
    monkeypatch.setattr(snapshots.shutil, "disk_usage", lambda _: SimpleNamespace(free=10**8))
    with pytest.raises(OSError, match="too little room"):
        saved(folder, filled(store, "c"))
    assert list(folder.folder.iterdir()) == []
