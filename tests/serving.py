"""A real server process on a free loopback port."""

import os
import re
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx

ORTHOPLEX = str(Path(sys.executable).with_name("orthoplex"))
PATIENCE = 60  # seconds, for a start or a stop on a busy machine
KEY, READ_KEY = "write-key-" + "0123456789" * 6, "read-key-" + "0123456789" * 3  # of `keyed_server`


def database_url(location):
    return location.url or f"sqlite:///{location.path}"


class Server:
    """`with Server(folder) as server:` runs one. It keeps its port over restarts.

    The database is in `folder / "data"` unless `data_dir` names another, as two servers on one
    database need. `flags` go to `orthoplex serve`, and `env` is added to its environment.
    `location` is another database to use.
    """

    def __init__(self, folder, *flags, data_dir=None, env=None, location=None):
        self.folder = Path(folder)
        self.data_dir = Path(data_dir or self.folder / "data")
        self.flags = flags
        self.env = env or {}
        if location:
            self.env = self.env | {"ORTHOPLEX_DATABASE": database_url(location)}
        self.scheme = "https" if "--tls-cert" in flags else "http"
        self.limits = {}  # for the next start: by resource, one value or (soft, hard)
        self.port = 0
        self.process = None
        self._log = self.folder / "server.log"

    @property
    def url(self):
        return f"{self.scheme}://127.0.0.1:{self.port}"

    @property
    def grpc_port(self):
        return int(re.search(r"gRPC API is on port (\d+)", self.output)[1])

    @property
    def output(self):
        """What the server has printed since it was last started."""
        return self._log.read_text()

    def start(self, until="/readyz"):
        """Returns once that path answers: by default, when every collection is loaded."""
        self.folder.mkdir(parents=True, exist_ok=True)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("ORTHOPLEX_")}
        command = [ORTHOPLEX, "serve", "--port", str(self.port)]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, "--data-dir", self.data_dir, *self.flags],
                cwd=self.folder,
                env=inherited | self.env,
                stdout=log,
                stderr=subprocess.STDOUT,
                preexec_fn=self._limit if self.limits else None,
            )
        try:
            self._wait_for(until)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self):
        """Sends SIGTERM, and waits for the process to end."""
        self.process.terminate()
        try:
            self.process.wait(PATIENCE)
        finally:
            self.kill()

    def kill(self):
        """As `kill -9`."""
        self.process.kill()
        self.process.wait()

    def restart(self):
        """Stops the server if it is still running, and starts it on the same data and port."""
        self.stop()
        return self.start()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.stop()

    def _limit(self):
        for kind, limit in self.limits.items():
            resource.setrlimit(kind, limit if isinstance(limit, tuple) else (limit, limit))

    def _wait_for(self, path):
        deadline = time.monotonic() + PATIENCE
        with httpx.Client(trust_env=False, timeout=PATIENCE, verify=False) as http:
            while self.process.poll() is None and time.monotonic() < deadline:
                if serving := re.search(r"serving on https?://\S+:(\d+)\s", self.output):
                    self.port = int(serving[1])
                    with suppress(httpx.TransportError):
                        if http.get(f"{self.url}{path}").is_success:
                            return
                time.sleep(0.02)
        raise RuntimeError(f"the server did not start:\n{self.output}")
