"""A collection as a request sees it. These methods are all that it can do with one.

No request knows whether the index is in this process or in shards.
"""

import logging
from collections.abc import Awaitable, Mapping
from dataclasses import replace
from operator import itemgetter
from typing import Any

from ...index.analysis.live_queries import Query
from ...storage.records import StorageError
from ..errors import ApiError, quoted
from ..filters.tree import And, Filter, HasVector
from ..models.registry import Models
from ..query.lookup import CountEach
from ..query.narrowing import NarrowedRead
from ..query.plan import Answer, Read
from ..query.settings_check import CheckSettings
from ..runtime.threads import WRITING
from ..runtime.work import CURRENT
from ..state.vectors.spaces import DenseSpace
from ..writes.base import Write, Written
from ..writes.embedding import Complete, Made, Unembedded, embedded
from ..writes.matching import matched
from ..writes.narrowing import NarrowedWrite
from ..writes.quotas import SIZE_SETTINGS, CappedWrite
from ..writes.schema import Redefine
from .catalog import QUERIES_OF, Catalog
from .description import Activity, CollectionDescription, VectorSizes
from .embedding import supply
from .held import Held
from .principal import Grant, Right

log = logging.getLogger(__name__)


class Collection:
    """One principal's hold on one collection, for the length of a request."""

    __slots__ = ("_asked", "_catalog", "_grant", "_held", "_work", "name", "schema", "threads")

    def __init__(self, catalog: Catalog, held: Held, asked: str, grant: Grant) -> None:
        self.name = held.record.name
        self.schema = held.schema
        self.threads = catalog.runtime.threads
        self._asked = asked  # its name, or an alias
        self._catalog = catalog
        self._held = held
        self._grant = grant
        self._work = CURRENT.get()
        if self._work:
            self._work.reach(self.schema, may_write=grant.right > Right.READ)

    @property
    def version(self) -> int:
        return self._held.backend.status.version

    @property
    def models(self) -> Models:
        return self._catalog.models

    def require(self, right: Right) -> None:
        """For work that is long before it writes."""
        self._grant.require(right, self.name)

    async def recent_queries(self, space: DenseSpace) -> list[Query]:
        """Those that every worker remembers, oldest first."""
        self.require(Right.MANAGE)
        asked = QUERIES_OF + self.name
        workers = [await self._catalog.hear(asked), *await self._catalog.siblings.tell(asked)]
        found = [query for each in workers for query in each.get((space.part, space.dim), ())]
        return sorted(found, key=itemgetter(-1))

    def read(self, read: Read[Answer]) -> Awaitable[Answer]:
        """Answers a plan or a pipeline, from one version."""
        if self._work:
            self._work.step = read
        return self._held.backend.read(read)

    async def write(self, write: Write) -> Written:
        """Returns once it is on disk, and every worker's next read will see it."""
        self._grant.require(Right.POINTS, self.name)
        if self._work:
            self._work.step = write
        write, written = embedded(write, made := Made()), None
        while written is None:
            try:
                written = await self._commit(write, made)
            except Unembedded:
                made.cut.clear()
            if written is None:
                await supply(made, self._catalog, self.name)
        await self._catalog.siblings.tell(self.name)
        self._catalog.runtime.metrics.written.inc(written.count)
        embeds = made.schema and not write.only_deletes
        return replace(written, truncated=len(made.cut)) if embeds else written

    async def _commit(self, write: Write, made: Made) -> Written:
        catalog, backend, grant = self._catalog, self._held.backend, self._grant
        is_capped = grant.quota is not None or not SIZE_SETTINGS.isdisjoint(self.schema.strict_mode)
        may_add = write.named_ids if is_capped and not write.only_deletes else None
        if write.has_filter and write.named_ids is not None:
            await catalog.catch_up(self.name)
            write = await matched(Complete(write, made), backend.read, catalog.store, self.threads)
        if may_add is not None:
            write = CappedWrite(write, may_add, grant.quota, grant.filter)
        async with self._held.writers:
            return await backend.write(Complete(write, made))

    async def redefine(self, change: Redefine, right: Right = Right.MANAGE) -> Written:
        """As `write`, and then this worker too knows the new schema."""
        self._grant.require(right, self.name)
        written = await self.write(change)
        self._held = await self._catalog.catch_up(self.name)
        self.schema = self._held.schema
        return written

    async def describe(self) -> CollectionDescription:
        found = await self._held.backend.describe(wake=True)
        return replace(found, fill_errors=self._catalog.fill_errors)

    async def rebuild(self, settings: Mapping[str, Any] | None, wait: bool) -> None:
        """Has every server on the database rebuild, even one that could not load the collection."""
        self._grant.require(Right.MANAGE, self.name)
        if settings is not None:
            check = CheckSettings(settings, self.schema)
            if self._held.backend.status.loaded:
                await self.read(check)
            else:
                check.for_count(0)
        catalog, key = self._catalog, self._held.record.key
        asked = await self.threads.on(WRITING, catalog.store.ask_rebuild, key, settings)
        await catalog.siblings.tell(self.name)
        await catalog.from_sql(self.name)  # which sees the request, and starts on it
        if wait:  # for the new index to serve, and for no file to hold a deleted point
            await self._held.backend.rebuilt(asked.rebuilds)
            await self.threads.on(WRITING, catalog.store.scrub, key, asked.version)

    async def drop(self) -> None:
        self._grant.require(Right.MANAGE, self.name)
        if self._asked != self.name:  # either might be meant, and only one can be undone
            raise ApiError(
                "is_alias",
                f"{quoted(self._asked)} is an alias of {quoted(self.name)}. Drop the collection by"
                " its own name, or remove the alias with 'unset' in POST /v1/aliases",
            )
        await self.threads.on(WRITING, self._drop)
        await self._catalog.siblings.tell(self.name)

    def _drop(self) -> None:
        self._catalog.store.drop(self._held.record.key)
        self._catalog.refresh(self.name)
        try:
            self._catalog.store.reclaim()
        except StorageError as error:  # the drop itself stands
            log.warning("could not give back the space of '%s': %s", self.name, error)


class NarrowedCollection(Collection):
    """The hold of a token with a filter. Every method that reaches points must be overridden."""

    __slots__ = ("_filter",)

    def __init__(
        self, catalog: Catalog, held: Held, asked: str, grant: Grant, filter: Filter
    ) -> None:
        super().__init__(catalog, held, asked, grant)
        self._filter = filter

    def read(self, read: Read[Answer]) -> Awaitable[Answer]:
        """Answers as if the collection had only the points that pass the token's filter."""
        return super().read(NarrowedRead(read, self._filter))

    async def write(self, write: Write) -> Written:
        """Refused if it names or would make a point outside the filter."""
        return await super().write(NarrowedWrite(write, self._filter))

    async def describe(self) -> CollectionDescription:
        """Counts its own points, and tells nothing of the index that holds everyone's."""
        record, names = self._held.record, list(self._held.schema.spaces)
        count, *counts = await self.read(CountEach((And(()), *map(HasVector, names))))
        vectors = {name: VectorSizes(n, 0) for name, n in zip(names, counts, strict=True)}
        empty = CollectionDescription.unloaded(record, count, 1, Activity("ready"))
        embeds = {name: each._replace(truncated=0) for name, each in empty.schema.embeds.items()}
        schema = replace(empty.schema, embeds=embeds)
        return replace(empty, version=self.version, vectors=vectors, schema=schema, tuned={})
