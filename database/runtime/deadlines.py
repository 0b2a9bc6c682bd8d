"""Stops a request's work once its time is up or its client has gone.

A thread cannot be interrupted, so every loop that can run long calls `checkpoint`. The deadline
travels in a context variable, which `threads.on` carries to the thread. Background work has none.
"""

import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

from ..errors import ApiError
from .pools import take_turns

BULK_FACTOR = 60  # writes, batches and analyses get an hour where a read gets a minute

Endpoint = TypeVar("Endpoint", bound=Callable[..., object])


class Deadline:
    """`with Deadline(...)` applies it to the block, and to the threads that the block waits for."""

    __slots__ = ("_client_has_left", "_ends_at", "_seconds", "_token", "cancelled")

    def __init__(self, seconds: float, client_has_left: Callable[[], bool] = bool) -> None:
        self.cancelled = False
        self._seconds = seconds
        self._ends_at = time.monotonic() + seconds
        self._client_has_left = client_has_left

    def __enter__(self) -> "Deadline":
        self._token = _current.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancelled = True  # for a thread that the block has stopped waiting for
        _current.reset(self._token)

    @property
    def is_abandoned(self) -> bool:
        return self.cancelled or self._client_has_left()

    def check(self) -> None:
        """Raises ApiError if the work should stop."""
        if self.is_abandoned:
            raise _abandoned()
        if time.monotonic() > self._ends_at:
            raise ApiError(
                "deadline_exceeded",
                f"the work was stopped after {self._seconds:g} seconds; "
                "ask for less at a time, or raise the server's --work-seconds",
            )


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def checkpoint() -> None:
    """For a thread, between two steps of its work: may wait for other work, or raise ApiError."""
    if deadline := _current.get():
        take_turns()
        deadline.check()


def stop_if_abandoned() -> None:
    """For a wait that has no time limit, but needs someone to be waiting."""
    if (deadline := _current.get()) and deadline.is_abandoned:
        raise _abandoned()


def bulk(endpoint: Endpoint) -> Endpoint:
    """Marks a read that is expected to take long, and so gets the time that a write does."""
    vars(endpoint)["bulk"] = True
    return endpoint


def _abandoned() -> ApiError:
    return ApiError("client_left", "the client closed the connection before it was answered")
