"""Each collection's sizes for /metrics, which must answer in time however busy the shards are."""

import asyncio
from contextlib import suppress

from ..database.collections.backend import Status
from ..database.collections.catalog import Catalog
from ..database.runtime.metrics import Sizes
from ..storage.records import StorageError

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
        return {
            name: self._known(name, each.backend.status)
            for name, each in self._catalog.held.copy().items()
        }

    async def _describe(self) -> bool:
        with suppress(StorageError):
            self._last = {each.name: each.gauges for each in await self._catalog.describe()}
            return True
        return False

    def _known(self, name: str, status: Status) -> list[float]:
        last = list(self._last.get(name, ()))
        return last if status.points is None else [status.points, status.version, *last[2:]]
