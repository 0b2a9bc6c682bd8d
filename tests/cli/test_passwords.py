"""A password that is given in the wrong place is never printed, logged or made a file's name."""

import logging
import os
import re
import subprocess
import traceback

import pytest

from orthoplex.cli.main import COMMANDS
from orthoplex.client import AsyncClient, Client
from tests.serving import ORTHOPLEX

# Each piece of each password is a word that `assert_kept` looks for. Nothing connects to these.
STRINGS = [
    "postgres://me:hush@127.0.0.1/db",
    "postgresql+psycopg://me:hush@mum/%zz?#'\" é\n\\quiet@127.0.0.1:5432/db",
    "postgres:/me:hush@127.0.0.1/db",
    "postgres://127.0.0.1/db?user=me&password=hush@mum",
    "host=127.0.0.1 password = 'hush mum' dbname=db",
    "password=hush",
]
each_string = pytest.mark.parametrize("secret", STRINGS)


def assert_kept(text):
    assert not re.search("hush|mum|quiet", text), text


@pytest.fixture
def refused(orthoplex, tmp_path, monkeypatch):
    """Runs a command that must fail, make no file and show no password. Returns its last line."""
    # If a guard gave way, `serve` would fail here, and not look the value up as a host or serve.
    monkeypatch.setattr("orthoplex.server.startup.serve", lambda _: pytest.fail("it would serve"))

    def run(*words):
        outcome = orthoplex(*words)
        assert_kept(outcome.out + outcome.err)
        assert (outcome.status in (1, 2), list(tmp_path.iterdir())) == (True, []), words
        return outcome.err.splitlines()[-1]

    return run


@pytest.mark.parametrize("secret", [*STRINGS, "me:hush@127.0.0.1/db", "s3://bucket/a.jsonl"])
@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("ingest --collection a", "--url"),
        ("ingest - --collection a --rejects", "--url"),
        ("export --collection a --format jsonl", "--url"),
        ("evaluate --collection a --queries", "--url"),
        ("count --collection a --data-dir", "--database"),
        ("backup", "--database"),
        ("restore", "--database"),
        ("restore a.backup --data-dir", "--database"),
        ("serve --data-dir", "--database"),
        ("serve --tls-cert", "--database"),
    ],
)
def test_a_url_in_place_of_a_path_names_the_right_flag(refused, command, flag, secret):
    if command in ("backup", "restore"):  # which do take s3://
        secret = secret.replace("s3://", "ftp://")
    message = refused(*command.split(), secret)
    assert "takes the path of a" in message
    assert f"with {flag}" in message


@pytest.mark.long
@each_string
@pytest.mark.parametrize("command", COMMANDS)
def test_no_flag_or_variable_shows_it(orthoplex, refused, monkeypatch, command, secret):
    usage = orthoplex(command, "--help").out
    theirs = {"--database", "--url", "--api-key", "--read-key"}  # where secrets belong
    flags = set(re.findall(r"^  (?:-\w.*?, )?(--[a-z-]+)", usage, re.M)) - theirs
    assert len(flags) > 2
    for flag in flags:
        assert f"{flag}" in refused(command, f"{flag}={secret}")
    variables = re.findall(r"ORTHOPLEX_\w+", usage) if command == "serve" else []
    for variable in variables:
        if not variable.endswith(("_DATABASE", "_KEY")) or "TLS" in variable:
            with monkeypatch.context() as patch:
                patch.setenv(variable, secret)
                assert variable in refused(command)


@each_string
def test_wrong_usage_does_not_repeat_it(refused, secret):
    assert "No such command" in refused(secret)
    assert "unrecognized arguments" in refused("collections", secret)
    assert "--databse" in refused("collections", f"--databse={secret}")
    assert "--databse" in refused("collections", "--databse", *secret.split(" "))
    assert "--filter" in refused("query", "--filter", f'{{"dsn": "{secret}')


def test_the_rest_of_an_unquoted_password_is_not_shown(refused):
    assert "unrecognized" in refused("backup", "a", "--database", "postgres://me:hush", "mum@a/db")
    assert "***" in refused("collections", "--database", "postgres://me:hush", "--mum@a/db")


def test_sqlite_takes_no_password_for_its_files_name(refused):
    assert "only a path" in refused("serve", "--database", "sqlite:///a.db?password=hush")


@pytest.mark.parametrize("flags", [["--data-dir", STRINGS[0]], [STRINGS[0]], [f"--d={STRINGS[0]}"]])
def test_the_installed_command_keeps_it_too(tmp_path, flags):
    command = [ORTHOPLEX, "serve", "--port=0", *flags]
    done = subprocess.run(command, capture_output=True, text=True, timeout=20)
    assert_kept(done.stdout + done.stderr)
    assert (done.returncode, os.listdir(tmp_path)) == (2, [])


@pytest.mark.parametrize(
    "url",
    [
        *STRINGS,
        "http://me:hush",
        "http://me:hush/mum@127.0.0.1",
        "http://me:12/hush@127.0.0.1",
        "http://me:12#hush@127.0.0.1",
        "http://me:hush@mum?quiet@127.0.0.1",
        "http://127.0.0.1/?password=hush",
    ],
)
def test_a_client_refuses_a_url_whose_password_it_could_show(refused, monkeypatch, url):
    for kind in (Client, AsyncClient):
        with pytest.raises(ValueError, match="the server's URL") as raised:
            kind(url)
        assert_kept("".join(traceback.format_exception(raised.value)))
    assert "the server's URL" in refused("collections", "--url", url)
    monkeypatch.setenv("ORTHOPLEX_URL", url)
    assert "the server's URL" in refused("collections")


def test_a_proxys_password_is_not_logged(server, caplog):
    caplog.set_level(logging.DEBUG, "orthoplex.client")  # an earlier test may have set its parent's
    caplog.set_level(logging.DEBUG)
    with Client(server.url.replace("//", "//me:hush%2F@mum@")) as client:
        client.health()
    assert f"{server.url}/healthz" in caplog.text
    assert_kept(caplog.text)


def test_names_and_data_that_only_resemble_a_secret_still_work(orthoplex, client, name):
    id, dsn = "https://example.com:8080/@me?password=1", STRINGS[0]
    client.create_collection(name, 1)
    client.insert(name, [id, "me:a@b"], [[1], [2]], [{}, {"dsn": dsn}])
    flags = ("--collection", name, "--json")
    found = orthoplex("query", "--id", id, "--filter", f'{{"dsn": "{dsn}"}}', *flags).json
    assert [hit["id"] for hit in found["hits"]] == ["me:a@b"]
    for file in ("2026-01-01T10:00@2x.jsonl", "./password=1.jsonl", "./me:a@b.jsonl"):
        assert orthoplex("export", file, *flags).json["written"] == 2
