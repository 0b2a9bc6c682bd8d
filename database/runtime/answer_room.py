"""Bounds the memory that answers hold, from before they are put together until they are sent."""

from ..errors import ApiError
from ..limits import MAX_ANSWER_BYTES, MAX_HITS
from .work import CURRENT

SMALL_ANSWER = 1 << 18  # always given, and sent in one piece
BYTES_A_POINT = 64  # in an answer, for its id, its distance and the JSON around them


def admit_answer(size: int, points: int = 0) -> None:
    """Call before putting together `points` whose vectors and metadata take `size` bytes as JSON.

    Refuses an answer that is too large, or that the server has no room for now.
    """
    if points > MAX_HITS:
        raise too_large(f"{MAX_HITS:,} points")
    if size > MAX_ANSWER_BYTES:
        raise too_large("1 GiB")
    if (size := size + BYTES_A_POINT * points) > SMALL_ANSWER and (work := CURRENT.get()):
        work.hold_answer(size)


def too_large(limit: str) -> ApiError:
    return ApiError("answer_too_large", f"the answer would pass {limit}; ask for less at a time")
