"""What Dask holds for a shard.

Calls and answers cross Dask as bytes. So it need not walk through them, its scheduler loads no
more of the server than this file, and any error that it raises means that a call did not get there.
"""

import pickle
import weakref
from importlib.metadata import version
from typing import Any

from distributed import get_worker

RELEASE = version("orthoplex")


def packed(*values: object) -> bytes:
    """A call, or a result and an error, as it crosses Dask."""
    return pickle.dumps(values, pickle.HIGHEST_PROTOCOL)


def unpacked(answer: bytes) -> Any:
    """What a call returned, or else raises what it raised."""
    result, error = pickle.loads(answer)
    if error is not None:
        raise error
    return result


class ShardActor:
    """One shard, for as long as a front server wants it."""

    def __init__(self, release: str, arguments: bytes) -> None:
        if release != RELEASE:
            raise RuntimeError(f"its worker has Orthoplex {RELEASE}, and this server {release}")
        from .folder import folder_of
        from .shard import Shard

        (location, share, snapshot_seconds), worker = pickle.loads(arguments), get_worker()
        folder = folder_of(location, share, snapshot_seconds, worker.local_directory)
        self._shard = Shard(location, share, folder, worker.state.nthreads)
        weakref.finalize(self, self._shard.close)  # once no front server wants it

    async def call(self, message: bytes) -> bytes:
        """Dask runs a coroutine on the worker's event loop, so calls do not queue for a thread."""
        method, *arguments = pickle.loads(message)
        try:
            return packed(await method(self._shard, *arguments), None)
        except Exception as error:
            return packed(None, error)
