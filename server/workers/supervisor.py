"""Runs several workers, and replaces one that dies or hangs.

It keeps each worker's socket open, so connections wait for the replacement and are not refused.
"""

import logging
import multiprocessing
import os
import secrets
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess

from prometheus_client.multiprocess import mark_process_dead

from ...database.runtime.metrics import SHARED_FOLDER
from ...database.runtime.rates import Rates
from ...storage.records import StorageError
from .. import logs
from ..options import CannotStart, Options
from .siblings import BEAT_SECONDS, WorkerSiblings, WorkerSlot

RESTART_SECONDS = 1.0  # between a worker's death and its replacement
HUNG_BEATS = 20  # it may hold SQLite's lock, which other writers wait 30 seconds for
STOP_SECONDS = 27  # to answer what is in flight and save; orchestrators kill after 30
MEMORY_FOLDER = "/dev/shm"  # counts are mapped files, and one on a full disk kills with SIGBUS

Work = Callable[[Options, socket.socket, WorkerSiblings], None]  # a worker's whole life

log = logging.getLogger(__name__)


def supervise(work: Work, options: Options, listeners: list[socket.socket]) -> None:
    """Until KeyboardInterrupt, which it passes on once the workers have finished."""
    slots = [WorkerSlot() for _ in range(options.workers)]
    server, rates = secrets.randbits(63), Rates()
    workers: dict[int, BaseProcess] = {}
    heard: list[deque[int]] = [deque(maxlen=HUNG_BEATS) for _ in slots]

    def start(slot: int) -> None:
        siblings = WorkerSiblings(slots, slot, server, rates)
        worker = multiprocessing.get_context("spawn").Process(
            target=_run, args=(work, options, listeners[slot], siblings)
        )
        worker.start()
        workers[slot] = worker

    memory = MEMORY_FOLDER if os.access(MEMORY_FOLDER, os.W_OK) else None
    with tempfile.TemporaryDirectory(prefix="orthoplex-metrics-", dir=memory) as folder:
        os.environ[SHARED_FOLDER] = folder
        try:
            for slot in range(options.workers):
                start(slot)
            while True:
                ended = wait([worker.sentinel for worker in workers.values()], BEAT_SECONDS)
                for slot, beats in enumerate(heard):
                    beats.append(slots[slot].beats.value)
                    _kill_if_hung(workers[slot], beats)
                for slot in [slot for slot in workers if workers[slot].sentinel in ended]:
                    slots[slot].vacate()
                    _bury(workers[slot])
                    time.sleep(RESTART_SECONDS)
                    start(slot)
        finally:
            for listener in listeners:
                listener.close()
            for worker in workers.values():
                worker.terminate()
                if worker.is_alive() and worker.pid:  # one that is stopped would never hear
                    os.kill(worker.pid, signal.SIGCONT)
            deadline = time.monotonic() + STOP_SECONDS
            for worker in workers.values():
                worker.join(max(0, deadline - time.monotonic()))
                if worker.is_alive():  # all that it has acknowledged is in SQL
                    log.error("worker %s did not stop in %d seconds", worker.pid, STOP_SECONDS)
                    worker.kill()
                    worker.join()


def _kill_if_hung(worker: BaseProcess, beats: deque[int]) -> None:
    """Looks are counted, and not seconds, so that a pause of the whole server kills nobody."""
    if beats[-1] and beats.count(beats[-1]) == HUNG_BEATS:
        log.error("worker %s has hung for %.0f seconds", worker.pid, HUNG_BEATS * BEAT_SECONDS)
        worker.kill()
        beats.clear()


def _bury(worker: BaseProcess) -> None:
    worker.join()
    mark_process_dead(worker.pid)  # type: ignore[no-untyped-call]
    log.error("worker %s ended with status %s; starting another", worker.pid, worker.exitcode)


def _run(work: Work, options: Options, listener: socket.socket, siblings: WorkerSiblings) -> None:
    os.setpgrp()  # so that ^C reaches only the supervisor, and a worker is told to stop once
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # and it may still write to the terminal
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logs.configure(options.log_level, options.log_format)
    threading.Thread(target=_die_with_supervisor, daemon=True).start()
    siblings.slots[siblings.own].taken.set(True)  # before it first reads SQL, so it misses nothing
    try:
        with suppress(KeyboardInterrupt):
            work(options, listener, siblings)
    except (CannotStart, StorageError) as error:
        log.error("%s", error)
        sys.exit(1)


def _die_with_supervisor() -> None:
    """After `kill -9` of the supervisor, a worker that lived on would hold the port."""
    supervisor = multiprocessing.parent_process()
    assert supervisor is not None
    supervisor.join()
    shutil.rmtree(os.environ[SHARED_FOLDER], ignore_errors=True)
    os._exit(1)
