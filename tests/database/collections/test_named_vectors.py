"""Named vectors, text indexes and aliases reach other processes, snapshots and backups."""

import shutil
import subprocess

import pytest

from tests.database.documents import Documents
from tests.rest import Api, Remote, refusal
from tests.serving import ORTHOPLEX, Server, database_url


@pytest.mark.long
def test_they_come_back_from_a_snapshot_from_sql_and_from_a_backup(tmp_path, location):
    def run(*arguments):
        subprocess.run([ORTHOPLEX, *map(str, arguments)], check=True)

    with Server(tmp_path, location=location) as server, Api(server) as api:
        docs = Documents(api).write()
        name, remote = docs.remote.name, docs.remote
        api.put(f"{remote.path}/vectors/gone", json={"kind": "sparse"}).raise_for_status()
        api.post("/v1/aliases", json={"set": {"live": name}}).raise_for_status()
        without_text = remote.info()["index"]["memory_bytes"]
        remote.call("query", text={"body": "w1"})
        text_bytes = remote.info()["index"]["memory_bytes"] - without_text

        server.restart()
        info = remote.info()
        assert "from its snapshot" in server.output
        remote.call("query", text={"body": "w1"})
        assert text_bytes > 0
        assert remote.info()["index"]["memory_bytes"] == info["index"]["memory_bytes"]

        api.delete(f"{remote.path}/vectors/gone").raise_for_status()
        docs.write(1)
        server.kill()
        server.start()
        assert "from its snapshot" in server.output
        docs.check(Remote(api, "live"))

        server.stop()
        shutil.rmtree(server.data_dir / "snapshots")
        server.start()
        docs.check(remote)
    run("backup", tmp_path / "all.backup", "--database", database_url(location))
    run("restore", tmp_path / "all.backup", "--data-dir", tmp_path / "restored")
    with Server(tmp_path, data_dir=tmp_path / "restored") as server, Api(server) as api:
        docs.check(Remote(api, "live"))


@pytest.mark.long
def test_every_worker_sees_a_change_at_once_and_a_replica_by_its_version(tmp_path, location):
    fresh = {"headers": {"Connection": "close"}}  # so that requests go to either worker
    with (
        Server(tmp_path, "--workers", "2", location=location) as server,
        Server(tmp_path / "replica", location=location) as replica,
        Api(server, **fresh) as api,
        Api(replica) as other,
    ):
        docs, empty = Documents(api).write(2), api.create(1)
        remote, far = docs.remote, Remote(other, docs.remote.name)
        docs.check(far, min_version=docs.version)
        id = min(docs.vectors)
        for dim in range(1, 7):
            api.put(f"{remote.path}/vectors/new", json={"dim": dim}).raise_for_status()
            point = {"id": id, "vectors": {"new": [1] * dim}}
            version = remote.call("vectors", points=[point])["version"]
            assert far.nearest([1] * dim, using="new", min_version=version) == [id]
            assert remote.nearest([1] * dim, using="new") == [id]
            api.delete(f"{remote.path}/vectors/new").raise_for_status()
            assert refusal(remote.send("query", vector=[1], using="new"))[1] == "unknown_vector"

            target = remote if dim % 2 else empty
            api.post("/v1/aliases", json={"set": {"live": target.name}}).raise_for_status()
            assert {Remote(api, "live").info()["name"] for _ in range(4)} == {target.name}
        docs.write(1).check(remote)
        docs.check(far, min_version=docs.version)
