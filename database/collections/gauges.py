"""Each collection's sizes for /metrics, which must answer in time however busy the shards are."""

import asyncio
from contextlib import suppress

from ...storage.records import StorageError
from ..runtime.metrics import Sizes
from .backend import Status
from .catalog import Catalog
from .description import CollectionDescription

PATIENCE = 1  # seconds that a scrape waits for shards or SQL


class Gauges:
    """Descriptions that come too late for one scrape are still made, and serve the next."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._last: Sizes = {}
        self._describing: asyncio.Task[bool] | None = None

    async def read(self) -> Sizes:
        """If descriptions are late: the counts and versions of now, and the last other sizes."""
        task = earlier = self._describing
        if task is None or task.done():
            task = self._describing = asyncio.create_task(self._describe())
        await asyncio.wait([task], timeout=PATIENCE)
        if task is not earlier and task.done() and task.result():
            return self._last
        return {name: self._known(name, each) for name, each in self._catalog.statuses().items()}

    async def _describe(self) -> bool:
        with suppress(StorageError):
            self._last = {each.name: _sizes(each) for each in await self._catalog.describe()}
            return True
        return False

    def _known(self, name: str, status: Status) -> list[float]:
        last = list(self._last.get(name, ()))
        return last if status.points is None else [status.points, status.version, *last[2:]]


def _sizes(of: CollectionDescription) -> list[float]:
    memory = of.index.memory_bytes, of.index.private_bytes, of.index.mapped_bytes
    return [of.count, of.version, *memory, of.index.drift, bool(of.activity.error)]
