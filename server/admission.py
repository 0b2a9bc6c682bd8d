"""Bounds what waits inside the server, so that overload is refused and not piled up in memory.

Reads and writes are counted apart: a flood of one leaves room for the other. Everything here
runs on the event loop.
"""

import asyncio
from collections.abc import Mapping

from starlette.types import Message, Receive

from .access import Access
from .errors import ApiError
from .threads import RIGHT_OF_WAY

SMALL_BODY = 1 << 17  # always let in, so that bulk writes never keep a query out
LARGEST_BODIES = 4  # how many of the largest size fit in memory at once
SILENCE_SECONDS = 30  # after which an upload that holds memory is given up


class Admission:
    def __init__(self, max_body_bytes: int, max_requests: int) -> None:
        self.max_body_bytes = max_body_bytes
        self.max_requests = max_requests
        self.free_bytes = LARGEST_BODIES * max_body_bytes
        self.requests: dict[Access, int] = {"public": 0, "read": 0, "write": 0}


class Ticket:
    """One request's share of the server. Whoever makes one must `release` it."""

    __slots__ = ("_access", "_admission", "_bytes", "_entered")

    def __init__(self, admission: Admission, access: Access) -> None:
        self._admission = admission
        self._access = access
        self._bytes = 0
        self._entered = False

    async def read_body(self, headers: Mapping[bytes, bytes], receive: Receive) -> list[bytes]:
        """The body in chunks. One that is too large is refused as soon as that is known."""
        declared = int(headers.get(b"content-length", 0))
        if declared > SMALL_BODY:
            self._reserve(declared)
        chunks: list[bytes] = []
        size = 0
        while True:
            try:
                message = await (_impatiently(receive) if self._bytes else receive())
            except TimeoutError:
                raise ApiError("invalid_json", "the body stopped arriving") from None
            if message["type"] == "http.disconnect":
                raise ApiError("invalid_json", "the connection closed before the body ended")
            chunks.append(message["body"])
            size += len(chunks[-1])
            if size > SMALL_BODY and size > self._bytes:
                self._reserve(size)
            if not message["more_body"]:
                return chunks

    def enter(self) -> None:
        """Takes a place among the requests at work. A slow upload holds none."""
        requests, most = self._admission.requests, self._admission.max_requests
        if requests[self._access] >= most and self._access != "public":
            message = f"the server is already working on {most:,} {self._access}s"
            raise ApiError("overloaded", message)
        requests[self._access] += 1
        self._entered = True
        if self._access == "read":
            RIGHT_OF_WAY.claim()

    def release(self) -> None:
        self._admission.requests[self._access] -= self._entered
        self._admission.free_bytes += self._bytes

    def _reserve(self, size: int) -> None:
        admission = self._admission
        if size > admission.max_body_bytes:
            limit = admission.max_body_bytes >> 20
            raise ApiError("body_too_large", f"the body is over the limit of {limit} MiB")
        if size - self._bytes > admission.free_bytes:
            raise ApiError("overloaded", "the server has no room for another large body yet")
        admission.free_bytes -= size - self._bytes
        self._bytes = size


async def _impatiently(receive: Receive) -> Message:
    async with asyncio.timeout(SILENCE_SECONDS):
        return await receive()
