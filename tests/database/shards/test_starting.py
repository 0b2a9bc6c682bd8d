"""What `--dask` needs, and what it opens."""

import os
import socket
import subprocess
from pathlib import Path

import httpx
import pytest
import trustme
import yaml

from tests.database.shards.clusters import without_dask
from tests.serving import ORTHOPLEX, Server

TLS = "DASK_DISTRIBUTED__COMM__TLS__"


def refusal_to_start(folder, *flags, env=None):
    command = [ORTHOPLEX, "serve", "--port=0", *flags]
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


@pytest.mark.long
@pytest.mark.parametrize(
    ("address", "env", "fix"),
    [
        ("tls://{}", {}, f"needs certificates; name their PEM files in {TLS}CA_FILE"),
        ("wss://{}", {}, "needs certificates"),
        ("tls://{}", {f"{TLS}CA_FILE": "no.pem", f"{TLS}CLIENT__CERT": "no.pem"}, "cannot load"),
        ("tcp://{}", {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}, "give --dask tls://"),
        ("http://{}", {}, "--dask takes 'local', or"),
        ("ucx://{}", {}, "--dask takes 'local', or"),
        ("inproc://{}", {}, "--dask takes 'local', or"),
        ("tcp://127.0.0.1:port", {}, "--dask takes 'local', or"),
        ("tcp://127.0.0.1:0", {}, "is not from 1 to 65535"),
    ],
)
def test_an_unusable_address_gets_one_line_with_the_fix(
    tmp_path, postgres_location, address, env, fix
):
    with socket.create_server(("127.0.0.1", 0)) as own:
        flag = "--dask=" + address.format(f"127.0.0.1:{own.getsockname()[1]}")
        env = env | {"ORTHOPLEX_DATABASE": postgres_location.url}
        assert fix in refusal_to_start(tmp_path, flag, env=env)


@pytest.mark.long
def test_the_variables_that_the_message_names_join_a_cluster_with_tls(tmp_path, postgres_location):
    from distributed import LocalCluster, Security

    authority, ca, pem = trustme.CA(), str(tmp_path / "ca.pem"), str(tmp_path / "both.pem")
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    roles = {f"tls_{role}_cert": pem for role in ("client", "scheduler", "worker")}
    env = {f"{TLS}CA_FILE": ca, f"{TLS}CLIENT__CERT": pem, f"{TLS}CLIENT__KEY": pem}
    with LocalCluster(
        n_workers=1,
        host="127.0.0.1",
        protocol="tls://",
        security=Security(require_encryption=True, tls_ca_file=ca, **roles),
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path,
    ) as cluster:
        flags = (f"--dask={cluster.scheduler_address}", "--shards=1")
        with Server(tmp_path, *flags, env=env, location=postgres_location) as front:
            assert (
                "Dask cluster tls://127.0.0.1" in front.output
            )  # and it is ready: the shard answers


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
    text = (Path(__file__).parents[3] / "docker-compose.yml").read_text()
    services = {name: s for name, s in yaml.safe_load(text)["services"].items() if "profiles" in s}
    assert {name: service.get("ports") for name, service in services.items()} == {
        "sharded": ["127.0.0.1:7374:7373"],
        "scheduler": None,
        "worker": None,
    }
