"""Backups in a real S3 server."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from orthoplex import open as open_database
from orthoplex.cli.main import main
from orthoplex.storage.places import place_of
from tests.postgres import free_port
from tests.rest import Api, eventually
from tests.seaweedfs import BUCKET, SECRET_KEY, s3_server
from tests.server.backups.samples import AGE, fill, held
from tests.serving import Server

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def running():
    with s3_server() as found:
        yield found


@pytest.fixture(autouse=True)
def bucket(running, monkeypatch):
    """Every test has keys and an endpoint on loopback, and none of the user's."""
    variables, bucket = running
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    return bucket


def keys(bucket, prefix):
    return sorted(each["path"] for each in bucket.list(prefix).collect())


def test_the_commands_move_a_backup_of_several_parts(server, client, name, bucket, capsys):
    with open_database("source") as source:
        fill(source, name, padding=600_000)
        saved = held(source, name)
    first, second = (f"s3://{BUCKET}/a folder/é {n}.backup" for n in (1, 2))
    assert main(["backup", first, "--data-dir", "source"]) == 0
    assert main(["backup", "file", "--data-dir", "source"]) == 0
    assert bucket.get("a folder/é 1.backup").bytes() == Path("file").read_bytes()
    assert main(["backup", first, "--data-dir", "source"]) == 1
    assert "exists; --replace" in capsys.readouterr().err

    assert main(["restore", first, "--url", server.url]) == 0
    assert main(["backup", second, "--url", server.url, "--collection", name]) == 0
    assert main(["restore", second, "--data-dir", "target", "--as", "copy"]) == 0
    client.drop_collection(name)
    with open_database("target") as target:
        assert held(target, "copy") == saved


def test_each_client_takes_an_s3_url(either, name):
    fill(either, name)
    url = f"s3://{BUCKET}/{name}"
    assert either.backup(url, name) == {name: 60}
    either.restore(url, as_=f"{name}-copy")
    assert held(either, f"{name}-copy") == held(either, name)
    with pytest.raises(FileNotFoundError, match="No such object"):
        either.restore(f"{url}-absent")


def test_a_backup_that_fails_leaves_the_old_object(bucket):
    def pieces():
        yield bytes(40 << 20)
        raise ZeroDivisionError

    place = place_of(f"s3://{BUCKET}/kept")
    place.write([b"old"])
    with pytest.raises(ZeroDivisionError):
        place.write(pieces())
    assert bucket.get("kept").bytes() == b"old"


@pytest.mark.parametrize(
    ("words", "variable", "message"),
    [
        (f"restore s3://{BUCKET}/absent", {}, "No such object"),
        (f"restore s3://{BUCKET}/ready", {}, "not a backup of Orthoplex"),
        (f"backup s3://{BUCKET}/folder/", {}, "add the file's name"),
        (f"backup s3://{BUCKET}/a/../b", {}, "a/../b"),
        (f"backup s3://{BUCKET}/new --collection absent", {}, "no collection 'absent'"),
        (f"backup s3://{BUCKET}/new", {"AWS_SECRET_ACCESS_KEY": "wrong"}, "403"),
        (f"backup s3://{BUCKET}/new", {"AWS_ENDPOINT_URL": "http://127.0.0.1:{}"}, "127.0.0.1"),
        (f"backup s3://{BUCKET}/new", {"AWS_ENDPOINT_URL": "127.0.0.1:{}"}, "AWS_ENDPOINT_URL"),
        (f"backup s3://{BUCKET}/new", {"AWS_ACCESS_KEY_ID": "tester\n"}, "line break"),
    ],
)
def test_a_mistake_is_named_in_one_line(bucket, monkeypatch, capsys, words, variable, message):
    open_database("data").close()
    for name, value in variable.items():
        monkeypatch.setenv(name, value.format(free_port()))
    assert main([*words.split(), "--data-dir", "data"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert (message in line, SECRET_KEY in line) == (True, False), line
    assert keys(bucket, "new") == []


def test_a_missing_extra_is_named():
    script = (
        "import sys; sys.modules['obstore'] = None; from orthoplex.cli.main import main; main()"
    )
    for words in ["backup"], ["serve", "--port=0", "--backup-to"]:
        command = [sys.executable, "-c", script, *words, f"s3://{BUCKET}/new"]
        assert (
            "pip install '.[s3]'" in subprocess.run(command, capture_output=True, text=True).stderr
        )


def test_a_schedule_keeps_the_newest(tmp_path, bucket):
    bucket.put("nightly/mine.backup", b"mine")
    with open_database("data") as source:
        fill(source, "c")
        saved = held(source, "c")
    flags = f"--backup-to=s3://{BUCKET}/nightly/", "--backup-hours=0.0003", "--backup-keep=2"
    with Server(tmp_path, *flags) as server, Api(server) as api:
        first = eventually(lambda: keys(bucket, "nightly")[1:])[0]
        eventually(lambda: first not in keys(bucket, "nightly"))
        assert api.metrics()[AGE] < 600
    mine, *made = keys(bucket, "nightly")
    assert (mine, len(made) in (2, 3)) == ("nightly/mine.backup", True)
    assert "ERROR" not in server.output
    with open_database(":memory:") as target:
        target.restore(f"s3://{BUCKET}/{made[-1]}")
        assert held(target, "c") == saved
