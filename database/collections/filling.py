"""Embeds, in the background, the points that a collection had when a vector was added to it.

Later writes embed their own texts. All that is remembered is the vector's `filling`, in SQL: what
is left to do is the points that lack the vector, so any process can go on with it at any time.
"""

import logging
import random
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from ..errors import ApiError, as_api_error, quoted
from ..filters.tree import And, HasVector, InSlice, Not
from ..query.lookup import Count
from ..query.scroll import Scroll
from ..runtime.threads import FILLING
from ..state.points import IDS_ONLY
from ..state.schema import Schema, with_embed
from ..state.vectors.spaces import Space
from ..writes.embedding import Fill
from ..writes.schema import Properties, Redefine
from .catalog import Catalog
from .chores import Chore, Chores
from .collection import Collection
from .gate import Gate
from .held import Held
from .principal import WRITER

PAGE = 256  # points in a write, which is the most work that a kill loses
SLICE_POINTS, MOST_SLICES = 4096, 64
MOST_REFUSALS = 16  # in one attempt; with so many, the fault is hardly in the texts
FIRST_REST, LONGEST_REST = 0.25, 15.0  # seconds before another attempt; each failure doubles it

log = logging.getLogger(__name__)


class SharedLock(Protocol):
    """Among the processes that have the same data folder."""

    def acquire(self) -> bool: ...

    def release(self) -> None: ...


@dataclass
class _Job(Chore):
    space: Space
    rest: float = FIRST_REST
    error: str | None = None


class Filler:
    def __init__(self, catalog: Catalog, lock: SharedLock) -> None:
        self._catalog, self._lock, self._gate = catalog, lock, Gate(catalog, WRITER)
        self._chores = Chores(catalog, _being_filled, lambda _, space: _Job(space))

    def start_if_due(self) -> None:
        """Returns at once."""
        jobs = self._chores.current()
        self._catalog.fill_errors = {job.space: job.error for job in jobs if job.error}
        for job in jobs:
            if job.due_at <= time.monotonic():
                self._chores.start(job, self._attempt(job.space, job), FILLING)

    async def _attempt(self, space: Space, job: _Job) -> None:
        if not self._lock.acquire():
            job.due_at = 0.0
            return
        try:
            await self._fill(space, job)
        except Exception as failure:
            error = as_api_error(failure)
            if error.code != "collection_not_found" and not self._catalog.models.are_closed:
                if error.message != job.error:
                    log.error("cannot embed %s: %s", space.label, error.message)
                job.error, job.rest = error.message, min(2 * job.rest, LONGEST_REST)
        finally:
            self._lock.release()
            job.due_at = time.monotonic() + job.rest

    async def _fill(self, space: Space, job: _Job) -> None:
        collection = await self._gate.catch_up(space.collection)
        failures: list[ApiError] = []
        # Servers with folders of their own each take the slices in an order of their own.
        slices = min(await collection.read(Count()) // SLICE_POINTS + 1, MOST_SLICES)
        for index in random.sample(range(slices), slices):
            lacking = And((InSlice(index, slices), Not(HasVector(space.name))))
            after: str | None = ""
            while after is not None:
                collection = await self._gate.for_reading(space.collection)
                if not _is_filling(collection.schema, space) or self._catalog.models.are_closed:
                    return
                points, after = await collection.read(Scroll(after, PAGE, lacking, IDS_ONLY))
                await _fill_all_but_refused(collection, space, points.ids, failures)
                if points.ids and not failures:
                    job.error = None
        if failures:
            raise failures[0]
        await collection.redefine(Redefine(partial(_filled, space)))
        log.info("embedded %s", space.label)


async def _fill_all_but_refused(
    collection: Collection, space: Space, ids: Sequence[str], failures: list[ApiError]
) -> None:
    """So a text that an endpoint will not take is named, and holds up no other."""
    try:
        if ids:
            await collection.write(Fill(space, ids))
    except ApiError as error:
        if not error.about.get("is_of_a_text"):
            raise
        if half := len(ids) // 2:
            for some in ids[:half], ids[half:]:
                await _fill_all_but_refused(collection, space, some, failures)
            return
        failures.append(ApiError(error.code, f"for the point {quoted(ids[0])}, {error.message}"))
        if len(failures) == MOST_REFUSALS:
            raise failures[0] from None


def _being_filled(held: Held) -> list[Space]:
    schema = held.schema
    return [schema.spaces[name] for name, embed in schema.embeds.items() if embed.filling]


def _is_filling(schema: Schema, space: Space) -> bool:
    return schema.spaces.get(space.name) == space and schema.embeds[space.name].filling


def _filled(space: Space, schema: Schema) -> Properties:
    if not _is_filling(schema, space):
        return schema.properties
    return with_embed(
        schema.properties, space.name, schema.embeds[space.name]._replace(filling=False)
    )
