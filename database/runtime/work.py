"""The request at work, as the database knows it: whose it is, and how long it may go on."""

import math
import time
from collections.abc import Callable, Hashable
from contextvars import ContextVar
from typing import Any, Self

from ..errors import ApiError


class Work:
    """`with Work()` applies it to the block, and to the threads that the block waits for.

    Background work has none, nor has a program that opens the database itself.
    """

    caller: Hashable = None  # among which `callers` shares what is scarce
    is_short_write = False  # its body is so short that a hop would cost more than checking it
    cancelled = False
    step: object = None  # its last read or write
    efforts: list[Any] | None = None  # of its dense searches, if they are wanted
    _ends_at = _seconds = math.inf

    def __init__(self, client_has_left: Callable[[], bool] = bool) -> None:
        self.client_has_left = client_has_left

    def __enter__(self) -> Self:
        self._token = CURRENT.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancelled = True  # for a thread that the block has stopped waiting for
        CURRENT.reset(self._token)

    def allow(self, seconds: float) -> None:
        self._seconds, self._ends_at = seconds, time.monotonic() + seconds

    def reach(self, schema: Any, may_write: bool) -> None:
        """It has come to a collection. Raises ApiError if it asks for more than that allows."""

    def hold_answer(self, size: int) -> None:
        """Takes room for an answer of at least this many bytes, or raises ApiError."""

    def stop_if_abandoned(self) -> None:
        if self.cancelled or self.client_has_left():
            message = "the client closed the connection before it was answered"
            raise ApiError("client_left", message)

    def stop_if_late(self) -> None:
        if time.monotonic() > self._ends_at:
            raise ApiError(
                "deadline_exceeded",
                f"the work was stopped after {self._seconds:g} seconds; "
                "ask for less at a time, or raise the server's --work-seconds",
            )


CURRENT: ContextVar[Work | None] = ContextVar("work", default=None)
