"""A vector set of Redis 8, with its default graph and quantization."""

import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import orjson

from ..serving import Running, free_port
from ..truth import Array
from .bare import metadata

EFFORTS = (10, 12, 14, 16, 18, 20, 23, 26, 30, 35, 40, 50, 60, 80, 100, 150, 200, 400, 800)


class Connection:
    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._reader = self._socket.makefile("rb")
        self.send = self._socket.sendall

    def receive(self) -> Any:
        line = self._reader.readline()
        if line.startswith(b"*"):
            return [self.receive() for _ in range(int(line[1:]))]
        if line.startswith(b"$"):
            return self._reader.read(int(line[1:]) + 2)[:-2]
        if not line.startswith(b":"):
            raise RuntimeError(f"Redis answered {line!r}")
        return int(line[1:])

    def exchange(self, request: bytes) -> Any:
        self.send(request)
        return self.receive()


def _command(*words: object) -> bytes:
    texts = [word if isinstance(word, bytes) else str(word).encode() for word in words]
    return b"*%d\r\n" % len(texts) + b"".join(b"$%d\r\n%b\r\n" % (len(t), t) for t in texts)


@contextmanager
def loaded(program: str, points: Array) -> Iterator[Running]:
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--bind", "127.0.0.1", "--port", str(port), "--save", "", "--dir", folder]
        with subprocess.Popen([program, *flags], stdout=subprocess.DEVNULL) as process:
            try:
                connection = _once_listening(port, process)
                for row, point in enumerate(points):
                    attributes = ("SETATTR", orjson.dumps(metadata(row)))
                    connection.exchange(
                        _command("VADD", "c", "FP32", point.tobytes(), row, *attributes)
                    )
                yield Running(port, process)
            finally:
                process.terminate()


def _once_listening(port: int, process: "subprocess.Popen[bytes]") -> Connection:
    while process.poll() is None:
        try:
            return Connection(port)
        except ConnectionRefusedError:
            time.sleep(0.05)
    raise RuntimeError("Redis did not start")


def searches(queries: Array, effort: int, *more: str) -> list[bytes]:
    options = ("WITHSCORES", "WITHATTRIBS", "COUNT", 10, "EF", effort, *more)
    return [_command("VSIM", "c", "FP32", query.tobytes(), *options) for query in queries]


def tuned(
    server: Running, queries: Array, recall_of: Callable[[Array], float], target: float
) -> tuple[int, float]:
    """The least effort that reaches the target, and its recall."""
    connection = Connection(server.port)
    for effort in EFFORTS:
        answers = map(connection.exchange, searches(queries, effort, "NOTHREAD"))
        if (recall := recall_of(np.array([[*map(int, each[::3])] for each in answers]))) >= target:
            return effort, recall
    raise RuntimeError(f"Redis reached a recall of only {recall:.3f}")
