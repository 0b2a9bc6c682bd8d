"""Servers on Dask, and a look inside their cluster."""

import os
import re
from contextlib import suppress

import psutil

from tests.rest import eventually
from tests.serving import Server


class LocalServer(Server):
    """With `--dask local`. Stopping it checks that none of its processes is left."""

    def __init__(self, folder, shards, location, *flags):
        super().__init__(folder, "--dask=local", f"--shards={shards}", *flags, location=location)
        self.location = location

    @property
    def scheduler(self):
        return re.search(r"tcp://[\d.:]+", self.output)[0]

    @property
    def processes(self):
        own = psutil.Process(self.process.pid)
        return [own, *own.children(recursive=True)]

    def dask(self):
        from distributed import Client

        return Client(self.scheduler, set_as_default=False, timeout=60)

    def front(self, folder, shards, *flags):
        """Another server on its database and its cluster."""
        flags = (f"--dask={self.scheduler}", f"--shards={shards}", *flags)
        return Server(folder, *flags, location=self.location)

    def stop(self):
        processes = self.processes if self.process.poll() is None else []
        super().stop()
        eventually(lambda: all(map(has_ended, processes)))


def without_dask(folder):
    """Variables with which importing Dask fails, as in the plain install."""
    blocking = "import sys\nsys.modules.update(dask=None, distributed=None)"
    (folder / "sitecustomize.py").write_text(blocking)
    return {"PYTHONPATH": str(folder)}


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def shards_of(dask, count):
    """The address of the worker that holds each shard of a set, by its task's key."""
    held = dask.has_what().items()
    return {key: worker for worker, keys in held for key in keys if f"-of-{count}-" in key}


def worker_process(dask, address):
    return psutil.Process(dask.run(os.getpid, workers=[address])[address])
