"""Where work runs when it is too long for the event loop.

Each kind has threads of its own, so that writers queueing for the database, or a long build,
never keep a read waiting.
"""

import asyncio
import os
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TypeVar, TypeVarTuple

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
SPARE_CORES = max(1, CORES - 1)  # for indexing, which leaves a core to queries

# Parsing holds the interpreter lock, so a second thread would only take turns from the event loop.
PARSING = ThreadPoolExecutor(1, "parse")
READING = ThreadPoolExecutor(CORES + 4, "read")
WRITING = ThreadPoolExecutor(8, "write")
ANALYSING = ThreadPoolExecutor(2, "analyse")  # duplicates and evaluate, which can take minutes
FOLLOWING = ThreadPoolExecutor(4, "follow")
BUILDING = ThreadPoolExecutor(2, "build")  # each holds a second copy of an index


def on(
    threads: Executor, work: Callable[[*Arguments], Result], *arguments: *Arguments
) -> Awaitable[Result]:
    """`await on(READING, work, x)` is `work(x)`, run off the event loop."""
    return asyncio.get_running_loop().run_in_executor(threads, work, *arguments)
