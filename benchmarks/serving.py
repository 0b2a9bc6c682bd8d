"""Server processes for the benchmarks, on loopback."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

PATIENCE = 600  # seconds for a start
COMMAND = str(Path(sys.executable).with_name("orthoplex"))


@dataclass(frozen=True)
class Running:
    port: int
    process: "subprocess.Popen[bytes]"

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def cpu_seconds(self) -> float:
        """Of that one process. Linux's clock for it counts nanoseconds, and /proc only ticks."""
        return time.clock_gettime(~self.process.pid << 3 | 2)  # as clock_getcpuclockid gives


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def _answers(url: str) -> bool:
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False, verify=False).status_code == 200  # loads no CAs
    return False


@contextmanager
def running(
    command: Sequence[str], ready: str, env: Mapping[str, str] | None = None
) -> Iterator[Running]:
    """Runs `command` with `--host` and `--port` added, and waits until the path `ready` answers."""
    port = free_port()
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("ORTHOPLEX_")}
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [*command, "--host", "127.0.0.1", "--port", str(port)],
            env={**inherited, **(env or {})},
            stdout=log,
            stderr=log,
        ) as process,
    ):
        try:
            server, deadline = Running(port, process), time.monotonic() + PATIENCE
            while not _answers(server.url + ready):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise RuntimeError(f"{command[0]} did not start:\n{log.read().decode()}")
                time.sleep(0.05)
            yield server
        finally:
            process.terminate()


@contextmanager
def orthoplex(*flags: str, data_dir: Path | None = None) -> Iterator[Running]:
    """`orthoplex serve`, on a temporary data folder unless one is given."""
    with tempfile.TemporaryDirectory() as folder:
        command = [COMMAND, "serve", "--data-dir", str(data_dir or folder)]
        with running([*command, *flags], "/readyz") as server:
            yield server
