"""Uvicorn's server, with our own way of accepting connections.

The event loop's own accepts one connection a turn. With hundreds of busy clients a turn is long,
and a probe would wait for a turn of each connection ahead of it. This takes all that are waiting,
and keeps some descriptors free for the database and the snapshots.
"""

import asyncio
import heapq
import logging
import resource
import socket
from contextlib import suppress
from typing import cast

import uvicorn

from .fast_path import HttpProtocol
from .listening import BACKLOG

RESERVED_DESCRIPTORS = 256  # or a quarter of the limit, if that is less
RETRY_SECONDS = 0.05
CLOSED_AT_ONCE = 16  # to make room; finding them looks at every connection

log = logging.getLogger(__name__)


class HttpServer(uvicorn.Server):
    """Serves on one listening socket, which it closes when it stops."""

    def __init__(self, config: uvicorn.Config, listener: socket.socket, client_seconds: float):
        super().__init__(config)
        self._listener = listener
        self._client_seconds = client_seconds
        self._opening: set[asyncio.Task[None]] = set()
        self._trouble: str | None = None
        limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
        self._most_connections = limit - min(RESERVED_DESCRIPTORS, limit // 4)

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        self._listener.setblocking(False)
        self._listen()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Closes the port, and then waits for what is in flight."""
        asyncio.get_running_loop().remove_reader(self._listener.fileno())
        self._listener.close()
        for task in self._opening:
            task.cancel()
        await super().shutdown([])

    def _listen(self) -> None:
        if not self.should_exit:
            asyncio.get_running_loop().add_reader(self._listener.fileno(), self._accept)

    def _accept(self) -> None:
        room = self._most_connections - len(self.server_state.connections) - len(self._opening)
        if room <= 0:
            self._close_the_quietest()
            return self._pause(f"{self._most_connections:,} are open, near the descriptor limit")
        for _ in range(min(room, BACKLOG)):
            try:
                connection, _ = self._listener.accept()
            except BlockingIOError:
                self._trouble = None
                return
            except ConnectionError:  # the client gave up while it waited
                continue
            except OSError as error:
                return self._pause(str(error))
            task = asyncio.create_task(self._open(connection))
            self._opening.add(task)
            task.add_done_callback(self._opening.discard)

    def _pause(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("new connections must wait: %s", trouble)
        self._trouble = trouble
        loop = asyncio.get_running_loop()
        loop.remove_reader(self._listener.fileno())
        loop.call_later(RETRY_SECONDS, self._listen)

    def _close_the_quietest(self) -> None:
        connections = cast(set[HttpProtocol], self.server_state.connections)
        waiting = (connection for connection in connections if not connection.is_working)
        for connection in heapq.nlargest(CLOSED_AT_ONCE, waiting, lambda c: c.quiet_seconds):
            connection.close()

    async def _open(self, connection: socket.socket) -> None:
        def protocol() -> HttpProtocol:
            shared = self.config, self.server_state, self.lifespan.state
            return HttpProtocol(*shared, client_seconds=self._client_seconds)

        tls = self.config.ssl
        handshake = min(self._client_seconds, self.config.timeout_keep_alive) if tls else None
        with suppress(OSError):  # the client left, or its handshake failed
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            await asyncio.get_running_loop().connect_accepted_socket(
                protocol, connection, ssl=tls, ssl_handshake_timeout=handshake
            )
