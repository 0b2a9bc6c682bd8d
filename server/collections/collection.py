"""A collection as a route sees it. These methods are all that it can do with one.

They are called on the event loop. No route knows whether the index is in this process or in shards.
"""

from collections.abc import Awaitable, Mapping
from typing import Any

from ..query.plan import Answer, Read
from ..runtime import metrics
from .catalog import Catalog
from .description import CollectionDescription
from .principal import Principal
from .registry import Entry
from .settings import CheckSettings
from .writes.base import Write, Written
from .writes.schema import Redefine


class Collection:
    """One principal's hold on one collection, for the length of a request."""

    __slots__ = ("_catalog", "_entry", "_principal", "name", "schema")

    def __init__(self, catalog: Catalog, entry: Entry, principal: Principal) -> None:
        self.name = entry.record.name
        self.schema = entry.schema
        self._catalog = catalog
        self._entry = entry
        self._principal = principal

    @property
    def version(self) -> int:
        """That reads see now."""
        return self._entry.backend.status.version

    def read(self, read: Read[Answer]) -> Awaitable[Answer]:
        """Answers a plan or a pipeline, from one version."""
        return self._entry.backend.read(read)

    async def write(self, write: Write) -> Written:
        """Returns once it is on disk, and every worker's next read will see it."""
        self._principal.require_write()
        async with self._entry.writers:
            written = await self._entry.backend.write(write)
        await self._catalog.announce(self.name)
        metrics.WRITTEN.inc(written.count)
        return written

    async def redefine(self, change: Redefine) -> Written:
        """As `write`, and then this worker too knows the new schema."""
        written = await self.write(change)
        self._entry = await self._catalog.latest(self.name)
        self.schema = self._entry.schema
        return written

    async def describe(self) -> CollectionDescription:
        """Answers even while it is loading."""
        return await self._entry.backend.describe(wake=True)

    async def rebuild(self, settings: Mapping[str, Any] | None, wait: bool) -> None:
        """Has every server on the database rebuild, even one that could not load the collection."""
        self._principal.require_write()
        if settings is not None:
            check = CheckSettings(settings, self.schema)
            if self._entry.backend.status.loaded:
                await self.read(check)
            else:
                check.for_count(0)
        await self._catalog.rebuild(self._entry, settings, wait)

    async def drop(self) -> None:
        """Deletes it and its points for good."""
        self._principal.require_write()
        await self._catalog.drop(self._entry)
