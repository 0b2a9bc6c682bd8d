"""Bounds what waits inside the server, so that overload is refused and not piled up in memory.

Reads and writes are counted apart: a flood of one leaves room for the other. Bodies and answers
are counted by the bytes that they hold. `connections` bounds how long a client may hold them.
"""

import threading
from collections.abc import Mapping
from contextvars import ContextVar

from starlette.types import Receive

from ..errors import ApiError
from ..limits import MAX_ANSWER_BYTES, MAX_HITS
from ..runtime.threads import RIGHT_OF_WAY
from .access import Access

SMALL_BODY = 1 << 17  # always let in, so that bulk writes never keep a query out
LARGEST_BODIES = 4  # how many of the largest size fit in memory at once
SMALL_ANSWER = 1 << 18  # always given, and sent in one piece
MEDIUM_ANSWER = 16 << 20  # up to this size they have a room that huge ones cannot fill
MEDIUM_ANSWERS_BYTES, HUGE_ANSWERS_BYTES = 256 << 20, 512 << 20
BYTES_A_POINT = 64  # in an answer, for its id, its distance and the JSON around them


class Room:
    """Memory that requests share. Any thread may take from it."""

    def __init__(self, size: int, holds: str) -> None:
        self._size = size
        self._holds = holds
        self._taken = 0
        self._lock = threading.Lock()

    def exchange(self, held: int, wanted: int) -> None:
        """Changes a request's share. One that is alone in the room may have more than its size."""
        with self._lock:
            others = self._taken - held
            if wanted > held and others and others + wanted > self._size:
                message = f"the server has no room for another large {self._holds} yet"
                raise ApiError("overloaded", message)
            self._taken = others + wanted


class Admission:
    """One worker's limits, and how much of each is in use."""

    def __init__(self, max_body_bytes: int, max_requests: int) -> None:
        self.max_body_bytes = max_body_bytes
        self.max_requests = max_requests
        self.requests: dict[Access, int] = {"read": 0, "write": 0}
        self.bodies = Room(LARGEST_BODIES * max_body_bytes, "body")
        self.medium_answers = Room(MEDIUM_ANSWERS_BYTES, "answer")
        self.huge_answers = Room(HUGE_ANSWERS_BYTES, "answer")


class Ticket:
    """One request's share of the server. Whoever makes one must `leave`, then `release_answer`."""

    __slots__ = ("_access", "_admission", "_answer_bytes", "_body_bytes", "_token")

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self._access: Access | None = None
        self._body_bytes = self._answer_bytes = 0
        self._token = _current.set(self)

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
            RIGHT_OF_WAY.claim()

    def reserve_answer(self, size: int) -> None:
        """Holds room for an answer of at least this size, until it has been sent."""
        held = self._answer_bytes
        if size > max(held, SMALL_ANSWER):
            old, new = self._room(held), self._room(size)
            new.exchange(held if new is old else 0, size)
            if new is not old:
                old.exchange(held, 0)
            self._answer_bytes = size

    def leave(self) -> None:
        """The work is over, and the body is no longer held."""
        _current.reset(self._token)
        if self._access:
            self._admission.requests[self._access] -= 1
        if self._body_bytes:
            self._admission.bodies.exchange(self._body_bytes, 0)

    def release_answer(self) -> None:
        """The answer has been sent, or never will be."""
        if held := self._answer_bytes:
            self._room(held).exchange(held, 0)
        self._answer_bytes = 0

    def _room(self, size: int) -> Room:
        admission = self._admission
        return admission.medium_answers if size <= MEDIUM_ANSWER else admission.huge_answers

    def _check_body(self, size: int) -> None:
        if size > (limit := self._admission.max_body_bytes):
            raise ApiError("body_too_large", f"the body is over the limit of {limit >> 20} MiB")


_current: ContextVar[Ticket | None] = ContextVar("ticket", default=None)


def admit_answer(size: int, points: int = 0) -> None:
    """Call before putting together `points` whose vectors and metadata take `size` bytes as JSON.

    Refuses an answer that is too large, or that the server has no room for now.
    """
    if points > MAX_HITS:
        raise too_large(f"{MAX_HITS:,} points")
    if size > MAX_ANSWER_BYTES:
        raise too_large("1 GiB")
    if ticket := _current.get():
        ticket.reserve_answer(size + BYTES_A_POINT * points)


def too_large(limit: str) -> ApiError:
    """The refusal of an answer."""
    return ApiError("answer_too_large", f"the answer would pass {limit}; ask for less at a time")
