"""Backups through a server, the clients and the commands."""

import io
import json
import random
import socket
from pathlib import Path

import pytest

from orthoplex import open as open_database
from orthoplex.cli.main import main
from orthoplex.client import Client, ConflictError, InvalidRequestError, NotFoundError
from orthoplex.storage import archive
from tests.rest import eventually, refusal
from tests.server.backups.samples import fill, held
from tests.serving import KEY


def test_a_restore_goes_beside_the_live_collection_or_over_it(either, name):
    vectors, copy, alias = fill(either, name), f"{name}-copy", f"{name}-alias"
    either.change_aliases(set={alias: name})
    saved = held(either, name)
    assert either.backup("b", alias) == {name: 60}
    either.delete(name, ["é1"])
    live = held(either, name)

    with pytest.raises(ConflictError, match="nothing was restored"):
        either.restore("b")
    assert either.restore(Path("b"), as_=copy) == {copy: 60}
    assert (held(either, copy), held(either, name), held(either, alias)) == (saved, live, live)
    assert either.query(copy, vectors[1], k=1).ids == ["é1"]
    assert either.restore("b", [name], replace=True) == {name: 60}
    assert held(either, alias) == saved != live


def test_mistakes_are_named_and_leave_no_file(either, name, tmp_path):
    names = [name, f"{name}-2"]
    for each in names:
        either.create_collection(each, dim=1)
    with pytest.raises(NotFoundError, match="no collection 'absent'"):
        either.backup("b", [name, "absent"])
    with pytest.raises(ValueError, match="is empty"):
        either.backup("b", [])
    with pytest.raises(ValueError, match="s3://BUCKET/NAME"):
        either.backup("ftp://127.0.0.1/b")
    with pytest.raises(FileNotFoundError):
        either.restore("b")
    assert list(tmp_path.iterdir()) == []
    assert either.backup("b", names) == dict.fromkeys(names, 0)
    for new, message in ("new", "say which"), ("..", "cannot be"), ("a/b", "only letters"):
        with pytest.raises(InvalidRequestError, match=message):
            either.restore("b", as_=new)
    with pytest.raises(NotFoundError, match="the backup has no collection"):
        either.restore("b", "absent")


def test_a_download_is_the_file_that_the_command_writes(server, api, client, name):
    fill(client, name)
    assert main(["backup", "b", "--data-dir", str(server.data_dir), "--collection", name]) == 0
    assert api.get("/v1/backup", params={"collection": name}).content == Path("b").read_bytes()


def test_the_commands_go_through_a_server_and_every_worker_sees_it(
    keyed_server, name, monkeypatch, capsys
):
    with open_database("source") as source:
        fill(source, name)
        saved = held(source, name)
    there = ["--url", keyed_server.url]
    assert main(["backup", "b", "--data-dir", "source"]) == 0
    assert main(["restore", "b", *there]) == 1
    assert "ORTHOPLEX_API_KEY" in capsys.readouterr().err
    monkeypatch.setenv("ORTHOPLEX_API_KEY", KEY)
    with Client(keyed_server.url) as client:
        fill(client, name, seed=1)
    assert main(["restore", "b", *there, "--replace"]) == 0
    for _ in range(6):  # each connection goes to either worker
        with Client(keyed_server.url) as client:
            assert held(client, name) == saved

    assert main(["backup", "b", *there, "--collection", name]) == 1
    assert main(["backup", "b", *there, "--collection", name, "--replace"]) == 0
    assert main(["backup", "c", *there, "--data-dir", "source"]) == 2
    assert main(["restore", "b", "--data-dir", "unmade", "--as", "a b"]) == 1
    assert main(["restore", "b", "--data-dir", "source", "--as", "copy"]) == 0
    assert capsys.readouterr().out.count("60 points in 1 collection") == 3
    assert sorted(path.name for path in Path().iterdir()) == ["b", "source"]
    with open_database("source") as source:
        assert held(source, "copy") == held(source, name) == saved


def test_the_command_restores_every_released_file(capsys):
    files = sorted(Path(__file__).parents[2].glob("storage/released/*.backup"))
    for file in files:
        assert main(["restore", str(file), "--data-dir", file.stem]) == 0
    assert capsys.readouterr().out.count("Restored") == len(files) >= 3


@pytest.fixture
def unchanged(server, api, client, name):
    """A backup of a collection that has moved on since, and must stay as it is."""
    fill(client, name)
    whole = api.get("/v1/backup", params={"collection": name}).content
    client.delete(name, ["é1"])

    def state():
        names = [each.name for each in client.list_collections()]
        return names, held(client, name), client.get_collection(name).version

    before = state()
    yield whole
    assert state() == before
    assert "Traceback" not in server.output


def test_a_damaged_or_cut_file_changes_nothing(api, unchanged):
    whole, rng = unchanged, random.Random(0)
    files = [whole + b"\0", whole + whole[-9:], b"{}"]
    for at in [0, 5, 20, 30, len(whole) - 9, len(whole) - 1, *rng.sample(range(len(whole)), 10)]:
        files += whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for file in files:
        answer = api.post("/v1/restore?replace=true", content=file)
        assert refusal(answer)[:2] == (422, "invalid_backup")


def rewritten(whole, change):
    """With right checksums. `change` gets the first collection's facts, and the arrays."""
    Path("whole").write_bytes(whole)
    with archive.reading(Path("whole")) as read:
        facts, arrays = read.facts, {name: read.array(name) for name in read.names}
    saved = facts["collections"][0]
    change(saved, {name.partition("/")[2]: array for name, array in arrays.items()})
    writer = archive.ArchiveWriter((file := io.BytesIO()).write)
    for name, array in arrays.items():
        writer.add(f"{saved['definition']['name']}/{name.partition('/')[2]}", array)
    writer.facts = json.loads(json.dumps(facts))
    writer.finish()
    return file.getvalue()


@pytest.mark.parametrize(
    "change",
    [
        lambda saved, _: saved.update(batches=10**9),
        lambda saved, _: saved.update(version="1"),
        lambda saved, _: saved.update(version=2**63),
        lambda saved, _: saved.update(aliases=["a/b"]),
        lambda saved, _: saved["definition"].update(name="a b"),
        lambda saved, _: saved["definition"].update(dim=5),
        lambda saved, _: saved["definition"].update(metric="none"),
        lambda saved, _: saved["definition"].update(properties={"vectors": 1}),
        lambda _, arrays: arrays["0/metadata"].fill(32),
    ],
)
def test_a_file_that_another_program_made_wrongly_changes_nothing(api, unchanged, change):
    assert rewritten(unchanged, lambda *_: None) == unchanged
    answer = api.post("/v1/restore?replace=true", content=rewritten(unchanged, change))
    assert refusal(answer)[:2] == (422, "invalid_backup")


def begun(server, size, start):
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=60)
    head = b"POST /v1/restore?replace=true HTTP/1.1\r\nhost: localhost\r\ncontent-length: %d"
    connection.sendall(head % size + b"\r\n\r\n" + start)
    return connection


def test_an_upload_that_stops_changes_nothing_though_the_file_in_it_is_whole(
    server, api, unchanged
):
    left = "orthoplex_request_duration_seconds_count", "POST", "/v1/restore", "499"
    before = api.metrics().get(left, 0)
    begun(server, len(unchanged) + 1, unchanged).close()
    eventually(lambda: api.metrics().get(left, 0) > before)


def test_an_upload_of_no_use_is_refused_before_it_has_arrived(server, unchanged):
    for size, start, status in (10**17, b"", b"413"), (10**6, b"PK\3\4", b"422"):
        with begun(server, size, start) as connection:
            assert connection.recv(100).split()[1] == status


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("replace=maybe", "replace must be a valid boolean"),
        ("colection=a", "the URL has the unknown field 'colection'"),
        ("as=a&as=b", "the option 'as' twice"),
        ("as=", "as must have at least 1"),
    ],
)
def test_a_wrong_option_is_named(api, unchanged, query, message):
    assert message in refusal(api.post(f"/v1/restore?{query}", content=unchanged))[2]
