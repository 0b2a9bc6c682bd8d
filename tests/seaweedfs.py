"""A real S3 server, with every port on loopback."""

import json
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
from obstore.exceptions import BaseError
from obstore.store import S3Store

from tests.postgres import free_port
from tests.programs import program
from tests.rest import eventually
from tests.serving import PATIENCE

BUCKET, ACCESS_KEY, SECRET_KEY = "backups", "tester", "secret-of-the-tester"


@contextmanager
def s3_server():
    """Yields the variables that lead to it, and its bucket.

    The keys must always be given: without them obstore would ask a cloud's metadata address.
    """
    weed = program("weed", f"{tempfile.gettempdir()}/orthoplex-seaweedfs/bin/weed")
    names = [f"{s}.port{of}" for s in ("master", "volume", "filer", "s3") for of in ("", ".grpc")]
    ports = dict(zip(names, _distinct_ports(len(names)), strict=True))
    credentials = [{"accessKey": ACCESS_KEY, "secretKey": SECRET_KEY}]
    identity = {"name": "tester", "credentials": credentials, "actions": ["Admin"]}
    with tempfile.TemporaryDirectory(prefix="weed-") as folder:
        Path(folder, "s3.json").write_text(json.dumps({"identities": [identity]}))
        settings = ports | {
            "dir": folder,
            "ip": "127.0.0.1",
            "ip.bind": "127.0.0.1",
            "master.telemetry": "false",
            "master.peers": "none",
            "volume.minFreeSpace": "10MiB",
            "filer.localSocket": f"{folder}/filer.sock",
            "s3.localSocket": f"{folder}/s3.sock",
            "s3.config": f"{folder}/s3.json",
            "s3.port.iceberg": 0,
        }
        command = [weed, "-logtostderr", "server", "-s3"]
        command += [f"-{name}={value}" for name, value in settings.items()]
        endpoint = f"http://127.0.0.1:{ports['s3.port']}"
        bucket = S3Store(
            BUCKET,
            endpoint=endpoint,
            access_key_id=ACCESS_KEY,
            secret_access_key=SECRET_KEY,
            client_options={"allow_http": True},
            retry_config={"max_retries": 0},
        )

        def takes_an_object():
            assert process.poll() is None, Path(folder, "log").read_text()
            with suppress(httpx.TransportError, BaseError, FileNotFoundError):
                filer = f"http://127.0.0.1:{ports['filer.port']}"
                httpx.post(f"{filer}/buckets/{BUCKET}/", trust_env=False)
                return bucket.put("ready", b"1")

        with (
            Path(folder, "log").open("wb") as log,
            subprocess.Popen(command, cwd=folder, env={"HOME": folder}, stderr=log) as process,
        ):
            try:
                eventually(takes_an_object, PATIENCE, pause=0.2)
                variables = {
                    "AWS_ENDPOINT_URL": endpoint,
                    "AWS_ACCESS_KEY_ID": ACCESS_KEY,
                    "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
                    "AWS_REGION": "us-east-1",
                    "no_proxy": "127.0.0.1",
                    "NO_PROXY": "127.0.0.1",
                }
                yield variables, bucket
            finally:
                process.kill()
                for port in ports.values():  # it has no setting for where these go
                    for socket in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                        socket.unlink()


def _distinct_ports(count):
    ports = set()
    while len(ports) < count:
        ports.add(free_port())
    return ports
