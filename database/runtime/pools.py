"""The kinds of thread pool. `threads` says which work runs on which."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from queue import SimpleQueue
from typing import Any, ParamSpec, TypeVar

from ..errors import Closed
from .callers import FairQueue

Result = TypeVar("Result")
Parameters = ParamSpec("Parameters")

TURN_SECONDS = 0.05  # long beside the cost of changing threads, and short beside a user's patience
MOST_THREADS = 1 << 16  # in effect no limit: --max-requests bounds the work that is under way


class Job:
    """Work, and the future that gets its outcome.

    It lets go of both when it is claimed. An error holds the frames that ran the job, so a job
    that kept its future would keep the error, and a refused body with it, until a full collection.
    """

    def __init__(self, work: Callable[[], Any], future: Future[Any]) -> None:
        self._unclaimed = [(work, future)]

    def _claim(self) -> tuple[Callable[[], Any], Future[Any]] | None:
        try:
            work, future = self._unclaimed.pop()
        except IndexError:
            return None
        return (work, future) if future.set_running_or_notify_cancel() else None

    def fail(self, error: BaseException) -> bool:
        """Ends it without running it. False if it had been claimed or cancelled."""
        if claimed := self._claim():
            claimed[1].set_exception(error)
        return claimed is not None

    def run(self) -> bool:
        """Returns False if it had been claimed or cancelled already."""
        if not (claimed := self._claim()):
            return False
        work, future = claimed
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)
            del claimed, work, future  # the error holds this frame
        return True


class Pool(Executor):
    """Work that it cannot get a thread for fails with MemoryError, and is never run later.

    Its threads are daemons. Those of a ThreadPoolExecutor would keep a program that ends without
    closing its database waiting for a rebuild.
    """

    def __init__(self, name: str, threads: int, prepare: Callable[[], None] | None = None) -> None:
        self._name, self._most, self._prepare = f"orthoplex-{name}", threads, prepare
        self._threads: list[threading.Thread] = []
        self._jobs = FairQueue[Job]()
        self._calls: SimpleQueue[bool] = SimpleQueue()  # true for each job, and false to end
        self._spare = 0  # idle threads, less the jobs that wait for one
        self._is_closed = False
        self._counting = threading.Lock()

    def close(self) -> None:
        """Waits for the work that it has taken, and ends its threads."""
        with self._counting:
            self._is_closed = True
        for _ in self._threads:
            self._calls.put(False)
        for thread in self._threads:
            thread.join()

    def submit(
        self,
        work: Callable[Parameters, Result],
        /,
        *args: Parameters.args,
        **kwargs: Parameters.kwargs,
    ) -> Future[Result]:
        future: Future[Result] = Future()
        self._start(Job(partial(work, *args, **kwargs), future))
        return future

    def _start(self, job: Job) -> None:
        self._give_thread(job)

    def _give_thread(self, job: Job) -> bool:
        try:
            with self._counting:
                if self._is_closed:
                    raise Closed
                if self._spare <= 0 and len(self._threads) < self._most:
                    self._add_thread()
                self._spare -= 1
                self._jobs.put(job)
                self._calls.put(True)
        except (MemoryError, Closed) as error:
            return not job.fail(error)
        return True

    def _add_thread(self) -> None:
        thread = threading.Thread(target=self._work, name=self._name, daemon=True)
        try:
            thread.start()
        except RuntimeError as error:
            raise MemoryError(str(error)) from None
        self._threads.append(thread)
        self._spare += 1

    def _work(self) -> None:
        if self._prepare:
            self._prepare()
        while self._calls.get():
            with self._counting:
                job = self._jobs.take()
            self._run(job)
            with self._counting:
                self._spare += 1

    def _run(self, job: Job) -> None:
        job.run()


class Turns:
    """Lets a few threads run at once, in the order in which they asked, caller by caller."""

    def __init__(self, count: int) -> None:
        self._free = count
        self._waiting = FairQueue[threading.Event]()
        self._lock = threading.Lock()

    def take(self) -> None:
        with self._lock:
            if self._free:
                self._free -= 1
                return
            self._waiting.put(called := threading.Event())
        called.wait()

    def give_up(self) -> None:
        with self._lock:
            if self._waiting:
                self._waiting.take().set()
            else:
                self._free += 1


class TimeSharing(Pool):
    """A pool in which short work never waits for long work.

    A few jobs run at once. One that is still running after TURN_SECONDS stops counting among them
    at its next call of `take_turns`, and from then on shares `turns` with the other long jobs.
    """

    def __init__(self, name: str, short_jobs: int, turns: Turns) -> None:
        super().__init__(name, MOST_THREADS)
        self._most_short = short_jobs
        self._turns = turns
        self._short: set[Job] = set()
        self._waiting = FairQueue[Job]()
        self._lock = threading.Lock()

    def _start(self, job: Job) -> None:
        with self._lock:
            self._waiting.put(job)
        self._fill()

    def _fill(self) -> None:
        while job := self._next():
            if not self._give_thread(job):
                self._short.discard(job)

    def _next(self) -> Job | None:
        with self._lock:
            if not self._waiting or len(self._short) >= self._most_short:
                return None
            job = self._waiting.take()
            self._short.add(job)
            return job

    def _run(self, first: Job) -> None:
        job: Job | None = first
        while job:
            _running.pause = partial(self._pause, job)
            _running.until = time.monotonic() + TURN_SECONDS
            if job.run() and job not in self._short:
                self._turns.give_up()
            self._short.discard(job)
            _running.pause = None
            job = self._next()

    def _pause(self, job: Job) -> None:
        if job in self._short:
            self._short.discard(job)
            self._fill()
        else:
            self._turns.give_up()
        self._turns.take()


class _Running(threading.local):
    pause: Callable[[], None] | None = None
    until = 0.0


_running = _Running()


def take_turns() -> None:
    """On a thread of a TimeSharing pool whose turn is over, waits for the next. Hold no lock."""
    if _running.pause and time.monotonic() > _running.until:
        _running.pause()
        _running.until = time.monotonic() + TURN_SECONDS
