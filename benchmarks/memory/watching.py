"""Looks at a running server from outside."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from orthoplex.client import Client

from ..serving import Running
from ..waiting import until_linked
from .data import NAME

SETTLED_SECONDS = 6  # longer than a server waits before it saves, or gives memory back


def processes(server: Running) -> list[psutil.Process]:
    own = psutil.Process(server.process.pid)
    return [own, *own.children(recursive=True)]


def private_bytes(server: Running) -> int:
    """What the system cannot take back, of all its processes."""
    texts = (Path(f"/proc/{each.pid}/status").read_text() for each in processes(server))
    return sum(
        int(kib) << 10 for text in texts for kib in re.findall(r"Rss(?:Anon|Shmem):\s+(\d+)", text)
    )


@contextmanager
def peaks(server: Running) -> Iterator[list[int]]:
    """Yields a list whose last item is the most private memory since that item was added."""
    found, stop = [0], threading.Event()

    def watch() -> None:
        with suppress(OSError, psutil.Error):
            while not stop.wait(0.05):
                found[-1] = max(found[-1], private_bytes(server))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield found
    finally:
        stop.set()
        watcher.join()


def settle(server: Running) -> None:
    with Client(server.url, timeout=None) as client:
        until_linked(client, NAME, calm_seconds=SETTLED_SECONDS)
