"""Bounds the memory that answers hold, from before they are put together until they are sent."""

from collections.abc import Hashable
from contextvars import ContextVar

from ..errors import ApiError
from ..limits import MAX_ANSWER_BYTES, MAX_HITS
from .callers import Room

SMALL_ANSWER = 1 << 18  # always given, and sent in one piece
MEDIUM_ANSWER = 16 << 20  # up to this size they have a room that huge ones cannot fill
BYTES_A_POINT = 64  # in an answer, for its id, its distance and the JSON around them


class AnswerRooms:
    def __init__(self) -> None:
        refusal = "the server has no room for another large answer yet"
        self._medium, self._huge = Room(256 << 20, refusal), Room(512 << 20, refusal)

    def __call__(self, size: int) -> Room:
        return self._medium if size <= MEDIUM_ANSWER else self._huge


class Reservation:
    """The room for one request's answer. `admit_answer` finds it while it is `CURRENT`."""

    __slots__ = ("_room_for", "_size", "caller")

    def __init__(self, rooms: AnswerRooms) -> None:
        self._room_for, self._size = rooms, 0
        self.caller: Hashable = None

    def grow(self, size: int) -> None:
        """Holds room for at least this many bytes, or raises ApiError."""
        held = self._size
        if size > SMALL_ANSWER and size > held:
            old, new = self._room_for(held), self._room_for(size)
            new.exchange(self.caller, held if new is old else 0, size)
            if new is not old:
                old.exchange(self.caller, held, 0)
            self._size = size

    def release(self) -> None:
        """Called once the answer has been sent, or never will be."""
        if self._size:
            self._room_for(self._size).exchange(self.caller, self._size, 0)
            self._size = 0


CURRENT: ContextVar[Reservation | None] = ContextVar("reservation", default=None)


def admit_answer(size: int, points: int = 0) -> None:
    """Call before putting together `points` whose vectors and metadata take `size` bytes as JSON.

    Refuses an answer that is too large, or that the server has no room for now.
    """
    if points > MAX_HITS:
        raise too_large(f"{MAX_HITS:,} points")
    if size > MAX_ANSWER_BYTES:
        raise too_large("1 GiB")
    if reservation := CURRENT.get():
        reservation.grow(size + BYTES_A_POINT * points)


def too_large(limit: str) -> ApiError:
    return ApiError("answer_too_large", f"the answer would pass {limit}; ask for less at a time")
