"""One version of a sharded collection. A plan runs on every shard, and is merged here."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ....storage.records import Dropped, Position
from ...errors import ApiError
from ...query.plan import Answer, Plan, VersionGone
from ...runtime.context import Runtime
from ...runtime.deadlines import checkpoint
from ...runtime.threads import READING
from ..worker.actor import unpacked
from ..worker.follower import KEPT_SECONDS
from ..worker.shard import Shard
from .cluster import LOOK_SECONDS, Cluster
from .trips import SharedTrips

LOOP_BYTES = 1 << 15  # merging larger parts would hold the event loop for a millisecond


@dataclass(frozen=True)
class PinnedVersion:
    """Its methods raise VersionGone once a shard has let go of it."""

    cluster: Cluster
    trips: SharedTrips
    key: int
    name: str
    position: Position
    count: int

    @property
    def shards(self) -> int:
        return self.cluster.shards

    @property
    def runtime(self) -> Runtime:
        return self.cluster.runtime

    async def run(self, plan: Plan[Any, Answer]) -> Answer:
        checkpoint()
        if plan.shares_trips:
            return plan.merge(await self.trips.parts(plan, self.position))
        parts = await self._parts(plan)
        if sum(map(len, parts)) <= LOOP_BYTES:
            return _merged(plan, parts)
        return await self.runtime.threads.on(READING, _merged, plan, parts)

    @asynccontextmanager
    async def kept(self) -> AsyncIterator[None]:
        """Has the shards keep this version for as long as the block runs."""

        async def renew() -> None:
            with suppress(ApiError, Dropped, VersionGone):  # the block's next call meets it too
                while True:
                    await asyncio.sleep(KEPT_SECONDS / 5)
                    await self.cluster.each(Shard.pin, self.key, self.position)

        await self.cluster.each(Shard.pin, self.key, self.position)
        renewing = self.cluster.start(renew())
        try:
            yield
        finally:
            renewing.cancel()

    async def _parts(self, plan: Plan[Any, Any]) -> list[bytes]:
        """A request that ends early tells the shards to stop, and does not wait until they have."""
        cluster, call = self.cluster, secrets.randbits(64)
        asking = asyncio.create_task(
            cluster.each_packed(Shard.run, self.key, self.position, plan, call)
        )
        try:
            while not asking.done():
                checkpoint()
                await asyncio.wait([asking], timeout=LOOK_SECONDS)
            return asking.result()
        except BaseException:
            asking.cancel()
            cluster.start(cluster.tell(Shard.cancel, call))
            raise


def _merged(plan: Plan[Any, Answer], parts: list[bytes]) -> Answer:
    return plan.merge([*map(unpacked, parts)])
