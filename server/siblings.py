"""How the workers of one server keep level with each other.

Which worker gets a request is chance, so they must look like one: a write that one has
acknowledged is seen by the next read on any. So before a writer answers, it sends its siblings the
collection's name, and waits until each has read the change from SQL. A reader never waits.
"""

import asyncio
import ctypes
import secrets
import socket
import struct
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.sharedctypes import RawValue

from .limits import MAX_NAME_LENGTH

PATIENCE = 3.0  # seconds that a write waits for a sibling, which then catches up in its own time
LOOK_SECONDS = 0.1  # between looks at whether the sibling that is waited for has died

# The sender's seat and a ticket. With a name after them they ask, and with none they answer.
HEAD = struct.Struct("<HQ")


class Flag:
    """A truth value that processes share."""

    def __init__(self) -> None:
        self._shared = RawValue(ctypes.c_bool)

    def __bool__(self) -> bool:
        return bool(self._shared.value)

    def set(self, value: bool) -> None:
        self._shared.value = value


class Seat:
    """A worker's place, which outlasts it."""

    def __init__(self) -> None:
        self.taken, self.ready = Flag(), Flag()
        self.inbox, self.slot = socket.socketpair(type=socket.SOCK_DGRAM)

    def vacate(self) -> None:
        self.taken.set(False)
        self.ready.set(False)

    def deliver(self, message: bytes) -> None:
        with suppress(OSError):  # only a worker that is stuck lets its inbox fill
            self.slot.send(message, socket.MSG_DONTWAIT)


@dataclass
class Siblings:
    """As seen from seat number `own`. A lone worker has no seats."""

    seats: list[Seat] = field(default_factory=list)
    own: int = 0
    _awaited: dict[int, asyncio.Future[None]] = field(default_factory=dict, init=False)
    _answering: set[asyncio.Task[None]] = field(default_factory=set, init=False)

    def set_ready(self, ready: bool) -> None:
        if self.seats:
            self.seats[self.own].ready.set(ready)

    @property
    def others_are_ready(self) -> bool:
        return all(seat.ready for seat in self._others())

    async def tell(self, name: str) -> None:
        """Returns once the others serve that collection as SQL has it now."""
        if self.seats:
            await asyncio.gather(*(self._tell(seat, name) for seat in self._others() if seat.taken))

    @contextmanager
    def listening(self, catch_up: Callable[[str], Awaitable[object]]) -> Iterator[None]:
        """Answers the others, on the running event loop."""
        if not self.seats:
            yield
            return
        loop, seat = asyncio.get_running_loop(), self.seats[self.own]
        loop.add_reader(seat.inbox, self._receive, catch_up)
        try:
            yield
        finally:
            seat.vacate()
            loop.remove_reader(seat.inbox)

    def _others(self) -> list[Seat]:
        return self.seats[: self.own] + self.seats[self.own + 1 :]

    async def _tell(self, seat: Seat, name: str) -> None:
        loop, ticket = asyncio.get_running_loop(), secrets.randbits(64)
        answered = self._awaited[ticket] = loop.create_future()
        deadline = loop.time() + PATIENCE
        try:
            seat.deliver(HEAD.pack(self.own, ticket) + name.encode())
            while seat.taken and not answered.done() and loop.time() < deadline:
                await asyncio.wait([answered], timeout=LOOK_SECONDS)
        finally:
            del self._awaited[ticket]

    def _receive(self, catch_up: Callable[[str], Awaitable[object]]) -> None:
        message = self.seats[self.own].inbox.recv(HEAD.size + MAX_NAME_LENGTH, socket.MSG_DONTWAIT)
        sender, ticket = HEAD.unpack_from(message)
        if name := message[HEAD.size :].decode():
            task = asyncio.create_task(self._answer(catch_up(name), sender, ticket))
            self._answering.add(task)  # the loop holds only a weak reference
            task.add_done_callback(self._answering.discard)
        elif ticket in self._awaited:
            self._awaited[ticket].set_result(None)

    async def _answer(self, catching_up: Awaitable[object], sender: int, ticket: int) -> None:
        with suppress(Exception):  # it was dropped; or following fails too, and logs why
            await catching_up
        self.seats[sender].deliver(HEAD.pack(self.own, ticket))
