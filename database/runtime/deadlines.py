"""Stops a request's work once its time is up or its client has gone.

A thread cannot be interrupted, so every loop that can run long calls `checkpoint`. The deadline
travels with the request's `Work`, which `threads.on` carries to the thread.
"""

from collections.abc import Callable
from typing import TypeVar

from .pools import take_turns
from .work import CURRENT

BULK_FACTOR = 60  # writes, batches and analyses get an hour where a read gets a minute

Endpoint = TypeVar("Endpoint", bound=Callable[..., object])


def checkpoint() -> None:
    """For a thread, between two steps of its work: may wait for other work, or raise ApiError."""
    if work := CURRENT.get():
        take_turns()
        work.stop_if_abandoned()
        work.stop_if_late()


def stop_if_abandoned() -> None:
    """For a wait that has no time limit, but needs someone to be waiting."""
    if work := CURRENT.get():
        work.stop_if_abandoned()


def outlast_client() -> None:
    """Lets the request's work go on if its client leaves. A shutdown still stops it."""
    if work := CURRENT.get():
        work.client_has_left = bool


def bulk(endpoint: Endpoint) -> Endpoint:
    """Marks a read that is expected to take long, and so gets the time that a write does."""
    vars(endpoint)["bulk"] = True
    return endpoint
