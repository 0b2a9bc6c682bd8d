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
        """How many parts a plan gets."""
        return self.cluster.shards

    @property
    def runtime(self) -> Runtime:
        return self.cluster.runtime

    async def run(self, plan: Plan[Any, Answer]) -> Answer:
        """The shards stop working on it if the request should stop."""
        checkpoint()
        if plan.shares_trips:
            return plan.merge(await self.trips.parts(plan, self.position))
        call = secrets.randbits(64)
        watching = asyncio.create_task(self._cancel_when_due(call))
        try:
            parts = await self.cluster.each_packed(Shard.run, self.key, self.position, plan, call)
            if sum(map(len, parts)) <= LOOP_BYTES:
                return _merged(plan, parts)
            return await self.runtime.threads.on(READING, _merged, plan, parts)
        except ApiError:
            checkpoint()  # which knows why they were stopped
            raise
        finally:
            watching.cancel()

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

    async def _cancel_when_due(self, call: int) -> None:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            try:
                checkpoint()
            except ApiError:
                with suppress(ApiError):
                    await self.cluster.each(Shard.cancel, call)


def _merged(plan: Plan[Any, Answer], parts: list[bytes]) -> Answer:
    return plan.merge([*map(unpacked, parts)])
