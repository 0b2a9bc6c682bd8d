"""Where work runs when it is too long for the event loop.

Each kind has threads of its own, so that writers queueing for the database, or a long build,
never keep a read waiting.
"""

import asyncio
import contextvars
import gc
import logging
import os
import sys
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from contextlib import suppress
from typing import TypeVar, TypeVarTuple

from .pools import Job, Pool, TimeSharing, Turns
from .process_memory import use_one_heap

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
    """Sets up the heap, and Python's switching and collection so that queries wait little."""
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
        """Notes that a read has come."""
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


READ_PRIORITY = ReadPriority()


class Background(Pool):
    """Threads that yield to queries. Only Linux can set that for one thread."""

    def __init__(self, name: str, threads: int) -> None:
        super().__init__(name, threads, _lower_priority)

    def _run(self, job: Job) -> None:
        READ_PRIORITY.leave_a_core()
        job.run()


def _lower_priority() -> None:
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            os.nice(5)


LONG_READS = Turns(CORES)
READING = TimeSharing("read", CORES + 4, LONG_READS)
BATCHING = TimeSharing("batch", 4, LONG_READS)  # each spreads its queries over the cores
DESCRIBING = Pool("describe", 4)  # collections, also for /metrics, which must wait for no read
PROBING = Pool("probe", 1)  # writes /metrics
ASKING = Pool("ask", 16)  # short questions to SQL, which are long when it is down
PARSING = Background("parse", 1)  # it holds the interpreter lock, so a second would gain nothing
WRITING = Background("write", 8)
INDEXING = Background("index", 8)  # one for each writer
ANALYSING = Background("analyse", 2)  # duplicates and evaluate, which can take minutes
FOLLOWING = Background("follow", 4)
BUILDING = Background("build", 2)  # each holds a second copy of an index
LINKING = Background("link", 1)  # it takes long, so no rebuild may wait behind it
SAVING = Background("save", 1)
SAMPLING = Background("sample", 1)


def on(
    threads: Executor, work: Callable[[*Arguments], Result], *arguments: *Arguments
) -> Awaitable[Result]:
    """`await on(READING, work, x)` is `work(x)`, run off the event loop."""
    context = contextvars.copy_context()  # which holds the request's deadline
    return asyncio.wrap_future(threads.submit(lambda: context.run(work, *arguments)))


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
