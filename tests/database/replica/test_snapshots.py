"""A snapshot is used when it is sound, and never makes an answer differ from SQL."""

import os
import resource
import shutil
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from orthoplex.database.filters import matching
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.query.lookup import Count
from orthoplex.database.query.ranking.by_text import ByText
from orthoplex.database.query.ranking.by_vector import ByVector
from orthoplex.database.query.search.pipeline import Search
from orthoplex.database.query.search.tree import Ranking
from orthoplex.database.replica.building import rebuild
from orthoplex.database.replica.snapshots import array_file, array_folder
from orthoplex.database.replica.snapshots.folder import SnapshotFolder
from orthoplex.database.replica.snapshots.snapshot import Snapshot
from orthoplex.database.runtime.background import Abandoned
from orthoplex.database.state.schema import with_vector
from orthoplex.database.text.analysis import Analyser
from orthoplex.database.text.field import TextField
from orthoplex.database.writes.metadata import Edit
from orthoplex.index import memory
from orthoplex.index.pages import Pages
from orthoplex.storage import store as storing
from orthoplex.storage.records import Batch
from tests.database.in_process import get, nearest, put, read, replica_of
from tests.rest import Api, clustered, eventually, refusal
from tests.serving import Server

DIM = 64
VECTORS = clustered(30_000, DIM)


@pytest.mark.long
def test_a_restart_reads_snapshots_and_rebuilds_a_cut_one_from_sql(tmp_path):
    vectors, folder = clustered(6000, 32), tmp_path / "data" / "snapshots"
    with Server(tmp_path) as server, Api(server) as api:
        whole, cut = api.create(32, name="whole", index={"links": 0}), api.create(32, name="cut")
        slow, dropped = api.create(32), api.create(32)
        whole.put(vectors, metadata=[{"n": i} for i in range(6000)])
        whole.put(vectors[:10] + 1)
        whole.call("delete", ids=[10])
        cut.put(vectors[:300])
        slow.put(vectors[:1])
        dropped.put(vectors[:1])
        eventually(lambda: len(list(folder.glob("*.snapshot"))) == 4)
        dropped.drop()
        smallest, smaller, _ = sorted(
            folder.glob("*.snapshot"), key=lambda path: path.stat().st_size
        )

        whole.call("delete", ids=[11])  # too few changes for another snapshot
        whole.put(vectors[:1] - 1, [12])
        before = list(whole.scrolled()), whole.nearest_each(vectors[:50], filter={"n": {"$ne": 13}})
        server.kill()
        smaller.write_bytes(smaller.read_bytes()[:20_000])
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
        assert cut.nearest_each(vectors[:300], k=1) == [[str(i)] for i in range(300)]
    assert smaller.stat().st_size > 20_000  # saved again, at the latest by SIGTERM


@pytest.fixture
def store(sqlite_location):
    with closing(sqlite_location.open()) as opened:
        opened.create("c", DIM, "l2", {})
        yield opened


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "snapshots"


@pytest.fixture
def saved(store, folder):
    """A replica with 10,000 points, which it has saved."""
    replica = replica_of(store, folder=folder)
    write(replica, range(10_000))
    replica.save(wait=True)
    return replica


def id_of(number):
    return f"é\0{number}"


def write(replica, numbers):
    metadata = [b'{"n":%d,"s":"text\\n%040d","l":[{"a":%d}]}' % (n, n, n % 3) for n in numbers]
    put(replica, Batch([*map(id_of, numbers)], VECTORS[[*numbers]], metadata))


def contents(replica):
    state = replica.state
    exactly = nearest(state, VECTORS[::1000], k=5, recall=1.0)
    return get(state, map(id_of, range(len(VECTORS)))), exactly


def array_files(folder):
    return {path: path.stat().st_size for path in folder.glob("*.arrays/????????????????")}


def damage(path):
    """Changes a tenth of it, as only a fault of the disk could: with no trace in its stamp."""
    data = np.fromfile(path, np.uint8)
    data[::10] ^= 1
    with path.open("r+b") as file:
        file.write(data.tobytes())


def private_share(array):
    return 1 - Pages.under(array).filed / array.nbytes


def test_saving_moves_memory_to_files_that_another_process_maps(store, folder, saved):
    expected, other = contents(replica_of(store)), replica_of(store, folder=folder)
    for replica in (saved, other):
        assert contents(replica) == expected
        assert private_share(replica.state.views[""].vectors) < 0.03
        assert replica.snapshot.mapped_bytes > 0.75 * replica.state.nbytes
    write(other, range(9_990, 10_010))  # the files are read-only, and each appends after them
    saved.follow()
    assert contents(saved) == contents(other) == contents(replica_of(store))


def test_a_save_writes_what_is_new_and_small_files_are_merged(store, folder, saved):
    written, seen = 0, array_files(folder)
    for start in range(10_000, 12_000, 100):
        write(saved, range(start, start + 100))
        saved.save(wait=True)
        written += sum(size for path, size in array_files(folder).items() if path not in seen)
        seen = array_files(folder)
    assert 0 < written < 0.1 * 20 * sum(seen.values())
    assert len(Pages.under(saved.state.views[""].vectors).files) <= 5
    assert sum(seen.values()) == saved.snapshot.mapped_bytes
    assert contents(replica_of(store, folder=folder)) == contents(replica_of(store))


def test_a_process_takes_up_what_another_has_saved_and_catches_up(store, folder, saved):
    other = replica_of(store, folder=folder)
    write(saved, range(10_000, 20_000))
    other.follow()
    assert (private_share(other.state.views[""].vectors) > 0.4, other.adopt()) == (True, False)
    saved.save(wait=True)
    write(saved, range(5))
    other.save(wait=True)  # which leaves the newer one as it is
    assert other.adopt()
    assert private_share(other.state.views[""].vectors) < 0.03
    assert contents(other) == contents(saved)


@pytest.mark.long
def test_loading_and_rebuilding_hold_only_a_stretch_of_each_array(store, folder, monkeypatch):
    write(replica_of(store), range(30_000))
    monkeypatch.setattr(memory, "STRETCH_BYTES", 256 << 10)
    monkeypatch.setattr(storing, "BATCH_BYTES", 256 << 10)
    most, made = [], Pages.__init__

    def watched(self, *arguments):
        made(self, *arguments)
        most.append(self.size - self.filed)

    expected = contents(replica_of(store))
    monkeypatch.setattr(Pages, "__init__", watched)
    store.ask_rebuild(store.find("c").key, {"tables": 4})
    replica = replica_of(store, folder=folder)
    assert contents(replica) == expected
    put(replica, Batch.deleting([*map(id_of, range(1, 30_000, 1000))], DIM))
    rebuild(replica, store.ask_rebuild(replica.record.key, None), [""], lambda _: None)
    assert 0 < max(most) < VECTORS.nbytes / 4
    assert contents(replica) == contents(replica_of(store))


FILTERS = [
    {"n": {"$lt": 70}},
    {"s": {"$gte": "text\n" + "9990".zfill(40)}},
    {"s": {"$text": "7".zfill(40)}},
    {"l": {"$elemMatch": {"a": 1}}},
]


def test_columns_are_saved_so_a_first_filter_parses_only_later_rows(
    store, folder, saved, monkeypatch
):
    def counts(replica):
        return [read(replica.state, Count(parse_filter(each))) for each in FILTERS]

    assert counts(saved) == [70, 10, 1, 3333]
    assert saved.snapshot.is_due(saved.state, quiet_seconds=0)
    saved.save(wait=True)
    write(saved, [10_000])
    parsed, loads = [], matching.loads
    monkeypatch.setattr(matching, "loads", lambda text: parsed.append(len(text)) or loads(text))
    assert counts(replica_of(store, folder=folder)) == [70, 11, 1, 3334]
    assert 0 < sum(parsed) < 1000


@pytest.mark.long
@pytest.mark.parametrize("fault", ["missing", "cut short", "changed", "another's"])
def test_a_fault_in_any_file_is_noticed_and_all_is_read_from_sql(
    store, folder, saved, caplog, fault
):
    expected = contents(saved)
    for place in range(len(array_files(folder))):
        path, other = (
            sorted(array_files(folder), key=os.path.getsize)[place],
            min(array_files(folder)),
        )
        if fault == "missing":
            path.unlink()
        elif fault == "cut short":
            os.truncate(path, path.stat().st_size - 1)
        elif fault == "changed":
            damage(path)
        else:
            shutil.copy(other if other != path else max(array_files(folder)), path)
        caplog.clear()
        assert contents(replica_of(store, folder=folder)) == expected
        assert "from SQL, not from its snapshot" in caplog.text
    assert place >= 3


def test_a_flipped_bit_anywhere_in_the_small_file_is_noticed(store, folder):
    replica = replica_of(store, folder=folder)
    write(replica, range(100))
    replica.save(wait=True)
    [path] = folder.glob("*.snapshot")
    whole = path.read_bytes()
    assert replica.snapshot.load(replica.record, replica.host).rows.count == 100
    for place in np.linspace(0, len(whole) - 1, 60, dtype=int):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        assert (replica.snapshot.load(replica.record, replica.host), path.exists()) == (None, False)


@pytest.mark.parametrize("spare", [0, 1, 2])
def test_running_out_of_descriptors_is_not_taken_for_damage(store, folder, saved, spare):
    files, usual = set(folder.rglob("*")), resource.getrlimit(resource.RLIMIT_NOFILE)
    snapshot = Snapshot(SnapshotFolder(folder, 1800), store, saved.record.key)
    *_, last = free = [os.dup(0) for _ in range(spare + 1)]
    for descriptor in free:
        os.close(descriptor)
    resource.setrlimit(resource.RLIMIT_NOFILE, (last, usual[1]))
    try:
        with pytest.raises(OSError, match="Too many open files"):
            snapshot.load(saved.record, saved.host)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, usual)
    assert set(folder.rglob("*")) == files
    assert snapshot.load(saved.record, saved.host).rows.count == 10_000


def test_a_copied_folder_is_checked_and_then_used(store, folder, saved, caplog):
    caplog.set_level("INFO")
    copy = shutil.copytree(folder, folder.with_name("copy"))
    assert contents(replica_of(store, folder=copy)) == contents(saved)
    assert "from its snapshot in" in caplog.text


def test_damage_that_leaves_no_trace_reaches_neither_sql_nor_a_new_file(
    store, folder, saved, monkeypatch
):
    expected = contents(replica_of(store))
    monkeypatch.setattr(array_file.ArrayFile, "is_untouched", lambda _: True)
    damage(Pages.under(saved.state.rows.log.metadata.saved(10_000)["text"]).files[0].path)
    assert saved.write(Edit([*map(id_of, range(100))], lambda old: old)).version == 1
    assert contents(saved) == expected

    damage(Pages.under(saved.state.views[""].vectors).files[0].path)
    with pytest.raises(Abandoned), saved.minding_damage():
        saved.snapshot.verify(lambda: None)
    saved.follow()
    assert contents(saved) == expected


def test_another_collections_snapshot_is_not_used(store, folder, saved, caplog):
    own = store.create("own", DIM, "l2", {})
    write(replica_of(store, "own"), [1])
    [path] = folder.glob("*.snapshot")
    shutil.copy(path, folder / f"{own.key:016x}.snapshot")
    assert replica_of(store, "own", folder).state.rows.count == 1
    assert "another collection's" in caplog.text


def test_a_snapshot_from_before_a_purge_is_not_used(store, folder, saved):
    put(saved, Batch.deleting([id_of(0)], DIM))
    store.purge(saved.record.key, 2)
    assert saved.snapshot.load(store.find("c"), saved.host) is None
    assert (array_files(folder), replica_of(store, folder=folder).state.rows.count) == ({}, 9999)


def test_a_snapshot_from_another_history_of_the_database_is_not_used(sqlite_location, folder):
    with closing(sqlite_location.open()) as store:
        store.create("c", DIM, "l2", {})
    earlier = sqlite_location.path.read_bytes()
    for number in (100, 200):  # each is version 1
        sqlite_location.path.write_bytes(earlier)
        with closing(sqlite_location.open()) as store:
            write(replica_of(store), [number])
            assert contents(replica_of(store, folder=folder))[0].ids == [id_of(number)]


def test_only_a_large_change_is_saved_before_its_time(saved, monkeypatch):
    write(saved, range(10_000, 10_500))
    assert not saved.snapshot.is_due(saved.state, quiet_seconds=60)
    write(saved, range(300))
    assert saved.snapshot.is_due(saved.state, quiet_seconds=60)
    assert not saved.snapshot.is_due(saved.state, quiet_seconds=0)
    monkeypatch.setattr(memory, "STRETCH_BYTES", 100_000)
    monkeypatch.setattr(memory, "STRETCHES", 1000)
    assert saved.snapshot.is_due(saved.state, quiet_seconds=0)


def test_a_full_disk_is_left_to_sql_and_the_collection_stays_in_memory(store, folder, monkeypatch):
    write(replica_of(store), range(10_000))
    monkeypatch.setattr(array_folder.shutil, "disk_usage", lambda _: SimpleNamespace(free=10**8))
    monkeypatch.setattr(memory, "STRETCH_BYTES", 256 << 10)
    replica = replica_of(store, folder=folder)
    with pytest.raises(OSError, match="too little room"):
        replica.save(wait=True)
    assert sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) == 0
    assert contents(replica) == contents(replica_of(store))


def test_posting_lists_and_sparse_vectors_are_in_the_files_too(store, folder):
    def found(replica):
        state, texts = replica.state, {TextField(("s",), Analyser()): "w7 w300"}
        space = state.schema.spaces["sparse"]
        rankers = ByText(texts), ByVector(space, values["7"])
        return [read(state, Search(Ranking(each), 20)).hits.points.ids for each in rankers]

    properties = with_vector({}, "sparse", {"kind": "sparse", "idf": False})
    store.create("words", 0, "l2", {}, properties)
    terms, ids = (
        np.random.default_rng(0).integers(50, size=(5000, 40)) + 50 * np.arange(40),
        [*map(str, range(5000))],
    )
    values = {
        id: row.astype("<u4").tobytes() + np.sqrt(row, dtype="<f4").tobytes()
        for id, row in zip(ids, terms, strict=True)
    }
    metadata = [b'{"s":"%b"}' % b" ".join(b"w%d" % term for term in row) for row in terms]
    parts = {properties["vectors"]["sparse"]["part"]: values}
    first = replica_of(store, "words", folder)
    put(
        first,
        Batch(ids, np.zeros((0, 0), np.float32), metadata, parts=parts, lacking=frozenset(ids)),
    )
    expected = found(first)
    first.save(wait=True)
    for replica in (first, replica_of(store, "words", folder)):
        assert found(replica) == expected
        arrays = (
            replica.state.rows.log.texts.dump(5000)[0] | replica.state.indexes["sparse"].to_arrays()
        )
        assert {
            private_share(arrays[name]) < 0.2 for name in ("0_segment_0", "segment_0", "values")
        } == {True}
