"""Bounds what waits inside the server, so that overload is refused and not piled up in memory.

Reads and writes are counted apart: a flood of one leaves room for the other. Bodies are counted by
the bytes that they hold, and `connections` bounds how long a client may hold them.
"""

from collections.abc import Mapping

from starlette.types import Receive

from ..database.errors import ApiError
from ..database.runtime.answer_room import Room
from ..database.runtime.threads import READ_PRIORITY
from .access import Access

SMALL_BODY = 1 << 17  # always let in, so that bulk writes never keep a query out
LARGEST_BODIES = 4  # how many of the largest size fit in memory at once


class Admission:
    """One worker's limits, and how much of each is in use."""

    def __init__(self, max_body_bytes: int, max_requests: int) -> None:
        self.max_body_bytes = max_body_bytes
        self.max_requests = max_requests
        self.requests: dict[Access, int] = {"read": 0, "write": 0}
        self.bodies = Room(LARGEST_BODIES * max_body_bytes, "body")


class Ticket:
    """One request's share of those limits. Whoever makes one must `release` it."""

    __slots__ = ("_access", "_admission", "_body_bytes")

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self._access: Access | None = None
        self._body_bytes = 0

    async def read_body(self, headers: Mapping[bytes, bytes], receive: Receive) -> list[bytes]:
        """The body in chunks. It takes room as it arrives, whatever size it declares."""
        self._check_body(int(headers.get(b"content-length", 0)))
        chunks: list[bytes] = []
        size = 0
        while True:
            message = await receive()
            if message["type"] == "http.disconnect":
                raise ApiError("client_left", "the connection closed before the body ended")
            chunks.append(message["body"])
            size += len(chunks[-1])
            if size > SMALL_BODY:
                self._check_body(size)
                self._admission.bodies.exchange(self._body_bytes, size)
                self._body_bytes = size
            if not message["more_body"]:
                return chunks

    def enter(self, access: Access) -> None:
        """Takes a place among the reads or the writes at work. A slow upload holds none."""
        requests, most = self._admission.requests, self._admission.max_requests
        if requests[access] >= most:
            raise ApiError("overloaded", f"the server is already working on {most:,} {access}s")
        requests[access] += 1
        self._access = access
        if access == "read":
            READ_PRIORITY.claim()

    def release(self) -> None:
        """The work is over, and the body is no longer held."""
        if self._access:
            self._admission.requests[self._access] -= 1
        if self._body_bytes:
            self._admission.bodies.exchange(self._body_bytes, 0)

    def _check_body(self, size: int) -> None:
        if size > (limit := self._admission.max_body_bytes):
            raise ApiError("body_too_large", f"the body is over the limit of {limit >> 20} MiB")
