"""How the workers of one server keep level with each other.

Which worker gets a request is chance, so they must look like one: a write that one has
acknowledged is seen by the next read on any. So before a writer answers, it sends its siblings the
collection's name, and waits until each has read the change from SQL. If one fails to, or takes
too long, the writer leaves a mark in its slot, and that sibling asks SQL before its next read.
"""

import asyncio
import ctypes
import pickle
import secrets
import socket
import struct
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.sharedctypes import RawValue
from tempfile import TemporaryFile
from typing import Any

from ...database.collections.catalog import QUERIES_OF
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
LONGEST_MESSAGE = HEAD.size + len(QUERIES_OF) + MAX_NAME_LENGTH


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
        for end in self.inbox, self._sender:
            end.setblocking(False)

    def vacate(self) -> None:
        """Its worker has ended, so nobody should wait for it."""
        self.taken.set(False)
        self.beats.value = 0
        self.vitals.loaded, self.vitals.answered_at, self.vitals.level_at = False, 0, 0

    def deliver(self, message: bytes, reply: object = None) -> None:
        """Sends its worker a message, without waiting. A reply may be long, and goes as a file."""
        with suppress(OSError), ExitStack() as files:  # only a stuck worker lets its inbox fill
            descriptors = []
            if reply is not None:
                pickle.dump(reply, file := files.enter_context(TemporaryFile()))
                file.seek(0)
                descriptors.append(file.fileno())
            socket.send_fds(self._sender, [message], descriptors)


class WorkerSiblings(Siblings):
    """The other workers, as seen from slot number `own`."""

    def __init__(self, slots: list[WorkerSlot], own: int, server: int, rates: Rates) -> None:
        self.slots, self.own, self.server, self.rates = slots, own, server, rates
        self._awaited: dict[int, asyncio.Future[tuple[bool, object]]] = {}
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

    @property
    def is_first(self) -> bool:
        return self.own == 0

    async def tell(self, name: str) -> list[Any]:
        told = (self._tell(slot, name) for slot in self._others() if slot.taken)
        return [reply for reply in await asyncio.gather(*told) if reply is not None]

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

    async def _tell(self, slot: WorkerSlot, name: str) -> object:
        loop, ticket = asyncio.get_running_loop(), secrets.randbits(64)
        answered = self._awaited[ticket] = loop.create_future()
        deadline = loop.time() + PATIENCE
        try:
            slot.deliver(HEAD.pack(self.own, ticket, False) + name.encode())
            while slot.taken and not answered.done() and loop.time() < deadline:
                await asyncio.wait([answered], timeout=LOOK_SECONDS)
        finally:
            del self._awaited[ticket]
            if not (answered.done() and answered.result()[0]):
                slot.missed.value = ticket
        return answered.result()[1] if answered.done() else None

    def _receive(self, catch_up: Callable[[str], Awaitable[object]]) -> None:
        inbox, reply = self.slots[self.own].inbox, None
        message, files, _, _ = socket.recv_fds(inbox, LONGEST_MESSAGE, 1)
        for descriptor in files:
            with open(descriptor, "rb") as file:
                reply = pickle.load(file)
        sender, ticket, caught_up = HEAD.unpack_from(message)
        if name := message[HEAD.size :].decode():
            task = asyncio.create_task(self._answer(catch_up(name), sender, ticket))
            self._answering.add(task)  # the loop holds only a weak reference
            task.add_done_callback(self._answering.discard)
        elif ticket in self._awaited:
            self._awaited[ticket].set_result((caught_up, reply))

    async def _answer(self, catching_up: Awaitable[object], sender: int, ticket: int) -> None:
        try:
            reply, caught_up = await catching_up, True
        except Exception as error:  # following fails too, and logs why
            reply = None
            caught_up = isinstance(error, ApiError) and error.code == "collection_not_found"
        self.slots[sender].deliver(HEAD.pack(self.own, ticket, caught_up), reply)


async def _beat(slot: WorkerSlot) -> None:
    while True:
        slot.beats.value += 1
        await asyncio.sleep(BEAT_SECONDS)
