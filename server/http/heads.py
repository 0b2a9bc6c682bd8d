"""Recognises a small request by its head. A client sends the same few heads over and over."""

from functools import lru_cache
from typing import NamedTuple

import httptools

from ..admission import SMALL_BODY, Target
from .routing import LeanRoute, Router

LONGEST = 8192  # bytes, which hold a token with a filter
END = b"\r\n\r\n"
# Headers that change the exchange, or that the middleware for CORS must see.
SPECIAL = (b"expect", b"transfer-encoding", b"upgrade", b"origin")


class Head(NamedTuple):
    """A request's line and headers, parsed, and where its body lies in the same bytes."""

    body_start: int
    body_stop: int
    is_last: bool  # on its connection
    path: str
    route: LeanRoute
    target: Target


def small_head(data: bytes, router: Router) -> Head | None:
    """The head that `data` starts with, if it is whole, and that of a plain, small request."""
    end = data.find(END, 0, LONGEST)
    return None if end < 0 else _parsed(data[: end + len(END)], router)


class _Reader:
    def __init__(self, head: bytes) -> None:
        self.url, self.method, self.is_last = b"", "", True
        self.headers: dict[bytes, bytes] = {}
        self._parser = httptools.HttpRequestParser(self)
        try:
            self._parser.feed_data(head)
        finally:
            del self._parser  # which refers back to this

    def on_url(self, url: bytes) -> None:
        self.url += url

    def on_header(self, name: bytes, value: bytes) -> None:
        self.headers[name.lower()] = value.rstrip(b" \t")

    def on_headers_complete(self) -> None:
        parser = self._parser
        self.method = parser.get_method().decode()
        self.is_last = parser.get_http_version() != "1.1" or not parser.should_keep_alive()


@lru_cache(maxsize=1024)
def _parsed(head: bytes, router: Router) -> Head | None:
    try:
        read = _Reader(head)
    except (httptools.HttpParserError, httptools.HttpParserUpgrade):
        return None
    if not read.url.isascii() or b"%" in read.url or b"#" in read.url:
        return None
    path, _, query = read.url.decode().partition("?")
    found, headers = router.find(read.method, path), read.headers
    if found is None or found[0].streams or headers.keys() & SPECIAL:
        return None
    length = int(headers.get(b"content-length", 0))  # the parser has checked it
    if length > SMALL_BODY:
        return None
    target = Target(found[1], query.encode(), headers)
    return Head(len(head), len(head) + length, read.is_last, path, found[0], target)
