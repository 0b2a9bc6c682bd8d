"""What a replica's background work has come to, for requests: describing it, and waiting for it."""

import time
from dataclasses import replace

from ..collections.description import CollectionDescription
from ..errors import ApiError, no_collection, quoted
from ..runtime.deadlines import stop_if_abandoned
from ..runtime.threads import WRITING
from ..state.state import State
from .replica import Replica
from .upkeep import Upkeep

POLL_SECONDS = 0.002


def described(upkeep: Upkeep) -> CollectionDescription:
    """While it loads, the count is SQL's."""
    upkeep.replica.check_files()
    replica, activity = upkeep.replica, upkeep.activity
    state = replica.served  # read last: if no rebuild is shown, this is its result
    if state is None or activity.state == "loading":
        loading, count = replace(activity, state="loading"), replica.count_in_sql()
        return CollectionDescription.unloaded(replica.record, count, replica.host.shards, loading)
    mapped_bytes = replica.snapshot.mapped_bytes
    return CollectionDescription.of(state, replica.record.settings, activity, mapped_bytes)


async def until_loaded(upkeep: Upkeep, seconds: float) -> State:
    """The newest state, once there is one."""
    deadline, name = time.monotonic() + seconds, upkeep.replica.record.name
    while not (state := upkeep.replica.served):
        if error := upkeep.following.error:
            raise ApiError("not_ready", f"{quoted(name)} could not be loaded: {error}")
        if time.monotonic() > deadline:
            raise ApiError("not_ready", f"{quoted(name)} is still loading")
        await _pause(upkeep.replica)
    return state


async def until_rebuilt(upkeep: Upkeep, number: int) -> None:
    """Returns once that rebuild, or a later one, serves, and no file from before it is left."""
    replica = upkeep.replica
    while not (state := replica.served) or state.rebuilds < number or upkeep.rebuild_is_ending:
        if error := upkeep.building.error:
            raise ApiError("rebuild_failed", f"the old index still serves: {error}")
        if not state and (error := upkeep.following.error):
            raise ApiError("rebuild_failed", f"it could not be loaded: {error}")
        await _pause(replica)
    if state.fallback:
        raise ApiError("rebuild_failed", state.fallback)
    await replica.runtime.threads.on(WRITING, replica.snapshot.tidy)


async def _pause(replica: Replica) -> None:
    if replica.is_closed:
        raise no_collection(replica.record.name)
    stop_if_abandoned()
    await replica.runtime.threads.sleep(POLL_SECONDS)
