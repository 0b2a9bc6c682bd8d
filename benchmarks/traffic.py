"""Sends ready-made requests, so that no client library's own work hides the server's."""

import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import pybase64

from .serving import Running

CONNECTIONS = 8
SECONDS = 3

WRK_SCRIPT = """
local requests, at = {}, 0
function init(args)
  local headers = {["Content-Type"] = "application/json"}
  for body in io.lines(args[1]) do
    table.insert(requests, wrk.format("POST", nil, headers, body))
  end
end
function request()
  at = at % #requests + 1
  return requests[at]
end
function done(summary, latency)
  local median, p99 = latency:percentile(50), latency:percentile(99)
  print("Totals:", summary.requests, summary.duration, median, p99)
end
"""


def as_json(body: object) -> bytes:
    """Bytes, such as a packed vector, become base64."""
    return orjson.dumps(body, pybase64.b64encode_as_string, orjson.OPT_SERIALIZE_NUMPY)


def post(path: str, body: object, *headers: str) -> bytes:
    return request("POST", path, body, *headers)


def request(method: str, path: str, body: object, *headers: str) -> bytes:
    text = b"" if body is None else as_json(body)
    head = f"{method} {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
    head += "".join(f"{header}\r\n" for header in headers)
    return f"{head}Content-Length: {len(text)}\r\n\r\n".encode() + text


class Connection:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._reader, self.send = self._socket.makefile("rb"), self._socket.sendall

    def exchange(self, request: bytes) -> bytes:
        self.send(request)
        return self.receive()

    def receive(self) -> bytes:
        status, length = self._reader.readline(), 0
        while line := self._reader.readline().strip():
            if line.startswith(b"content-length:"):
                length = int(line.partition(b":")[2])
        body = self._reader.read(length)
        if not status.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"the server answered {status!r}: {body!r}")
        return body

    def microseconds(self, request: bytes) -> float:
        start = time.perf_counter()
        self.exchange(request)
        return (time.perf_counter() - start) * 1e6


def seconds_of(work: Callable[[], object], *clocks: Callable[[], float]) -> float:
    before = sum(clock() for clock in clocks)
    work()
    return sum(clock() for clock in clocks) - before


def served(
    server: Running,
    requests: Sequence[bytes],
    count: int = CONNECTIONS,
    connect: Callable[[int], Any] = Connection,
) -> Callable[[], float]:
    """Gives a function that sends them all, and returns the seconds that the server worked."""

    def send_all() -> None:
        """Each connection asks again as soon as it has its answer."""
        for i in range(len(requests) + count):
            if i >= count:
                connections[i % count].receive()
            if i < len(requests):
                connections[i % count].send(requests[i])

    connections = [connect(server.port) for _ in range(count)]
    return partial(seconds_of, send_all, server.cpu_seconds)


class Load(NamedTuple):
    """Its times are in microseconds."""

    requests: float
    duration: float
    median: float
    p99: float

    @property
    def rate(self) -> float:
        return 1e6 * self.requests / self.duration


def reported(command: Sequence[str], pattern: str) -> list[float]:
    """Runs a load generator, and reads the numbers in the pattern's group."""
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = re.search(pattern, output)
    if not found or "Non-2xx" in output or "Socket errors" in output:
        raise RuntimeError(f"{command[0]} met errors:\n{output}")
    return list(map(float, found[1].split()))


def wrk(
    url: str, bodies: Sequence[object], connections: int = CONNECTIONS, seconds: int = SECONDS
) -> Load:
    """Posts the bodies in turn."""
    with tempfile.TemporaryDirectory() as folder:
        script, lines = Path(folder, "post.lua"), Path(folder, "bodies")
        script.write_text(WRK_SCRIPT)
        lines.write_bytes(b"\n".join(map(as_json, bodies)))
        flags = ["-t1", f"-c{connections}", f"-d{seconds}", "--timeout", "30", "-s", str(script)]
        return Load(*reported(["wrk", *flags, url, "--", str(lines)], r"Totals:(.*)"))
