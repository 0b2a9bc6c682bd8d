"""`--dask local`: a scheduler and a worker for each shard, all on loopback.

The scheduler and the nannies, which restart workers, have a process of their own. It shares no
interpreter with requests, gets no ^C, and ends when its pipe to the server closes.
"""

import asyncio
import logging
import multiprocessing
import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from ...database.runtime.threads import CORES, repeat
from ...database.shards import LASTING_WORKERS
from .. import logs
from ..options import CannotStart, Options

HOST = "127.0.0.1"
RESTART_SECONDS = 1.0
STOP_SECONDS = 10
STOPPING = ("closing", "closed")  # of a worker's states

SETTINGS = {
    # Dask always opens an HTTP port beside the scheduler and each worker. These serve nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.worker-ttl": "30s",  # a worker that is silent for so long is restarted
    "distributed.deploy.lost-worker-timeout": "1d",  # else a slow restart ends its nanny
    # Diagnostics that would take the interpreter from queries many times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.diagnostics.nvml": False,
}

log = logging.getLogger(__name__)


@contextmanager
def local_cluster(options: Options, workers: int) -> Iterator[str]:
    """Yields the scheduler's address. If its process dies, another takes the same port."""
    stopping = threading.Event()
    running = Scheduler(options, workers, port=0)

    def restart() -> None:
        nonlocal running
        if not running.process.is_alive():
            log.error("the Dask scheduler ended; starting another")
            with suppress(CannotStart):
                running = Scheduler(options, workers, running.port)

    life = ("restarting the Dask scheduler", restart, RESTART_SECONDS, stopping)
    restarting = threading.Thread(target=repeat, args=life, name="dask", daemon=True)
    restarting.start()
    try:
        yield f"tcp://{HOST}:{running.port}"
    finally:
        stopping.set()
        restarting.join()
        running.stop()


class Scheduler:
    """Once made, all its workers have joined."""

    def __init__(self, options: Options, workers: int, port: int) -> None:
        self._pipe, far_end = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("spawn").Process(
            target=_run, args=(far_end, workers, port, options)
        )
        self.process.start()
        far_end.close()
        try:
            self.port: int = self._pipe.recv()
        except EOFError:
            raise CannotStart("the local Dask cluster did not start; its log is above") from None
        except KeyboardInterrupt:
            self.stop()
            raise

    def stop(self) -> None:
        self._pipe.close()
        self.process.join(STOP_SECONDS)
        self.process.kill()  # its workers then end by themselves


def use_our_log() -> None:
    """Dask writes to standard error in a format of its own, and says much."""
    for name in ("distributed", "distributed.client", "distributed.gc", "tornado.application"):
        logger = logging.getLogger(name)
        logger.handlers, logger.propagate = [], True
        logger.setLevel(logging.WARNING)


def dask_setup(worker: Any) -> None:
    """Dask calls this in each worker, as it starts."""
    import dask

    logs.configure(*dask.config.get("orthoplex.log"))
    use_our_log()
    # A worker that is told to stop cuts off its own heartbeat, and would report that as an error.
    logging.getLogger("distributed.worker").addFilter(
        lambda record: record.funcName != "heartbeat" or worker.status.name not in STOPPING
    )


def _run(pipe: Connection, workers: int, port: int, options: Options) -> None:
    import dask
    import distributed

    os.setpgrp()
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # it may still write to the terminal
    logs.configure(options.log_level, options.log_format)
    use_our_log()

    async def serve() -> None:
        async with distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=max(1, CORES // workers),
            processes=True,
            memory_limit=0,  # Dask cannot spill a shard, and would only pause or kill its worker
            host=HOST,
            scheduler_port=port,
            dashboard_address=f"{HOST}:0",
            scheduler_kwargs={"dashboard": False},
            preload=[__name__],
            asynchronous=True,
        ) as cluster:
            cluster.scheduler.set_metadata([LASTING_WORKERS], workers)
            with suppress(EOFError, OSError):
                pipe.send(cluster.scheduler.port)
                await asyncio.to_thread(pipe.recv)

    with tempfile.TemporaryDirectory(prefix="orthoplex-dask-") as folder:
        own: dict[str, object] = {
            "temporary-directory": folder,
            "orthoplex.log": (options.log_level, options.log_format),
        }
        own["orthoplex.data-dir"] = str(options.data_dir.absolute())
        dask.config.set(SETTINGS | own)
        asyncio.run(serve())
