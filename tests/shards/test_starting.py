"""What `--dask` needs, and what it opens."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import httpx
import yaml

from tests.shards.clusters import without_dask


def refusal_to_start(folder, *flags, env=None):
    command = [sys.executable, "-m", "orthoplex.server", "--port=0", *flags]
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (done.returncode, done.stdout) == (1, "")
    [line] = done.stderr.splitlines()
    return line


def test_the_plain_install_says_what_dask_needs(tmp_path):
    message = refusal_to_start(tmp_path, "--dask=local", env=without_dask(tmp_path))
    assert message == "orthoplex: --dask needs the extra 'dask': pip install '.[dask]'"


def test_flags_that_cannot_work_are_refused(tmp_path):
    assert "--shards needs --dask" in refusal_to_start(tmp_path, "--shards=2")
    with socket.create_server(("127.0.0.1", 0)) as own:
        flag = f"--dask=tcp://127.0.0.1:{own.getsockname()[1]}"
        assert "cannot read SQLite's file" in refusal_to_start(tmp_path, flag)


def test_a_local_cluster_is_on_loopback_and_has_no_dashboard(server, dask):
    sockets = [c for process in server.processes for c in process.net_connections("inet")]
    assert {end.ip for c in sockets for end in (c.laddr, c.raddr) if end} == {"127.0.0.1"}
    assert sum(c.status == "LISTEN" for c in sockets) == 1 + 2 + 4 * 3
    info = dask.scheduler_info()
    for node in (info, *info["workers"].values()):
        for page in ("status", "metrics", "info/main/workers.html"):
            url = f"http://127.0.0.1:{node['services']['dashboard']}/{page}"
            assert httpx.get(url, trust_env=False).status_code == 404


def test_the_compose_file_publishes_no_port_of_dasks():
    text = (Path(__file__).parents[2] / "docker-compose.yml").read_text()
    services = {name: s for name, s in yaml.safe_load(text)["services"].items() if "profiles" in s}
    assert {name: service.get("ports") for name, service in services.items()} == {
        "sharded": ["127.0.0.1:7374:7373"],
        "scheduler": None,
        "worker": None,
    }
