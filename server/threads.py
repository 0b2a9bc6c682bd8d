"""Where work runs when it is too long for the event loop.

Each kind has threads of its own, so that writers queueing for the database, or a long build,
never keep a read waiting.
"""

import asyncio
import gc
import os
import sys
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar, TypeVarTuple

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
SPARE_CORES = max(1, CORES - 1)  # for indexing, which leaves a core to queries

# A query takes the interpreter lock a few times, and while a write runs waits this long for each.
# The default, 5 ms, is fifty searches.
SWITCH_SECONDS = 0.0001


def tune_interpreter() -> None:
    sys.setswitchinterval(SWITCH_SECONDS)
    # A full collection stops every thread. `gc.freeze` spares it all that was imported, and this
    # lets a batch of points be parsed, written and freed without setting one off.
    gc.set_threshold(10_000, 20, 100)


def _give_way() -> None:
    """Has the calling thread yield its core to queries. Only Linux sets this for one thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            os.nice(5)


def _background(name: str, threads: int) -> Executor:
    return ThreadPoolExecutor(threads, name, _give_way)


READING = ThreadPoolExecutor(CORES + 4, "read")
BATCHING = ThreadPoolExecutor(4, "batch")  # each spreads its queries over the cores
ASKING = ThreadPoolExecutor(16, "ask")  # short questions to SQL, which are long when it is down
PARSING = _background("parse", 1)  # it holds the interpreter lock, so a second would gain nothing
WRITING = _background("write", 8)
INDEXING = _background("index", 8)  # one for each writer
ANALYSING = _background("analyse", 2)  # duplicates and evaluate, which can take minutes
FOLLOWING = _background("follow", 4)
BUILDING = _background("build", 2)  # each holds a second copy of an index
SAVING = _background("save", 1)
SAMPLING = _background("sample", 1)


def on(
    threads: Executor, work: Callable[[*Arguments], Result], *arguments: *Arguments
) -> Awaitable[Result]:
    """`await on(READING, work, x)` is `work(x)`, run off the event loop."""
    return asyncio.get_running_loop().run_in_executor(threads, work, *arguments)
