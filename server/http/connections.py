"""Uvicorn's HTTP protocol, with limits on what a connection may hold and for how long.

Whenever the server waits for a client, that client has some seconds in hand, which a timer counts
down. It gets them all back when it starts a request or reads a piece of an answer, and some for
each byte that it sends. The timer counts its own ticks and not the clock, so that a pause of the
server is not held against the client.
"""

import asyncio
import socket
from contextlib import suppress
from typing import Any

import httptools
import orjson
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from ..options import CLIENT_SECONDS

MAX_HEAD_BYTES = 1 << 19  # more than one read, which may also hold the end of an earlier body
SLOWEST_BYTES_A_SECOND = 4096  # under a dial-up modem's speed
TICKS = 10  # in the time that a client has
STOPPING_TICK_SECONDS = 0.1
CLIENT_HAS_LEFT = "orthoplex.client_has_left"  # in a request's scope; any thread may call it


class LimitedProtocol(HttpToolsProtocol):
    """Closes a connection that is silent, too slow, or sends an endless head."""

    def __init__(self, *arguments: Any, client_seconds: float = CLIENT_SECONDS, **more: Any):
        super().__init__(*arguments, **more)
        self.quiet_seconds = 0.0  # for which it has kept the server waiting
        self._client_seconds = client_seconds
        self._tick_seconds = min(client_seconds, self.timeout_keep_alive) / TICKS
        self._between_requests = False  # and so allowed the longer wait of keep-alive
        self._parsing = False  # uvicorn has part of a request
        self._head_bytes = 0
        self._lost = False

    @property
    def is_working(self) -> bool:
        """True while the client waits for the server, and not the other way round."""
        answering = self.cycle is not None and not self.cycle.response_complete
        return answering and bool(not self.cycle.more_body or self.flow.read_paused)

    def client_has_left(self) -> bool:
        """Whether the connection is closed. Any thread may ask."""
        return self._lost

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._timer = self.loop.call_later(self._tick_seconds, self._tick)

    def connection_lost(self, exc: Exception | None) -> None:
        """Stops the timer, and lets the request's work know."""
        self._lost = True
        self._timer.cancel()
        super().connection_lost(exc)

    def close(self) -> None:
        """TLS would then wait for the client to close too, which an idle one never does."""
        if not self.transport.is_closing():
            self.transport.close()
        raw = self.scheme == "https" and not self._lost and self.transport.get_extra_info("socket")
        if raw and not self.transport.get_write_buffer_size():
            with suppress(OSError), raw.dup() as same:  # what has been written is still sent
                same.shutdown(socket.SHUT_RD)

    def shutdown(self) -> None:
        """Uvicorn closes it, at once or after its answer. The timer sees that through."""
        self._timer.cancel()
        self._tick_seconds = min(self._tick_seconds, STOPPING_TICK_SECONDS)
        self._timer = self.loop.call_later(self._tick_seconds, self._tick)
        super().shutdown()

    def data_received(self, data: bytes) -> None:
        """Gives the client time back for the bytes, and reads them."""
        if self._between_requests:
            self._between_requests, self.quiet_seconds = False, 0.0
        elif self.quiet_seconds:
            self.quiet_seconds = max(0.0, self.quiet_seconds - len(data) / SLOWEST_BYTES_A_SECOND)
        self._read(data)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._parsing, self._between_requests = True, False
        self.scope[CLIENT_HAS_LEFT] = self.client_has_left  # type: ignore[literal-required]

    def on_headers_complete(self) -> None:
        if not self._offers_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if self._offers_upgrade():
            return
        self._parsing, self._between_requests, self.quiet_seconds = False, True, 0.0
        super().on_message_complete()
        if not self.pipeline:  # a long body pauses reading, and only reading shows a close
            self.flow.resume_reading()

    def resume_writing(self) -> None:
        self.quiet_seconds = 0.0
        super().resume_writing()

    def timeout_keep_alive_handler(self) -> None:
        """Left to `_tick`."""

    def _offers_upgrade(self) -> bool:
        return self.parser.should_upgrade() and self.parser.get_method() != b"CONNECT"

    def _parse(self, data: bytes) -> None:
        """After a head that offers another protocol, such as h2c, the parser skips the body.

        The offer is declined, by parsing the request again without it.
        """
        while True:
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserError:
                return self.send_400_response("Invalid HTTP request received.")
            except httptools.HttpParserUpgrade as stop:
                if not self._offers_upgrade():
                    return
                data = self._head_without_upgrade() + data[stop.args[0] :]
            self.parser = httptools.HttpRequestParser(self)
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's

    def _head_without_upgrade(self) -> bytes:
        version = self.parser.get_http_version().encode()
        lines = [b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, version)]
        lines += [b"%b: %b" % header for header in self.headers if header[0] != b"upgrade"]
        return b"\r\n".join([*lines, b"", b""])

    def _read(self, data: bytes) -> None:
        self._parse(data)
        if self.cycle is not None and self.cycle.scope is self.scope:
            self._head_bytes = 0
            return
        self._head_bytes += len(data)
        if self._head_bytes > MAX_HEAD_BYTES:
            self.send_400_response("The request's URL and headers are too long.")

    def _tick(self) -> None:
        self._timer = self.loop.call_later(self._tick_seconds, self._tick)
        self.quiet_seconds += self._tick_seconds
        overdue = self.quiet_seconds > self._client_seconds
        if self.flow.write_paused or self.transport.is_closing():
            if overdue:  # closing would wait for it to read
                self.transport.abort()
            elif self.transport.is_closing():
                self.close()
        elif self.is_working:
            self.quiet_seconds = 0.0
        elif self._between_requests:
            if self.quiet_seconds > self.timeout_keep_alive:
                self.transport.close()
        elif overdue:
            self._give_up_request()

    def _give_up_request(self) -> None:
        answered = self.cycle and self.cycle.scope is self.scope and self.cycle.response_started
        if self._parsing and not answered:
            message = f"the request stopped arriving for {self._client_seconds:g} seconds"
            body = orjson.dumps({"error": {"code": "request_timeout", "message": message}})
            head = b"content-type: application/json\r\nconnection: close\r\ncontent-length: %d"
            self.transport.write(STATUS_LINE[408] + head % len(body) + b"\r\n\r\n" + body)
        self.transport.close()
