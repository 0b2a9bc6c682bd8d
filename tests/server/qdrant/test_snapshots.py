import hashlib
import io
import socket
import tarfile

import pytest
from qdrant_client import models
from qdrant_client.http.exceptions import UnexpectedResponse


def points(client, name):
    return client.scroll(name, limit=100, with_vectors=True)[0]


@pytest.fixture
def filled(client, name):
    dense = {"a": models.VectorParams(size=2, distance="Dot")}
    client.create_collection(name, dense, {"s": models.SparseVectorParams()}, metadata={"k": 1})
    client.create_payload_index(name, "n", "integer")
    sparse = models.SparseVector(indices=[3], values=[1.0])
    made = [
        models.PointStruct(id=i, vector={"a": [i, 1.0], "s": sparse}, payload={"n": i})
        for i in range(20)
    ]
    client.upsert(name, made)
    return name


def upload(client, name, content, **options):
    return client.http.snapshots_api.recover_from_uploaded_snapshot(
        name, snapshot=io.BytesIO(content), wait=True, priority="snapshot", **options
    ).result


def test_a_snapshots_life(client, http, filled):
    saved, info = points(client, filled), client.get_collection(filled)
    assert client.list_snapshots(filled) == []
    made = [client.create_snapshot(filled) for _ in range(2)]
    assert client.list_snapshots(filled) == sorted(made, key=lambda each: each.name)
    first, path = made[0], f"/collections/{filled}/snapshots/{made[0].name}"
    file = http.get(path).content
    assert (len(file), hashlib.sha256(file).hexdigest()) == (first.size, first.checksum)

    client.delete_collection(filled)
    assert upload(client, filled, file, checksum=first.checksum)
    assert (points(client, filled), client.get_collection(filled)) == (saved, info)
    assert client.delete_snapshot(filled, first.name)
    assert client.list_snapshots(filled) == made[1:]
    assert (http.get(path).status_code, http.delete(path).status_code) == (404, 404)
    assert http.post("/v1/restore?replace=true", content=file).is_success


def test_it_recovers_from_its_own_by_any_usual_location(client, server, filled):
    alias = models.CreateAlias(collection_name=filled, alias_name=f"{filled}-alias")
    client.update_collection_aliases([models.CreateAliasOperation(create_alias=alias)])
    saved, snapshot = points(client, filled), client.create_snapshot(alias.alias_name).name
    url = f"{server.url}/collections/{filled}/snapshots/{snapshot}"
    for location in snapshot, url, f"file:///qdrant/snapshots/{filled}/{snapshot}":
        client.delete(filled, [1, 2])
        assert client.recover_snapshot(filled, location)
        assert points(client, alias.alias_name) == saved

    client.delete(filled, [1, 2])
    assert client.recover_snapshot(f"{filled}-copy", url)
    assert len(points(client, alias.alias_name)) == 18
    with pytest.raises(UnexpectedResponse, match="is an alias"):
        client.recover_snapshot(alias.alias_name, url)
    client.delete_collection(filled)
    assert [each.name for each in client.list_snapshots(filled)] == [snapshot]
    assert client.recover_snapshot(filled, url)
    assert points(client, filled) == points(client, f"{filled}-copy") == saved


def test_a_full_snapshot_has_every_collection(client, http, filled):
    client.create_collection(f"{filled}-other", {})
    saved, made = points(client, filled), client.create_full_snapshot()
    assert made in client.list_full_snapshots()
    file = http.get(f"/snapshots/{made.name}").content
    client.delete(filled, [1])
    client.delete_collection(f"{filled}-other")
    assert upload(client, filled, file)
    assert (points(client, filled), client.collection_exists(f"{filled}-other")) == (saved, False)
    assert client.delete_full_snapshot(made.name)
    assert made not in client.list_full_snapshots()


def test_it_fetches_no_url_and_opens_no_path(client, http, server, filled, tmp_path):
    snapshot = client.create_snapshot(filled).name
    copy = tmp_path / snapshot
    copy.write_bytes(http.get(f"/collections/{filled}/snapshots/{snapshot}").content)
    client.delete(filled, [1])
    with socket.create_server(("127.0.0.1", 0)) as listener:
        elsewhere = f"http://127.0.0.1:{listener.getsockname()[1]}"
        for location in (
            *(str(copy), copy.as_uri(), f"{elsewhere}/{snapshot}"),
            *(f"{elsewhere}/collections/a/snapshots/b", f"file:///snapshots/../{snapshot}"),
        ):
            body = {"location": location}
            answer = http.put(f"/collections/{filled}/snapshots/recover", json=body)
            assert answer.status_code in (400, 404)
            assert "fetches no URL and opens no path" in answer.text
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    for path in (
        *("/collections/%2E%2E/snapshots/orthoplex.db", "/snapshots/..%2F..%2Forthoplex.db"),
        *("/snapshots/%00", f"/collections/{filled}/snapshots/{snapshot}.checksum"),
    ):
        assert (http.get(path).status_code, http.delete(path).status_code) == (404, 404)
    assert len(points(client, filled)) == 19


def test_a_wrong_upload_is_named_and_changes_nothing(client, http, filled):
    whole = http.get("/v1/backup", params={"collection": filled}).content
    client.delete(filled, [1])
    with tarfile.open(fileobj=(of_qdrant := io.BytesIO()), mode="w") as tar:
        tar.addfile(tarfile.TarInfo("config.json"))
    form = {"content-type": "multipart/form-data; boundary=b"}
    for name, request, message in [
        (filled, {"files": {"snapshot": of_qdrant.getvalue()}}, "QdrantClient.migrate"),
        (filled, {"files": {"snapshot": whole[:-1]}}, "cut short"),
        (filled, {"files": {"other": whole}}, "the field 'snapshot'"),
        (filled, {"files": {"snapshot": whole}, "params": {"checksum": "0"}}, "checksum mismatch"),
        (filled, {"files": {"snapshot": whole}, "params": {"x": "0"}}, "unknown option 'x'"),
        (filled, {"content": b"--b\r\n?\0:\r\n", "headers": form}, "the form cannot be read"),
        ("a b", {"files": {"snapshot": whole}}, "name may hold only letters"),
    ]:
        answer = http.post(f"/collections/{name}/snapshots/upload", **request)
        assert (answer.status_code, message in answer.text) == (400, True), answer.text
    assert len(points(client, filled)) == 19


def test_a_missing_collection_has_no_snapshots(http, name):
    for method in "GET", "POST":
        answer = http.request(method, f"/collections/{name}/snapshots")
        assert (answer.status_code, "doesn't exist" in answer.text) == (404, True)
