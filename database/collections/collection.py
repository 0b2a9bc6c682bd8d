"""A collection as a route sees it. These methods are all that it can do with one.

They are called on the event loop. No route knows whether the index is in this process or in shards.
"""

from collections.abc import Awaitable, Mapping
from dataclasses import replace
from typing import Any

from ..errors import ApiError, quoted
from ..filters.tree import And, Filter, HasVector
from ..query.lookup import CountEach
from ..query.narrowing import NarrowedRead
from ..query.plan import Answer, Read
from ..runtime import metrics
from ..writes.base import Write, Written
from ..writes.narrowing import NarrowedWrite
from ..writes.schema import Redefine
from .catalog import Catalog
from .description import Activity, CollectionDescription, VectorSizes
from .principal import Grant, Right
from .registry import Entry
from .settings import CheckSettings


class Collection:
    """One principal's hold on one collection, for the length of a request."""

    __slots__ = ("_asked", "_catalog", "_entry", "_grant", "name", "schema")

    def __init__(self, catalog: Catalog, entry: Entry, asked: str, grant: Grant) -> None:
        self.name = entry.record.name
        self.schema = entry.schema
        self._asked = asked  # its name, or an alias
        self._catalog = catalog
        self._entry = entry
        self._grant = grant

    @property
    def version(self) -> int:
        """That reads see now."""
        return self._entry.backend.status.version

    def read(self, read: Read[Answer]) -> Awaitable[Answer]:
        """Answers a plan or a pipeline, from one version."""
        return self._entry.backend.read(read)

    async def write(self, write: Write) -> Written:
        """Returns once it is on disk, and every worker's next read will see it."""
        self._grant.require(Right.POINTS, self.name)
        async with self._entry.writers:
            written = await self._entry.backend.write(write)
        await self._catalog.announce(self.name)
        metrics.WRITTEN.inc(written.count)
        return written

    async def redefine(self, change: Redefine, right: Right = Right.MANAGE) -> Written:
        """As `write`, and then this worker too knows the new schema."""
        self._grant.require(right, self.name)
        written = await self.write(change)
        self._entry = await self._catalog.latest(self.name)
        self.schema = self._entry.schema
        return written

    async def describe(self) -> CollectionDescription:
        """Answers even while it is loading."""
        return await self._entry.backend.describe(wake=True)

    async def rebuild(self, settings: Mapping[str, Any] | None, wait: bool) -> None:
        """Has every server on the database rebuild, even one that could not load the collection."""
        self._grant.require(Right.MANAGE, self.name)
        if settings is not None:
            check = CheckSettings(settings, self.schema)
            if self._entry.backend.status.loaded:
                await self.read(check)
            else:
                check.for_count(0)
        await self._catalog.rebuild(self._entry, settings, wait)

    async def drop(self) -> None:
        """Deletes it and its points for good."""
        self._grant.require(Right.MANAGE, self.name)
        if self._asked != self.name:  # either might be meant, and only one can be undone
            raise ApiError(
                "is_alias",
                f"{quoted(self._asked)} is an alias of {quoted(self.name)}. Drop the collection by"
                " its own name, or remove the alias with 'unset' in POST /v1/aliases",
            )
        await self._catalog.drop(self._entry)


class NarrowedCollection(Collection):
    """The hold of a token with a filter. Every method that reaches points must be overridden."""

    __slots__ = ("_filter",)

    def __init__(
        self, catalog: Catalog, entry: Entry, asked: str, grant: Grant, filter: Filter
    ) -> None:
        super().__init__(catalog, entry, asked, grant)
        self._filter = filter

    def read(self, read: Read[Answer]) -> Awaitable[Answer]:
        """As if it had no other points."""
        return super().read(NarrowedRead(read, self._filter))

    async def write(self, write: Write) -> Written:
        """Refused if it names or would make a point outside the filter."""
        return await super().write(NarrowedWrite(write, self._filter))

    async def describe(self) -> CollectionDescription:
        """Counts its own points, and tells nothing of the index that holds everyone's."""
        record, names = self._entry.record, list(self._entry.schema.spaces)
        count, *counts = await self.read(CountEach((And(()), *map(HasVector, names))))
        vectors = {name: VectorSizes(n, 0) for name, n in zip(names, counts, strict=True)}
        empty = CollectionDescription.unloaded(record, count, 1, Activity("ready"))
        return replace(empty, version=self.version, vectors=vectors)
