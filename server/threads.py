"""Where work runs when it is too long for the event loop.

Each kind has threads of its own, so that writers queueing for the database, or a long build,
never keep a read waiting.
"""

import asyncio
import gc
import os
import sys
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import ParamSpec, TypeVar, TypeVarTuple

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")
Parameters = ParamSpec("Parameters")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
SPARE_CORES = max(1, CORES - 1)  # for indexing, which leaves a core to queries

# A query takes the interpreter lock a few times, and while a write runs waits this long for each.
# The default, 5 ms, is fifty searches.
SWITCH_SECONDS = 0.0001
RECENT_SECONDS = 1  # after a read, for which more are expected


def tune_interpreter() -> None:
    sys.setswitchinterval(SWITCH_SECONDS)
    # A full collection stops every thread. `gc.freeze` spares it all that was imported, and this
    # lets a batch of points be parsed, written and freed without setting one off.
    gc.set_threshold(10_000, 20, 100)


class RightOfWay:
    """Reads have it over background work, for as long as they keep coming."""

    def __init__(self) -> None:
        self._until = 0.0

    def claim(self) -> None:
        self._until = time.monotonic() + RECENT_SECONDS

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


RIGHT_OF_WAY = RightOfWay()


class Background(ThreadPoolExecutor):
    """Threads that yield to queries. Only Linux can set that for one thread."""

    def __init__(self, name: str, threads: int) -> None:
        super().__init__(threads, name, _lower_priority)

    def submit(
        self,
        work: Callable[Parameters, Result],
        /,
        *args: Parameters.args,
        **kwargs: Parameters.kwargs,
    ) -> Future[Result]:
        def aside() -> Result:
            RIGHT_OF_WAY.leave_a_core()
            return work(*args, **kwargs)

        return super().submit(aside)


def _lower_priority() -> None:
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            os.nice(5)


READING = ThreadPoolExecutor(CORES + 4, "read")
BATCHING = ThreadPoolExecutor(4, "batch")  # each spreads its queries over the cores
ASKING = ThreadPoolExecutor(16, "ask")  # short questions to SQL, which are long when it is down
PARSING = Background("parse", 1)  # it holds the interpreter lock, so a second would gain nothing
WRITING = Background("write", 8)
INDEXING = Background("index", 8)  # one for each writer
ANALYSING = Background("analyse", 2)  # duplicates and evaluate, which can take minutes
FOLLOWING = Background("follow", 4)
BUILDING = Background("build", 2)  # each holds a second copy of an index
SAVING = Background("save", 1)
SAMPLING = Background("sample", 1)


def on(
    threads: Executor, work: Callable[[*Arguments], Result], *arguments: *Arguments
) -> Awaitable[Result]:
    """`await on(READING, work, x)` is `work(x)`, run off the event loop."""
    return asyncio.get_running_loop().run_in_executor(threads, work, *arguments)
