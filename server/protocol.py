"""Uvicorn's HTTP protocol, with a short way for queries and a limit on a request's head.

Uvicorn's general handling of a request costs as much as a search. So a small query on a connection
that is at rest goes to the app directly, and its answer leaves as one packet. The app cannot tell
the difference. Uvicorn gets the bytes of every other request, untouched.
"""

import asyncio
import logging
from typing import Any, cast

from starlette.types import ASGIApp, Message
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from .heads import Head, query_head

MAX_HEAD_BYTES = 1 << 19  # more than one read, which may also hold the end of an earlier body

log = logging.getLogger(__name__)


class LimitedProtocol(HttpToolsProtocol):
    _head_bytes = 0

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if self.cycle is not None and self.cycle.scope is self.scope:
            self._head_bytes = 0
            return
        self._head_bytes += len(data)
        if self._head_bytes > MAX_HEAD_BYTES:
            self.send_400_response("The request's URL and headers are too long.")


class HttpProtocol(LimitedProtocol):
    _held = b""  # the start of a query, or what came while one was being answered
    _answering: asyncio.Task[None] | None = None
    _parsing = False  # uvicorn has part of a request
    _used = False  # for a query, since the keep-alive timer was set
    _stopping = False

    def data_received(self, data: bytes) -> None:
        data, self._held = self._held + data, b""
        if self._answering:
            self._held = data
            self.flow.pause_reading()
        elif not (head := self._is_at_rest() and query_head(data)):
            super().data_received(data)
        elif len(data) < head.body_stop:
            self._held, self._used = data, True
        else:
            self._held, self._used = data[head.body_stop :], True
            answer = self._answer(head, data[head.body_start : head.body_stop])
            self._answering = self.loop.create_task(answer)
            self.tasks.add(self._answering)  # which a shutdown waits for

    def on_message_begin(self) -> None:
        self._parsing = True
        super().on_message_begin()

    def on_message_complete(self) -> None:
        self._parsing = False
        super().on_message_complete()

    def timeout_keep_alive_handler(self) -> None:
        """Queries leave the timer running, since setting it is slow."""
        if not (self._used or self._answering):
            super().timeout_keep_alive_handler()
        elif not self.transport.is_closing():
            self._set_timer()

    def shutdown(self) -> None:
        self._stopping = True
        if not self._answering:
            if self._held:
                self.data_received(b"")
            super().shutdown()

    def _is_at_rest(self) -> bool:
        busy = self._parsing or (self.cycle is not None and not self.cycle.response_complete)
        return not (busy or self._stopping or self.flow.write_paused)

    def _set_timer(self) -> None:
        self._used = False
        self.timeout_keep_alive_task = self.loop.call_later(
            self.timeout_keep_alive, self.timeout_keep_alive_handler
        )

    async def _answer(self, head: Head, body: bytes) -> None:
        sent: list[Message] = []

        async def receive() -> Message:
            return {"type": "http.request", "body": body, "more_body": False}

        async def send(message: Message) -> None:
            sent.append(message)

        ends = {"server": self.server, "client": self.client, "scheme": self.scheme}
        try:
            await cast(ASGIApp, self.app)(
                {**head.scope, **ends, "state": self.app_state}, receive, send
            )
            self._write(*sent)
        except Exception:
            log.exception("a query could not be answered")
            self._stopping = True
        finally:
            self.tasks.discard(cast(Any, self._answering))
            self._answering = None
            self._go_on()

    def _write(self, start: Message, whole: Message) -> None:
        """The app gives a query's answer in one piece, and states its length."""
        lines = [STATUS_LINE[start["status"]]]
        for header in (*self.server_state.default_headers, *start["headers"]):
            lines.append(b"%b: %b\r\n" % header)
        lines += b"connection: close\r\n\r\n" if self._stopping else b"\r\n", whole["body"]
        if not self.transport.is_closing():
            self.transport.write(b"".join(lines))

    def _go_on(self) -> None:
        if self._stopping or self.transport.is_closing():
            return self.transport.close()
        if self.timeout_keep_alive_task is None:
            self._set_timer()
        if self._held:
            self.flow.resume_reading()
            self.data_received(b"")
