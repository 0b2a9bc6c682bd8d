"""A short way through HTTP for queries.

Uvicorn's general handling of a request costs as much as a search. So a small query on a connection
that is at rest goes to the app directly, and its answer leaves as one packet. The app cannot tell
the difference. Uvicorn gets the bytes of every other request, untouched.
"""

import asyncio
import logging
from typing import Any, cast

from starlette.types import ASGIApp, Message
from uvicorn.protocols.http.httptools_impl import STATUS_LINE

from .connections import CLIENT_HAS_LEFT, LimitedProtocol
from .heads import Head, query_head

log = logging.getLogger(__name__)


class HttpProtocol(LimitedProtocol):
    _held = b""  # the start of a query, or what came while one was being answered
    _answering: asyncio.Task[None] | None = None
    _stopping = False

    @property
    def is_working(self) -> bool:
        """Also true while a query is being answered on the fast path."""
        return self._answering is not None or super().is_working

    def shutdown(self) -> None:
        """Closes the connection once what it has begun is answered."""
        self._stopping = True
        if not self._answering:
            if self._held:
                self._read(b"")
            super().shutdown()

    def _read(self, data: bytes) -> None:
        data, self._held = self._held + data, b""
        if self._answering:
            self._held = data
            self.flow.pause_reading()
        elif not (head := self._is_at_rest() and query_head(data)):
            super()._read(data)
        elif len(data) < head.body_stop:
            self._held = data
        else:
            self._held = data[head.body_stop :]
            answer = self._answer(head, data[head.body_start : head.body_stop])
            self._answering = self.loop.create_task(answer)
            self.tasks.add(self._answering)  # which a shutdown waits for

    def _give_up_request(self) -> None:
        self._parsing |= bool(self._held)
        super()._give_up_request()

    def _is_at_rest(self) -> bool:
        busy = self._parsing or (self.cycle is not None and not self.cycle.response_complete)
        return not (busy or self._stopping or self.flow.write_paused)

    async def _answer(self, head: Head, body: bytes) -> None:
        unsent: list[bytes] = []

        async def receive() -> Message:
            return {"type": "http.request", "body": body, "more_body": False}

        async def send(message: Message) -> None:
            if "status" in message:
                return unsent.extend(self._head_of(message))
            if self.flow.write_paused:
                await self.flow.drain()
            if not self.transport.is_closing():
                self.transport.write(b"".join([*unsent, message["body"]]))
            unsent.clear()

        scope = head.scope.copy()
        scope["server"], scope["client"], scope["scheme"] = self.server, self.client, self.scheme
        scope["state"], scope[CLIENT_HAS_LEFT] = self.app_state, self.client_has_left
        try:
            await cast(ASGIApp, self.app)(scope, receive, send)
        except Exception:
            log.exception("a query could not be answered")
            self._stopping = True
        finally:
            self.tasks.discard(cast(Any, self._answering))
            self._answering = None
            self._go_on()

    def _head_of(self, start: Message) -> list[bytes]:
        """The app states the length of a query's answer, so it needs no chunked encoding."""
        lines = [STATUS_LINE[start["status"]]]
        for header in (*self.server_state.default_headers, *start["headers"]):
            lines.append(b"%b: %b\r\n" % header)
        lines.append(b"connection: close\r\n\r\n" if self._stopping else b"\r\n")
        return lines

    def _go_on(self) -> None:
        self._between_requests, self.quiet_seconds = not self._held, 0.0
        if self._stopping or self.transport.is_closing():
            return self.transport.close()
        if self._held:
            self.flow.resume_reading()
            self._read(b"")
