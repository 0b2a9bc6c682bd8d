"""The command, and the process as an operator sees it."""

import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest

from orthoplex.cli.main import main
from orthoplex.cli.server import serve
from orthoplex.server import probe
from orthoplex.server.options import Options
from tests.rest import Api, Remote, eventually, refusal
from tests.serving import Server


def parsed(*flags):
    return Options(**serve.run.make_context("serve", [*flags]).params)


@pytest.fixture
def failed_start(capsys, tmp_path):
    """Runs the command here, as it ends before it serves. Returns its complaint."""

    def start(*flags):
        handler = signal.getsignal(signal.SIGTERM)
        try:
            assert main(["serve", "--port=0", *map(str, ("--data-dir", tmp_path, *flags))]) == 1
        finally:
            signal.signal(signal.SIGTERM, handler)
        return capsys.readouterr().err

    return start


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with Server(folder, "--demo", env={"ORTHOPLEX_MAX_BODY_MIB": "1"}) as running:
        yield running


def test_a_flag_beats_its_variable_which_beats_the_default(monkeypatch):
    monkeypatch.setenv("ORTHOPLEX_PORT", "8000")
    monkeypatch.setenv("ORTHOPLEX_DEMO", "true")
    monkeypatch.setenv("ORTHOPLEX_ACCESS_LOG", "0")
    monkeypatch.setenv("ORTHOPLEX_HOST", "")
    args = parsed()
    assert (args.port, args.demo, args.access_log, args.host) == (8000, True, False, "127.0.0.1")
    args = parsed("--port", "9000", "--demo=off", "--access-log")
    assert (args.port, args.demo, args.access_log) == (9000, False, True)
    args = parsed("--stale-reads", "--demo", "off", "--log-level", "DEBUG", "--work-seconds=0")
    assert (args.stale_reads, args.demo, args.log_level) == (True, False, "debug")
    assert args.work_seconds == float("inf")


def test_a_bad_variable_is_refused(monkeypatch, capsys):
    monkeypatch.setenv("ORTHOPLEX_PORT", "70000")
    assert main(["serve"]) == 2
    assert re.search("ORTHOPLEX_PORT.* 70000 .*65535", capsys.readouterr().err)


@pytest.mark.parametrize("link", ["tcp://127.0.0.1:{}", "udp://127.0.0.1:{}", "tcp://[::1]:{}"])
def test_the_variables_of_a_service_of_our_name_are_ignored(monkeypatch, server, link):
    plain = parsed()
    with socket.create_server(("127.0.0.1", 0)) as service:
        port = str(service.getsockname()[1])
        link = link.format(port)
        kubernetes = {
            "PORT": link,
            "SERVICE_HOST": "127.0.0.1",
            "SERVICE_PORT": port,
            "SERVICE_PORT_HTTP": port,
            f"PORT_{port}_TCP": link,
            f"PORT_{port}_TCP_ADDR": "127.0.0.1",
            f"PORT_{port}_TCP_PORT": port,
            f"PORT_{port}_TCP_PROTO": "tcp",
        }
        docker = {"NAME": "/app/orthoplex", "ENV_ORTHOPLEX_HOST": "0.0.0.0"}
        for name, value in (kubernetes | docker).items():
            monkeypatch.setenv(f"ORTHOPLEX_{name}", value)
        assert parsed() == plain
        monkeypatch.setattr(probe, "PORT", server.port)  # the default, which a test cannot take
        assert probe.unreadiness() is None
    with pytest.raises(click.UsageError):
        parsed("--port", link)
    monkeypatch.setenv("ORTHOPLEX_DASK", link)
    assert parsed().dask == link


@pytest.mark.parametrize("value", ["abc", "70000", "postgres://me:secret@127.0.0.1:5432"])
def test_the_probe_explains_a_wrong_port(value):
    command = [sys.executable, "-m", "orthoplex.server.probe"]
    env = os.environ | {"ORTHOPLEX_PORT": value}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    message = "ORTHOPLEX_PORT must be the server's port, a number from 1 to 65535\n"
    assert (done.returncode, done.stderr) == (1, message)


def test_a_port_in_use_gets_a_plain_message(failed_start, server, tmp_path):
    assert failed_start("--port", server.port, "--data-dir", tmp_path / "data") == (
        f"orthoplex: port {server.port} is already in use on 127.0.0.1; "
        "choose another with --port\n"
    )
    assert not (tmp_path / "data").exists()


def test_an_unusable_data_folder_gets_a_plain_message(failed_start, tmp_path):
    (tmp_path / "file").touch()
    message = failed_start("--port", 0, "--data-dir", tmp_path / "file")
    path = tmp_path / "file" / "orthoplex.db"
    assert message == f"orthoplex: cannot open {path}: its folder cannot be made: File exists\n"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--host", "0.0.0.0"], "there is no key. Set ORTHOPLEX_API_KEY, or give --no-auth"),
        (["--read-key", "secret"], "needs a different ORTHOPLEX_API_KEY"),
        (["--read-key", "secret", "--api-key", "secret"], "needs a different ORTHOPLEX_API_KEY"),
        (["--api-key", "secret-é"], "only printable ASCII"),
        (["--tls-key", "key.pem"], "--tls-key needs --tls-cert"),
        (["--tls-cert", "missing.pem"], "from missing.pem: No such file"),
        (["--database", "mysql://me:secret@127.0.0.1/db"], "--database takes postgresql://"),
    ],
)
def test_options_that_cannot_work_are_refused_before_anything_is_made(
    failed_start, tmp_path, flags, message
):
    complaint = failed_start(*flags)
    assert message in complaint
    assert "secret" not in complaint
    assert list(tmp_path.iterdir()) == []


def test_the_demos_line_works_and_a_restart_changes_nothing(demo):
    [line] = [shlex.split(line) for line in demo.output.splitlines() if line.startswith("curl ")]
    with Api(demo) as api:
        answer = api.post(line[1], content=line[line.index("-d") + 1]).json()
        assert answer["hits"][0]["id"] == "json.dump"
        assert answer["hits"][0]["metadata"]["summary"].startswith("Serialize obj")

        docs = Remote(api, "demo")
        docs.call("delete", ids=["json.dump"])
        count = docs.info()["count"]
        demo.stop()
        assert demo.process.returncode == 0
        assert not re.search("Traceback|leaked", demo.output)
        demo.start()
        assert docs.info()["count"] == count > 2000


def test_a_body_over_the_limit_is_refused_declared_or_not(demo):
    body = b'{"id": "json.dumps"}'.ljust(1 << 20)
    with Api(demo) as api:
        assert api.post("/v1/collections/demo/query", content=body).status_code == 200
        for content in (body + b" ", iter([body, b" "])):
            response = api.post("/v1/collections/demo/query", content=content)
            assert refusal(response) == (
                413,
                "body_too_large",
                "the body is over the limit of 1 MiB",
            )


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_200_collections_give_back_memory_handles_and_files(demo):
    proc = Path(f"/proc/{demo.process.pid}")
    vectors = np.random.default_rng(0).standard_normal((32, 2048))  # 50 MiB in 200 rounds

    def usage_after(rounds):
        for _ in range(rounds):
            collection = api.create(vectors.shape[1])
            collection.put(vectors)
            collection.drop()
        memory = int((proc / "status").read_text().split("VmRSS:")[1].split()[0]) << 10
        disk = sum(path.stat().st_size for path in demo.data_dir.rglob("*"))
        return np.array([memory, len(list((proc / "fd").iterdir())), disk])

    with Api(demo) as api:
        eventually(lambda: api.get("/readyz").is_success)
        before = usage_after(20)
        usage_after(180)
        most = [20 << 20, 10, 1 << 20]  # the files of a dropped collection go in the background
        eventually(lambda: (usage_after(0) - before < most).all())
