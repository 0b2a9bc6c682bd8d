"""Where a database's work runs.

Requests are coroutines that wait only through `Threads`. In a server they run on its event loop,
and hand what is long to a pool. In any other program they run on the caller's thread from start to
end, and never suspend. Each kind of work has a pool of its own, so that writers queueing for the
database, or a long build, never keep a read waiting.
"""

import asyncio
import contextvars
import gc
import logging
import os
import sys
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from concurrent.futures import Future, wait
from contextlib import AbstractAsyncContextManager, asynccontextmanager, nullcontext, suppress
from typing import Any, NamedTuple, TypeVar, TypeVarTuple

from .callers import FairLimit
from .pools import MOST_THREADS, Job, Pool, TimeSharing, Turns
from .process_memory import use_one_heap
from .work import CURRENT

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
SPARE_CORES = max(1, CORES - 1)  # for indexing, which leaves a core to queries

# A query takes the interpreter lock a few times, and while a write runs waits this long for each.
# The default, 5 ms, is fifty searches.
SWITCH_SECONDS = 0.0001
RECENT_SECONDS = 1  # after a read, for which more are expected

log = logging.getLogger(__name__)


def tune_interpreter() -> None:
    """Tunes the heap, thread switching and collection. Only for a process that we own."""
    use_one_heap()
    sys.setswitchinterval(SWITCH_SECONDS)
    # A full collection stops every thread. `gc.freeze` spares it all that was imported, and this
    # lets a batch of points be parsed, written and freed without setting one off.
    gc.set_threshold(10_000, 20, 100)


class ReadPriority:
    """Reads go ahead of background work, for as long as they keep coming."""

    def __init__(self) -> None:
        self._until = 0.0

    def claim(self) -> None:
        self._until = time.monotonic() + RECENT_SECONDS

    @property
    def free_cores(self) -> int:
        """How many a write may use now."""
        return SPARE_CORES if time.monotonic() < self._until else CORES

    def pause(self) -> None:
        """For a thread that parses: lets the event loop in.

        Decoding base64 lets go of the interpreter lock for moments too short for the loop to take
        it, and each restarts the loop's wait for its turn. This is long enough.
        """
        if time.monotonic() < self._until:
            time.sleep(0)

    def leave_a_core(self) -> None:
        """Keeps the calling thread off one core, or lets it have them all again.

        A low priority is not enough: a query that wakes on a busy core may wait for the system's
        next tick, which can be 4 ms away.
        """
        if sys.platform == "linux":
            with suppress(OSError):
                cores = sorted(os.sched_getaffinity(os.getpid()))  # the event loop's
                spare = cores[1:] if time.monotonic() < self._until else []
                os.sched_setaffinity(0, spare or cores)


class Background(Pool):
    """Threads that yield to queries. Only Linux can set that for one thread."""

    def __init__(self, name: str, threads: int, priority: ReadPriority) -> None:
        super().__init__(name, threads, _lower_priority)
        self._priority = priority

    def _run(self, job: Job) -> None:
        self._priority.leave_a_core()
        job.run()


def _lower_priority() -> None:
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            os.nice(5)


class Lane(NamedTuple):
    """A kind of work. Each database has a pool for it."""

    name: str
    threads: int
    pool: type[Pool] = Background


READING = Lane("read", CORES + 4, TimeSharing)
BATCHING = Lane("batch", 4, TimeSharing)  # each spreads its queries over the cores
DESCRIBING = Lane("describe", 4, Pool)  # also for /metrics, which must wait for no read
PROBING = Lane("probe", 1, Pool)  # writes /metrics
ASKING = Lane("ask", 16, Pool)  # short questions to SQL, which are long when it is down
PARSING = Lane("parse", 1)  # it holds the interpreter lock, so a second would gain nothing
CHECKING = Lane("check", 4)  # turns the body of a write into a batch
WRITING = Lane("write", 8)
ANALYSING = Lane("analyse", 2)  # duplicates and evaluate, which can take minutes
FOLLOWING = Lane("follow", 4)
BUILDING = Lane("build", 2)  # each holds a second copy of an index
LINKING = Lane("link", 1)  # it takes long, so no rebuild may wait behind it
SAVING = Lane("save", 1)
SAMPLING = Lane("sample", 1)
COPYING = Lane("copy", 4)  # backups, to and from the disk
EXPIRING = Lane("expire", 4)
TUNING = Lane("tune", 2)
INDEXING = Lane("index", 8)  # one for each writer
FILLING = Lane("fill", 4)
MODELLING = Lane("model", MOST_THREADS, Pool)  # waits for an endpoint, or for the next two
EMBEDDING = Lane("embed", CORES)  # a local model's runs for writes
INFERRING = Lane("infer", CORES, Pool)  # and for queries

# In the order of closing: work in one lane may wait only for work in a later one.
LANES = (
    *(FILLING, MODELLING, EMBEDDING, INFERRING),
    *(READING, BATCHING, DESCRIBING, PROBING, ASKING, PARSING, CHECKING, WRITING, ANALYSING),
    *(COPYING, EXPIRING, TUNING, FOLLOWING, BUILDING, LINKING, SAVING, SAMPLING, INDEXING),
)


class Threads:
    """The pools of one database, whose requests run on their callers' threads."""

    def __init__(self) -> None:
        self.priority, long_reads = ReadPriority(), Turns(CORES)
        more: dict[type[Pool], Any] = {Background: self.priority, TimeSharing: long_reads}
        self.pools = {
            lane: lane.pool(lane.name, lane.threads, more.get(lane.pool)) for lane in LANES
        }

    def close(self) -> None:
        for pool in self.pools.values():
            pool.close()

    def on(
        self, lane: Lane, work: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Awaitable[Result]:
        """`await threads.on(READING, work, x)` is `work(x)`, run off any event loop."""
        return _done(work(*arguments))

    def render(
        self, is_small: bool, work: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Awaitable[Result]:
        """A step of a read. A small one is done sooner than a thread could be woken."""
        return _done(work(*arguments)) if is_small else self.on(READING, work, *arguments)

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def wait(self, future: Future[Any], seconds: float) -> None:
        wait([future], seconds)

    def limit(self, count: int) -> AbstractAsyncContextManager[object]:
        """Lets so many requests at a time take a thread of a pool."""
        return nullcontext()

    def start(self, work: Coroutine[Any, Any, None], lane: Lane = SAMPLING) -> bool:
        """Runs it in the background, with no deadline. Any thread may call. False if it cannot."""
        started = self.pools[lane].submit(run_here, work)
        if got_no_thread := started.done() and started.exception() is not None:
            work.close()
        return not got_no_thread

    def on_event_loop(self) -> AbstractAsyncContextManager[None]:
        """A server stays in this block. What `start` began is ended with it."""
        return nullcontext()


class LoopThreads(Threads):
    """The pools of a database whose requests run on an event loop."""

    def __init__(self) -> None:
        super().__init__()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._tasks: set[asyncio.Task[None]] = set()  # the loop holds only weak references

    def on(
        self, lane: Lane, work: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Awaitable[Result]:
        if lane is CHECKING and (request := CURRENT.get()) and request.is_short_write:
            return _done(work(*arguments))
        context = contextvars.copy_context()  # which holds the request's `Work`
        return asyncio.wrap_future(self.pools[lane].submit(lambda: context.run(work, *arguments)))

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def wait(self, future: Future[Any], seconds: float) -> None:
        await asyncio.wait([asyncio.wrap_future(future)], timeout=seconds)

    def limit(self, count: int) -> AbstractAsyncContextManager[object]:
        return FairLimit(count)

    def start(self, work: Coroutine[Any, Any, None], lane: Lane = SAMPLING) -> bool:
        if loop := self._loop:
            loop.call_soon_threadsafe(self._begin, work, context=contextvars.Context())
        else:
            work.close()
        return loop is not None

    @asynccontextmanager
    async def on_event_loop(self) -> AsyncIterator[None]:
        self._loop = asyncio.get_running_loop()
        try:
            yield
        finally:
            self._loop = None
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    def _begin(self, work: Coroutine[Any, Any, None]) -> None:
        if self._loop:
            self._tasks.add(task := asyncio.create_task(work))
            task.add_done_callback(self._tasks.discard)
        else:
            work.close()


def run_here(request: Coroutine[Any, Any, Result]) -> Result:
    """Runs a request of a database that has plain `Threads`. It needs no event loop."""
    try:
        request.send(None)
    except StopIteration as end:
        result: Result = end.value
        return result
    raise AssertionError("it waited for something other than its database's threads")


async def _done(result: Result) -> Result:
    return result


def repeat(title: str, step: Callable[[], None], seconds: float, stop: threading.Event) -> None:
    """A thread's whole life: takes a step every so often, whatever the last one raised."""
    failure = None
    while not stop.wait(seconds):
        try:
            step()
            failure = None
        except Exception as error:
            if repr(error) != failure:
                with suppress(Exception):  # as when it is memory that has run out
                    log.exception("%s failed, and will be tried again", title)
            failure = repr(error)
