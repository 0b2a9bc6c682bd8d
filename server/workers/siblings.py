"""How the workers of one server keep level with each other.

Which worker gets a request is chance, so they must look like one: a write that one has
acknowledged is seen by the next read on any. So before a writer answers, it sends its siblings the
collection's name, and waits until each has read the change from SQL. If one fails to, or takes
too long, the writer leaves a mark in its slot, and that sibling asks SQL before its next read.
"""

import asyncio
import ctypes
import secrets
import socket
import struct
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.sharedctypes import RawValue

from ...database.collections.siblings import Siblings
from ...database.errors import ApiError
from ...database.limits import MAX_NAME_LENGTH
from ...database.runtime.health import Vitals
from ...database.runtime.rates import Rates

PATIENCE = 3.0  # seconds that a write waits for a sibling, which then catches up in its own time
LOOK_SECONDS = 0.1  # between looks at whether the sibling that is waited for has died

BEAT_SECONDS = 1.0

# The sender's slot, a ticket, and whether it caught up. With a name after them they ask, and with
# none they answer.
HEAD = struct.Struct("<HQ?")


class Flag:
    """A truth value that processes share."""

    def __init__(self) -> None:
        self._shared = RawValue(ctypes.c_bool)

    def __bool__(self) -> bool:
        return bool(self._shared.value)

    def set(self, value: bool) -> None:
        """Every process sees it at once."""
        self._shared.value = value


class WorkerSlot:
    """A worker's place, which outlasts it."""

    def __init__(self) -> None:
        self.taken = Flag()
        self.vitals: Vitals = RawValue(Vitals)
        self.missed = RawValue(ctypes.c_uint64)  # set to a new value for each write that it misses
        self.beats = RawValue(ctypes.c_uint64)  # of its event loop; 0 until that runs
        self.inbox, self._sender = socket.socketpair(type=socket.SOCK_DGRAM)

    def vacate(self) -> None:
        """Its worker has ended, so nobody should wait for it."""
        self.taken.set(False)
        self.beats.value = 0
        self.vitals.loaded, self.vitals.answered_at, self.vitals.level_at = False, 0, 0

    def deliver(self, message: bytes) -> None:
        """Sends its worker a message, without waiting."""
        with suppress(OSError):  # only a worker that is stuck lets its inbox fill
            self._sender.send(message, socket.MSG_DONTWAIT)


class WorkerSiblings(Siblings):
    """The other workers, as seen from slot number `own`."""

    def __init__(self, slots: list[WorkerSlot], own: int, server: int, rates: Rates) -> None:
        self.slots, self.own, self.server, self.rates = slots, own, server, rates
        self._awaited: dict[int, asyncio.Future[bool]] = {}
        self._answering: set[asyncio.Task[None]] = set()

    @property
    def own_vitals(self) -> Vitals:
        return self.slots[self.own].vitals

    @property
    def others_vitals(self) -> list[Vitals]:
        return [slot.vitals for slot in self._others()]

    @property
    def missed(self) -> int:
        return self.slots[self.own].missed.value

    async def tell(self, name: str) -> None:
        await asyncio.gather(*(self._tell(slot, name) for slot in self._others() if slot.taken))

    @contextmanager
    def listening(self, catch_up: Callable[[str], Awaitable[object]]) -> Iterator[None]:
        loop, slot = asyncio.get_running_loop(), self.slots[self.own]
        loop.add_reader(slot.inbox, self._receive, catch_up)
        beating = loop.create_task(_beat(slot))
        try:
            yield
        finally:
            beating.cancel()
            slot.vacate()
            loop.remove_reader(slot.inbox)

    def _others(self) -> list[WorkerSlot]:
        return self.slots[: self.own] + self.slots[self.own + 1 :]

    async def _tell(self, slot: WorkerSlot, name: str) -> None:
        loop, ticket = asyncio.get_running_loop(), secrets.randbits(64)
        answered = self._awaited[ticket] = loop.create_future()
        deadline = loop.time() + PATIENCE
        try:
            slot.deliver(HEAD.pack(self.own, ticket, False) + name.encode())
            while slot.taken and not answered.done() and loop.time() < deadline:
                await asyncio.wait([answered], timeout=LOOK_SECONDS)
        finally:
            del self._awaited[ticket]
            if not (answered.done() and answered.result()):
                slot.missed.value = ticket

    def _receive(self, catch_up: Callable[[str], Awaitable[object]]) -> None:
        message = self.slots[self.own].inbox.recv(HEAD.size + MAX_NAME_LENGTH, socket.MSG_DONTWAIT)
        sender, ticket, caught_up = HEAD.unpack_from(message)
        if name := message[HEAD.size :].decode():
            task = asyncio.create_task(self._answer(catch_up(name), sender, ticket))
            self._answering.add(task)  # the loop holds only a weak reference
            task.add_done_callback(self._answering.discard)
        elif ticket in self._awaited:
            self._awaited[ticket].set_result(caught_up)

    async def _answer(self, catching_up: Awaitable[object], sender: int, ticket: int) -> None:
        try:
            await catching_up
            caught_up = True
        except Exception as error:  # following fails too, and logs why
            caught_up = isinstance(error, ApiError) and error.code == "collection_not_found"
        self.slots[sender].deliver(HEAD.pack(self.own, ticket, caught_up))


async def _beat(slot: WorkerSlot) -> None:
    while True:
        slot.beats.value += 1
        await asyncio.sleep(BEAT_SECONDS)
