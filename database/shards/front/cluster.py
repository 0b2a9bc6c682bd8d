"""A front server's hold on its shards: having Dask place them, noticing a loss, and calling them.

A shard is a Dask task whose key names the database, the number of shards and which of them it is.
So front servers that agree on those share one set, which Dask frees when the last has gone. Dask
never runs a lost actor's task again, so the key also has a generation, kept on the scheduler.
"""

import asyncio
import hashlib
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from contextvars import Context
from typing import Any, TypeVar, TypeVarTuple

from distributed import Client

from ....storage.location import Location
from ....storage.records import Share
from ...errors import ApiError
from ...runtime.context import Runtime
from .. import LASTING_WORKERS
from ..worker.actor import RELEASE, ShardActor, packed, unpacked
from ..worker.shard import Shard

CONNECT_SECONDS = 10
RETRY_SECONDS = 1
LOOK_SECONDS = 0.1  # between looks at what Dask says of a shard
TEND_SECONDS = 0.5
SILENCE_SECONDS = 10  # after which a worker that Dask still counts on is taken to be stuck
JOIN_SECONDS, RETURN_SECONDS = 10, 30  # that a shard waits for a worker, before it shares one

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

log = logging.getLogger(__name__)


class Cluster:
    """Used on the event loop, but for `trouble`, `losses`, `start_soon` and `wait_for`."""

    def __init__(
        self,
        address: str,
        location: Location,
        shards: int,
        snapshot_seconds: float,
        runtime: Runtime,
    ) -> None:
        self.runtime = runtime
        self.shards = shards
        self.losses = 0  # how often a shard has stopped answering
        self.trouble: str | None = "the shards are not placed yet"
        self._address = address
        self._location = location
        self._snapshot_seconds = snapshot_seconds
        self._actors: dict[int, Any] = {}  # those that answer, by their shards' numbers
        self._reasons: dict[int, str] = {}  # why the others do not
        self._workers = shards  # how many to wait for: as many as there have been, up to this
        self._rebuilds: dict[str, Counter[str]] = {}  # that each worker last reported
        self._calls: set[asyncio.Task[bytes | None]] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._loop: asyncio.AbstractEventLoop | None = None

    @property
    def is_mending(self) -> bool:
        """Whether a shard that once answered is missing."""
        return bool(self.losses and self.trouble)

    @asynccontextmanager
    async def joined(self) -> AsyncIterator[None]:
        """Keeps the shards placed for as long as the block runs."""
        self._loop = asyncio.get_running_loop()
        self.start(self._keep())
        try:
            yield
        finally:
            self._loop, self.trouble = None, "the server is stopping"
            self._actors.clear()
            for task in (tasks := [*self._tasks, *self._calls]):
                task.cancel()
            await asyncio.wait(tasks)

    async def each(
        self, method: Callable[[Shard, *Arguments], Awaitable[Result]], *arguments: *Arguments
    ) -> list[Result]:
        """What every shard's method returns. There is no answer from only some of them."""
        return [*map(unpacked, await self.each_packed(method, *arguments))]

    async def each_packed(
        self, method: Callable[[Shard, *Arguments], Awaitable[object]], *arguments: *Arguments
    ) -> list[bytes]:
        """As `each`, for a caller that would unpack large answers on a thread."""
        if self.trouble:
            raise ApiError("not_ready", self.trouble)
        message = packed(method, *arguments)
        calls = [asyncio.create_task(self._call(n, message)) for n in range(self.shards)]
        for call in calls:  # they go on if this is cancelled
            self._calls.add(call)
            call.add_done_callback(self._calls.discard)
        await asyncio.wait(calls)
        answers = [answer for call in calls if not call.cancelled() and (answer := call.result())]
        if len(answers) < self.shards:
            raise ApiError("not_ready", self.trouble or "a shard did not answer")
        return answers

    async def tell(
        self, method: Callable[[Shard, *Arguments], Awaitable[None]], *arguments: *Arguments
    ) -> None:
        """Calls it on the shards that answer, even while another is missing."""
        message = packed(method, *arguments)
        await asyncio.gather(*(self._call(number, message) for number in self._actors))

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Runs it in the background, until the server stops."""
        task = asyncio.create_task(work, context=Context())  # without the caller's deadline
        self._tasks.add(task)
        task.add_done_callback(self._ended)
        return task

    def start_soon(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """As `start`, from any thread. Does nothing while there is a shard missing."""
        if (loop := self._loop) and not self.trouble:
            loop.call_soon_threadsafe(lambda: self.start(work()))

    def wait_for(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Runs it on the event loop, for another thread."""
        if (loop := self._loop) is None:
            work.close()
            raise ApiError("not_ready", "the server is stopping")
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("background work for the shards failed", exc_info=error)

    async def _call(self, number: int, message: bytes) -> bytes | None:
        actor = self._actors.get(number)
        try:
            return bytes(await actor.call(message)) if actor else None
        except Exception:
            if self._actors.get(number) is actor:
                self._lose(number, "is not answering")
            return None

    async def _keep(self) -> None:
        while True:
            try:
                async with connect(self._address, asynchronous=True) as client:
                    await self._keep_with(client)
            except Exception as error:
                log.debug("lost the Dask scheduler: %r", error)
            for number in range(self.shards):
                self._lose(number, "is out of reach: the Dask scheduler is not answering")
            await asyncio.sleep(RETRY_SECONDS)

    async def _keep_with(self, client: Any) -> None:
        """Runs until the connection to the scheduler fails."""
        keepers = [self.start(self._keep_shard(client, n)) for n in range(self.shards)]
        try:
            while client.status == "running" and not any(keeper.done() for keeper in keepers):
                await asyncio.sleep(LOOK_SECONDS)
        finally:
            for keeper in keepers:
                keeper.cancel()
            await asyncio.gather(*keepers, return_exceptions=True)

    async def _keep_shard(self, client: Any, number: int) -> None:
        location, share = self._location, Share(number, self.shards)
        database = hashlib.sha256(f"{RELEASE} {location.url or location.path}".encode())
        name = f"orthoplex-{database.hexdigest()[:16]}-{share.number + 1}-of-{share.of}"
        generation = -1
        while True:
            generation = max(generation + 1, await client.get_metadata([name], 0))
            await client.set_metadata([name], generation)
            key = f"{name}-{generation}"
            placed = client.submit(
                ShardActor,
                *(RELEASE, packed(location, share, self._snapshot_seconds)),
                key=key,
                actor=True,
                # Only given a list does Dask pick the worker with the fewest actors.
                workers=await self._workers_for(client, number, key),
                allow_other_workers=True,
            )
            try:
                actor = await placed
            except Exception as error:
                self._lose(number, f"could not be started: {error}")
                await asyncio.sleep(RETRY_SECONDS)
            else:
                await self._watch(number, placed, actor)
            placed.release()

    async def _workers_for(self, client: Any, number: int, key: str) -> list[str]:
        """Waits for one that is missing, since a shard that has doubled up never moves."""
        least = min(self.shards, await client.get_metadata([LASTING_WORKERS], 1))
        patience, since = RETURN_SECONDS if self.losses else JOIN_SECONDS, time.monotonic()
        while True:
            held = await client.has_what()
            wanted = self._workers if time.monotonic() - since < patience else 1
            if len(held) >= max(least, wanted) or any(key in keys for keys in held.values()):
                self._workers = min(self.shards, len(held))
                return list(held)
            if not held:
                since = time.monotonic()
                self._lose(number, "is waiting for a Dask worker")
            await asyncio.sleep(LOOK_SECONDS)

    async def _watch(self, number: int, placed: Any, actor: Any) -> None:
        """Runs until Dask says that the actor is lost."""
        tending = self.start(self._tend(number, actor))
        try:
            while placed.status == "finished":
                await asyncio.sleep(LOOK_SECONDS)
        finally:
            tending.cancel()
        self._lose(number, "was lost with its worker, and is being made again")

    async def _tend(self, number: int, actor: Any) -> None:
        while True:
            try:
                async with asyncio.timeout(SILENCE_SECONDS):
                    worker, rebuilds = unpacked(await actor.call(packed(Shard.tend)))
            except Exception:
                self._lose(number, "is not answering")
            else:
                self._gain(number, actor)
                for reason, count in (rebuilds - self._rebuilds.get(worker, rebuilds)).items():
                    self.runtime.metrics.rebuilds.labels(reason).inc(count)
                self._rebuilds[worker] = rebuilds
            await asyncio.sleep(TEND_SECONDS)

    def _gain(self, number: int, actor: Any) -> None:
        self._actors[number] = actor
        if self._reasons.pop(number, None):
            log.info("shard %d of %d answers", number + 1, self.shards)
        if self._reasons or len(self._actors) == self.shards:
            self.trouble = next(iter(self._reasons.values()), None)

    def _lose(self, number: int, reason: str) -> None:
        self.trouble = f"shard {number + 1} of {self.shards} {reason}"
        if self._reasons.get(number) != self.trouble:
            log.warning("%s", self.trouble)
        self._reasons[number] = self.trouble
        if self._actors.pop(number, None) is not None:
            self.losses += 1
            for call in self._calls:
                call.cancel()


def connect(address: str, asynchronous: bool) -> Any:
    """Calls go straight to the workers, and not through the scheduler."""
    return Client(
        address, timeout=CONNECT_SECONDS, asynchronous=asynchronous, direct_to_workers=True
    )
