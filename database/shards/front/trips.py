"""A trip to the shards costs far more than a quick plan does, so quick plans share trips."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from ....storage.records import Position
from ...query.plan import Plan
from ..worker.shard import Shard
from .cluster import Cluster

LINGER_SECONDS = 0.02  # after which a slow trip no longer holds up the next


class _Waiting(NamedTuple):
    plan: Plan[Any, Any]
    parts: asyncio.Future[Sequence[Any]]


class SharedTrips:
    """One collection's. A plan leaves at once if no trip is under way, and else with the next."""

    def __init__(self, cluster: Cluster, key: int) -> None:
        self._cluster = cluster
        self._key = key
        self._waiting: dict[Position, list[_Waiting]] = defaultdict(list)
        self._dispatching = False

    def parts(self, plan: Plan[Any, Any], position: Position) -> asyncio.Future[Sequence[Any]]:
        """The plan's part from each shard, at that version."""
        waiting = _Waiting(plan, asyncio.get_running_loop().create_future())
        self._waiting[position].append(waiting)
        if not self._dispatching:
            self._dispatching = True
            self._cluster.start(self._dispatch())
        return waiting.parts

    async def _dispatch(self) -> None:
        while self._waiting:
            leaving, self._waiting = self._waiting, defaultdict(list)
            trips = [self._cluster.start(self._trip(*each)) for each in leaving.items()]
            await asyncio.wait(trips, timeout=LINGER_SECONDS)
        self._dispatching = False

    async def _trip(self, position: Position, riders: Sequence[_Waiting]) -> None:
        plans = [waiting.plan for waiting in riders]
        try:
            shards = await self._cluster.each(Shard.run_quick, self._key, position, plans)
        except Exception as error:
            shards = [[error] * len(plans)]
        for waiting, parts in zip(riders, zip(*shards, strict=True), strict=True):
            if waiting.parts.cancelled():
                continue
            if failure := next((part for part in parts if isinstance(part, Exception)), None):
                waiting.parts.set_exception(failure)
            else:
                waiting.parts.set_result(parts)
