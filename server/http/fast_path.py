"""A short way through HTTP for small requests.

Uvicorn's general handling of a request costs as much as a search. So a small request on a
connection that is at rest goes straight to its route, and its answer leaves as one packet. Uvicorn
gets the bytes of every other request, untouched, and brings them to the same routes.
"""

import asyncio
import logging
import time
from collections.abc import Iterable
from typing import Any, cast

from starlette.types import Message
from uvicorn.protocols.http.httptools_impl import STATUS_LINE

from ..admission import Admission
from .access_log import log_request
from .connections import LimitedProtocol
from .heads import Head, small_head
from .responses import LargeAnswer

log = logging.getLogger(__name__)


class HttpProtocol(LimitedProtocol):
    _held = b""  # the start of a request, or what came while one was being answered
    _next: asyncio.Future[tuple[Head, bytes] | None] | None = None  # None until there is one
    _answering = _stopping = False

    @property
    def is_working(self) -> bool:
        return self._answering or super().is_working

    def shutdown(self) -> None:
        """Closes the connection once what it has begun is answered."""
        self._stopping = True
        if not self._answering:
            if self._held:
                self._read(b"")
            super().shutdown()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._next and not self._next.done():
            self._next.set_result(None)

    def _read(self, data: bytes) -> None:
        data, self._held = self._held + data, b""
        if self._answering:
            self._held = data
            self.flow.pause_reading()
        elif not (head := self._is_at_rest() and small_head(data, self.app_state["router"])):
            super()._read(data)
        elif len(data) < head.body_stop:
            self._held = data
        else:
            if self._next is None:
                self._next = self.loop.create_future()
                self.tasks.add(task := self.loop.create_task(self._answer_each()))
                task.add_done_callback(self.tasks.discard)  # a shutdown waits for those
            self._held, self._answering = data[head.body_stop :], True
            self._next.set_result((head, data[head.body_start : head.body_stop]))

    def _give_up_request(self) -> None:
        self._parsing |= bool(self._held)
        super()._give_up_request()

    def _is_at_rest(self) -> bool:
        busy = self._parsing or (self.cycle is not None and not self.cycle.response_complete)
        return not (busy or self._stopping or self.flow.write_paused)

    async def _answer_each(self) -> None:
        """One task serves the connection for as long as it lasts, since a task is costly."""
        try:
            while self._next and (request := await self._next):
                await self._answer(*request)
                del request  # or an idle connection would hold its last body
                if self._held:  # which must not keep other connections waiting
                    await asyncio.sleep(0)
                self._answering, self._next = False, self.loop.create_future()
                self._between_requests, self.quiet_seconds = not self._held, 0.0
                if self._stopping or self.transport.is_closing():
                    break
                if self._held:
                    self.flow.resume_reading()
                    self._read(b"")
        except Exception:
            log.exception("a request could not be answered")
        finally:
            self._answering = False
            self.close()

    async def _answer(self, head: Head, body: bytes) -> None:
        admission: Admission = self.app_state["admission"]
        route, started = head.route, time.perf_counter()
        response = await route.answer(admission, head.target, body, self.client_has_left)
        self._stopping |= head.is_last
        if admission.options.access_log:
            log_request(self.client, route.policy.method, head.path, response.status_code, started)
        if type(response) is LargeAnswer:
            await response({}, cast(Any, None), self._send)
        elif not self.transport.is_closing():
            start = self._start(response.status_code, response.raw_headers)
            self.transport.write(start + response.body)

    async def _send(self, message: Message) -> None:
        if self.flow.write_paused:
            await self.flow.drain()
        if not self.transport.is_closing():
            body = message.get("body")
            self.transport.write(body or self._start(message["status"], message["headers"]))

    def _start(self, status: int, headers: Iterable[tuple[bytes, bytes]]) -> bytes:
        """A route states the length of its answer, so it needs no chunked encoding."""
        lines = b"\r\n".join(map(b": ".join, (*self.server_state.default_headers, *headers)))
        end = b"\r\nconnection: close\r\n\r\n" if self._stopping else b"\r\n\r\n"
        return STATUS_LINE[status] + lines + end
