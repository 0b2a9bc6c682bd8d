"""Real servers whose collections are in files: sharing them, and living through their faults."""

import mmap
import os
import re
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from orthoplex.database.replica import backend
from orthoplex.database.replica.backend import ALWAYS_AWAKE
from orthoplex.database.replica.snapshots.folder import SnapshotFolder
from orthoplex.storage.location import Location
from orthoplex.storage.records import Batch, Definition
from tests import reference
from tests.database.in_process import RUNTIME
from tests.disks import size_of_files
from tests.rest import Api, Remote, clustered, eventually, packed
from tests.serving import Server

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

VECTORS = clustered(9000, 512)
ONES = packed(np.ones(500))
TEXT = "x" * 2000
DATA_BYTES = VECTORS.nbytes + len(VECTORS) * len(TEXT)


def filled(api, **more):
    docs = api.create(VECTORS.shape[1], **more)
    for start in range(0, len(VECTORS), 1000):
        ids = range(start, start + 1000)
        docs.put(VECTORS[ids], ids, [{"n": id, "text": TEXT} for id in ids])
    return docs


def settled(docs):
    """Linked, and in files in every worker that is asked."""

    def is_so():
        found = [docs.info()["index"] for _ in range(8)]
        return all(
            each["linking"] is None and each["private_bytes"] < DATA_BYTES / 20 for each in found
        )

    eventually(is_so, 120, pause=0.2)


def workers_of(server):
    return [each for each in psutil.Process(server.process.pid).children() if mapped_files(each)]


def mapped_files(process):
    maps = Path(f"/proc/{process.pid}/maps").read_text()
    return set(re.findall(r" r--s .* (\S+\.arrays/\w+)$", maps, re.MULTILINE))


def check_answers(docs):
    for row in (7, 5000, 8999):
        expected = np.argsort(reference.distances(VECTORS, VECTORS[row], "l2"))[:5].tolist()
        hits = docs.call("query", vector=VECTORS[row].tolist(), k=5, exact=True)["hits"]
        assert [hit["metadata"] for hit in hits] == [{"n": n, "text": TEXT} for n in expected]


@pytest.mark.long
def test_two_workers_map_one_set_of_files_and_a_drop_deletes_them(tmp_path):
    with (
        Server(tmp_path, "--workers=2") as server,
        Api(server, headers={"Connection": "close"}) as api,
    ):
        docs = filled(api, index={"links": 0})
        docs.call("rebuild", index={}, wait=True)
        settled(docs)
        assert server.output.count("(requested)") == 1
        first, second = workers_of(server)
        eventually(lambda: mapped_files(first) == mapped_files(second))
        check_answers(docs)
        assert server.output.count(f"linked '{docs.name}'") == 1
        found = api.metrics()
        assert found["orthoplex_mapped_bytes", docs.name] > DATA_BYTES
        assert found["orthoplex_private_memory_bytes",] < found["orthoplex_resident_memory_bytes",]

        docs.drop()
        eventually(
            lambda: not workers_of(server) and not any((server.data_dir / "snapshots").iterdir())
        )


@pytest.mark.long
def test_when_the_builder_dies_another_worker_takes_over(tmp_path):
    with (
        Server(tmp_path, "--workers=2") as server,
        Api(server, headers={"Connection": "close"}) as api,
    ):
        docs = filled(api)
        eventually(lambda: docs.info()["index"]["linking"], 60)
        [lock] = server.data_dir.glob("snapshots/*/builder")
        holder = rf"FLOCK +ADVISORY +WRITE +(\d+) \S+:{lock.stat().st_ino} "
        builder = psutil.Process(int(re.search(holder, Path("/proc/locks").read_text())[1]))
        assert builder.ppid() == server.process.pid
        builder.kill()
        eventually(lambda: not builder.is_running())
        eventually(lambda: api.get("/readyz").is_success)
        settled(docs)
        assert docs.info()["index"]["linked"] > 0
        check_answers(docs)


@pytest.mark.long
def test_a_file_that_is_changed_under_a_server_is_made_again(tmp_path):
    def largest():
        return max(server.data_dir.glob("snapshots/*.arrays/*"), key=os.path.getsize)

    def overwrite(path):
        with path.open("r+b") as file:
            file.write(b"\x7f" * path.stat().st_size)

    with Server(tmp_path, "--snapshot-seconds=1") as server, Api(server) as api:
        docs = filled(api, index={"links": 0})
        for fault in (overwrite, lambda path: os.truncate(path, 100), Path.unlink):
            settled(docs)
            fault(path := largest())
            check_answers(docs)
            eventually(lambda path=path: not path.exists() and largest().stat().st_size > 8 << 20)
        assert server.output.count("has been changed") == 2

        docs.put(VECTORS[:1], ["secret name"], [{"text": "secret diary" * 20_000}])
        secret = re.compile(b"secret (name|diary)").search
        eventually(
            lambda: any(
                secret(each.read_bytes()) for each in server.data_dir.glob("snapshots/*.snapshot")
            )
        )
        docs.call("delete", ids=["secret name"])
        docs.call("rebuild", wait=True)
        assert not any(
            secret(each.read_bytes()) for each in server.data_dir.rglob("*") if each.is_file()
        )


@pytest.mark.long
def test_many_small_collections_are_loaded_only_while_in_use(tmp_path, location):
    def loaded():
        listed = api.get("/v1/collections").json()["collections"]
        assert [each["count"] for each in listed] == counts
        return {each["name"] for each in listed if each["index"]["memory_bytes"]}

    def write(name, count):
        with store.writing(store.find(name).key) as opened:
            opened.put(Batch([*map(str, range(count))], VECTORS[:count, :4], [b"{}"] * count))

    names = [f"c{number:03}" for number in range(2 * ALWAYS_AWAKE)]
    counts = [2000] + [10] * (len(names) - 1)
    with closing(location.open()) as store:
        for name, count in zip(names, counts, strict=True):
            store.create(name, 4, "l2", {})
            write(name, count)
        with Server(tmp_path, location=location) as server, Api(server) as api:
            assert loaded() == {"c000"}
            assert Remote(api, "c001").info()["index"]["memory_bytes"] > 0
            write("c002", 11)
            counts[2] = 11
            eventually(lambda: "loaded 'c002'" in server.output)
            for name in names:
                assert Remote(api, name).nearest(VECTORS[3, :4], k=1) == ["3"]
            awake = eventually(
                lambda: len(found := loaded()) <= ALWAYS_AWAKE and found, 60, pause=0.5
            )

            asleep = Remote(api, min(set(names) - awake))
            asleep.put(VECTORS[5000:5001, :4], ["new"])
            assert asleep.nearest(VECTORS[5000, :4], k=1) == ["new"]
            key = store.find(name := max(set(names) - awake)).key
            Remote(api, name).drop()
            assert not list(server.data_dir.glob(f"snapshots/{key:016x}*"))


@pytest.mark.long
@pytest.mark.parametrize("flags", [(), ("--dask=local", "--shards=1")])
def test_a_bit_that_flips_with_no_trace_is_found_before_it_is_sent(tmp_path, flags):
    def files_with(text):
        return [each for each in server.data_dir.rglob("*.arrays/*") if text in each.read_bytes()]

    metadata = [{"n": n, "text": f"<{n:0400}>"} for n in range(3000)]
    with Server(tmp_path, *flags) as server, Api(server) as api:
        docs = api.create(4, index={"links": 0})
        docs.put(VECTORS[:3000, :4], metadata=metadata)
        for n, route, body in (
            (5, "get", {"ids": [5]}),
            (6, "query", {"vector": VECTORS[6, :4].tolist(), "k": 1}),
            (7, "scroll", {"filter": {"text": metadata[7]["text"]}}),
        ):
            docs.settle()
            [path] = files_with(text := metadata[n]["text"].encode())
            with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as pages:
                quote = pages.find(text) - 1
                pages[quote] = pages[quote]  # only the first write to a page changes the times
                eventually(lambda: f"{path.name} has been changed" in server.output)  # noqa: B023
                eventually(lambda: docs.send("get", ids=[0]).is_success)
                pages[quote] ^= 1
                while (answer := docs.send(route, **body)).status_code == 503:
                    assert "shard 1 of 1 is" in answer.text  # no read waits for a shard to load
                [point] = answer.json()["hits" if route == "query" else "points"]
                assert point["metadata"] == metadata[n]
        assert server.output.count("fails its checksum") == 3


@pytest.mark.long
@pytest.mark.parametrize("part", ["metadata", "multi vector"])
def test_a_large_value_that_is_replaced_again_and_again_does_not_pile_up(tmp_path, part):
    with Server(tmp_path) as server, Api(server) as api:
        docs = api.create(None, vectors={"v": {"kind": "multi", "dim": 500}})
        docs.call("insert", points=[{"id": n, "vectors": {"v": [ONES]}} for n in range(1000)])
        for round in range(100):
            if part == "metadata":
                docs.call("metadata", ids=[0], replace={"text": f"{round:0500000}"})
            else:
                docs.call("vectors", points=[{"id": 0, "vectors": {"v": [ONES] * 250}}])

        def size():
            index = docs.info()["index"]
            return index["private_bytes"] + index["mapped_bytes"]

        eventually(lambda: size() < 10 << 20)
        eventually(lambda: size_of_files(server.data_dir, "snapshots/**/*") < 10 << 20)
        assert docs.call("count") == {"count": 1000}


def test_no_more_collections_are_loaded_than_the_limit_on_mappings_allows(tmp_path, monkeypatch):
    monkeypatch.setattr(backend, "most_mappings", lambda: 70 * backend.MAPPINGS_EACH)
    monkeypatch.setattr(backend, "SMALL_ROWS", 0)
    with closing(Location.of(None, tmp_path).open()) as store:
        with store.loading() as load:
            point = Batch(["a"], VECTORS[:1, :4], [b"{}"])
            for name in range(80):
                load.add(Definition(str(name), 4, "l2", {}, {}), 1, [point], False)
        backends = backend.LocalBackends(store, SnapshotFolder(tmp_path, 0), RUNTIME, 30)
        opened = [*map(backends.open, store.collections())]
        assert len(backends.awake) == 70
        eventually(lambda: all(each.status.loaded for each in opened))
