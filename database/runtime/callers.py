"""Shares what is scarce among callers, so that one cannot keep another out or waiting.

A caller is a key, or the grants of a token. A program that opens the database itself is one caller.
"""

import asyncio
import threading
from collections import deque
from collections.abc import Hashable
from typing import Generic, TypeVar

from ..errors import ApiError
from .work import CURRENT

Item = TypeVar("Item")


class Room:
    """Places or bytes. Any thread may take from it.

    One caller may fill it. Others may then still take up to an equal share, from a margin as large
    as the room itself. None gets more of the margin than it leaves.
    """

    def __init__(self, size: int, refusal: str) -> None:
        self._size, self._refusal = size, refusal
        self._taken = 0
        self._taken_by: dict[Hashable, int] = {}
        self._lock = threading.Lock()

    def exchange(self, caller: Hashable, held: int, wanted: int) -> None:
        """Changes a request's share. One that is alone in the room may have more than its size."""
        with self._lock:
            others, own = self._taken - held, self._taken_by.get(caller, 0) - held
            if wanted > held and others and others + wanted > self._size:
                callers = len(self._taken_by) + (caller not in self._taken_by)
                is_due = not own or (own + wanted) * callers <= self._size
                if not is_due or own + others + wanted > 2 * self._size:
                    raise ApiError("overloaded", self._refusal)
            self._taken = others + wanted
            if own + wanted:
                self._taken_by[caller] = own + wanted
            else:
                self._taken_by.pop(caller, None)


class FairQueue(Generic[Item]):
    """Callers take turns, and each one's items keep their order. It has no lock of its own."""

    def __init__(self) -> None:
        self._lines: dict[Hashable, deque[Item]] = {}

    def __bool__(self) -> bool:
        return bool(self._lines)

    def put(self, item: Item) -> None:
        """Queues the item for the caller of the current request."""
        work = CURRENT.get()
        self._lines.setdefault(work and work.caller, deque()).append(item)

    def take(self) -> Item:
        line = self._lines.pop(caller := next(iter(self._lines)))
        item = line.popleft()
        if line:
            self._lines[caller] = line
        return item


class FairLimit:
    """Lets so many requests into its block at once, on an event loop. Callers take turns."""

    def __init__(self, count: int) -> None:
        self._free = count
        self._waiting = FairQueue[asyncio.Future[None]]()

    async def __aenter__(self) -> None:
        if self._free:
            self._free -= 1
            return
        self._waiting.put(called := asyncio.get_running_loop().create_future())
        try:
            await called
        except asyncio.CancelledError:
            if not called.cancelled():  # its turn had just come
                self._pass_on()
            raise

    async def __aexit__(self, *exception: object) -> None:
        self._pass_on()

    def _pass_on(self) -> None:
        while self._waiting:
            if not (called := self._waiting.take()).cancelled():
                return called.set_result(None)
        self._free += 1
