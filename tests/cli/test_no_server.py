"""Commands that are given --data-dir or --database in place of a server."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from orthoplex import open as open_database
from orthoplex.client import NotFoundError
from tests.rest import eventually
from tests.serving import ORTHOPLEX, PATIENCE, database_url

VECTORS = np.random.default_rng(4).normal(size=(3000, 8)).astype(np.float32)
HERE = ("--collection", "c", "--data-dir", "db")
NEED_A_DATABASE = [
    "collections",
    "alias --set a b",
    "export a.jsonl --collection c",
    *(
        f"{words} --collection c"
        for words in ("query --id 1", "count", "get --id 1", "duplicates --radius 1", "evaluate")
    ),
    *(f"{words} --collection c" for words in ("delete --id 1 -y", "drop -y", "rebuild")),
]


@pytest.fixture
def loaded(orthoplex):
    np.save("a.npy", VECTORS)
    assert orthoplex("ingest", "a.npy", *HERE, "--json").json["count"] == len(VECTORS)


def test_a_file_is_loaded_with_no_json_and_no_server(orthoplex, monkeypatch):
    monkeypatch.setattr("httpx.Client.send", None)
    monkeypatch.setattr("pybase64.b64encode", None)
    monkeypatch.setattr("pybase64.b64encode_as_string", None)
    np.save("a.npy", VECTORS)
    assert orthoplex("ingest", "a.npy", *HERE, "--batch-size", 700).status == 0
    with open_database("db") as db:
        assert np.array_equal(db.get("c", range(len(VECTORS))).vectors, VECTORS)


@pytest.mark.parametrize("words", NEED_A_DATABASE)
def test_only_ingest_makes_a_database(orthoplex, words):
    done = orthoplex(*words.split(), "--data-dir", "db")
    assert (done.status, os.listdir()) == (1, [])
    assert (
        done.err == f"orthoplex: cannot open {Path.cwd()}/db/orthoplex.db: there is no such file\n"
    )


def test_a_database_is_named_by_its_url(orthoplex, location):
    there = ("--collection", "c", "--database", database_url(location))
    for _ in range(2):
        assert f"cannot open {location}" in orthoplex("count", *there).err
    np.save("a.npy", VECTORS[:5])
    assert orthoplex("ingest", "a.npy", *there).status == 0
    assert orthoplex("count", *there).out == "5\n"
    assert not Path("orthoplex-data").exists()


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--data-dir", "db", "--url", "http://127.0.0.1:1"], 2, "--url cannot go with --data-dir"),
        (["--database", "sqlite:///a", "--url", "http://127.0.0.1:1"], 2, "with --database"),
        (["--data-dir", ""], 2, "no empty value"),
        (["--database", ""], 2, "no empty value"),
        (["--database", "db"], 1, "--database takes postgresql://"),
    ],
)
def test_a_place_that_is_unclear_is_refused(orthoplex, words, status, message):
    np.save("a.npy", VECTORS[:5])
    done = orthoplex("ingest", "a.npy", "--collection", "c", *words)
    assert (done.status, message in done.err, os.listdir()) == (status, True, ["a.npy"])


def test_the_servers_variables_do_not_turn_a_command_away(orthoplex, client, name, monkeypatch):
    monkeypatch.setenv("ORTHOPLEX_DATA_DIR", "db")
    monkeypatch.setenv("ORTHOPLEX_DATABASE", "sqlite:///a.db")
    client.create_collection(name, 1)
    assert (orthoplex("count", "--collection", name).out, os.listdir()) == ("0\n", [])


def test_a_collection_is_described_with_its_index_loaded(orthoplex, loaded):
    index = orthoplex("collections", *HERE, "--json").json["index"]
    assert (index["state"], index["memory_bytes"] > VECTORS.nbytes) == ("ready", True)


def test_query_and_evaluate_use_the_folder(orthoplex, loaded):
    hits = orthoplex("query", *HERE, "--vector", VECTORS[7].tolist(), "--json").json["hits"]
    assert hits[0]["id"] == "7"
    [found] = orthoplex("evaluate", *HERE, "--recall", 1, "--json").json["evaluations"]
    assert found["recall"] == 1


@pytest.mark.parametrize("flags", [[], ["--no-wait"]])
def test_a_rebuild_is_done_when_the_command_ends(orthoplex, loaded, flags):
    done = orthoplex("rebuild", *HERE, "--index", '{"tables": 5}', "--json", *flags)
    assert ("the command waits" in done.err) == bool(flags)
    assert (done.json["index"]["state"], done.json["index"]["settings"]["tables"]) == ("ready", 5)
    with open_database("db") as db:
        assert db.count("c") == len(VECTORS)
        assert db.get_collection("c").index.settings["tables"] == 5


def test_after_ctrl_c_the_same_command_loads_only_the_rest(orthoplex):
    def has_begun():
        with suppress(NotFoundError):
            return db.count("c") >= 20

    np.save("a.npy", VECTORS)
    command = [ORTHOPLEX, "ingest", "a.npy", *HERE, "--batch-size", "1"]
    with open_database("db") as db:
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                eventually(has_begun)
                process.send_signal(signal.SIGINT)
                message = process.communicate(timeout=PATIENCE)[1]
            finally:
                process.kill()
        assert process.returncode == 130
        assert message.endswith("The same command finishes the job, with no duplicates.\n")
        assert "Resuming" in orthoplex("ingest", "a.npy", *HERE).err
        assert np.array_equal(db.get("c", range(len(VECTORS))).vectors, VECTORS)
