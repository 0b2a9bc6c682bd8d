"""Recognises a small query by its head. A client sends the same few heads over and over."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import httptools

from ..admission import SMALL_BODY

LONGEST = 4096  # bytes
FIRST_LINE = re.compile(rb"POST /[^ ]*/query ")  # other heads are not worth parsing twice
END = b"\r\n\r\n"
SPECIAL = (b"expect", b"transfer-encoding", b"upgrade")  # headers that change the exchange


@dataclass(frozen=True)
class Head:
    """A request's line and headers, parsed, and where its body lies in the same bytes."""

    body_start: int
    body_stop: int
    scope: dict[str, Any]  # the part of an ASGI scope that a head decides


def query_head(data: bytes) -> Head | None:
    """The head that `data` starts with, if it is whole, and that of a plain, small query."""
    end = data.find(END, 0, LONGEST) if FIRST_LINE.match(data, 0, LONGEST) else -1
    return None if end < 0 else _parsed(data[: end + len(END)])


class _Reader:
    def __init__(self, head: bytes) -> None:
        self.url = b""
        self.headers: list[tuple[bytes, bytes]] = []
        self.lasting = False  # whether the connection stays open, as HTTP/1.1's do
        self._parser = httptools.HttpRequestParser(self)
        self._parser.feed_data(head)

    def on_url(self, url: bytes) -> None:
        self.url += url

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers.append((name.lower(), value.rstrip(b" \t")))

    def on_headers_complete(self) -> None:
        self.lasting = self._parser.get_http_version() == "1.1" and self._parser.should_keep_alive()


@lru_cache(maxsize=1024)
def _parsed(head: bytes) -> Head | None:
    try:
        read = _Reader(head)
    except (httptools.HttpParserError, httptools.HttpParserUpgrade):
        return None
    url, headers = read.url, dict(read.headers)
    plain = url.isascii() and not any(mark in url for mark in (b"%", b"?", b"#"))
    if not (read.lasting and plain) or headers.keys() & SPECIAL:
        return None
    length = int(headers.get(b"content-length", 0))  # the parser has checked it
    if not 0 < length <= SMALL_BODY:
        return None
    scope = {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.3"},
        "http_version": "1.1",
        "method": "POST",
        "root_path": "",
        "path": url.decode(),
        "raw_path": url,
        "query_string": b"",
        "headers": read.headers,
    }
    return Head(len(head), len(head) + length, scope)
