"""A collection as the routes see it. These methods are all that they can do with one.

They are called on the event loop. Each checks its values and makes a call on the backend, so no
route knows whether the index is in this process or in shards.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from ...index.analysis.evaluation import Evaluation
from ...index.lsh.settings import Settings, SettingsError
from ...index.vectors.checks import VectorError, checked
from ...storage.records import Batch, CollectionRecord
from ...storage.store import Store
from ..api.native.answers import CollectionInfo
from ..api.native.requests import NewPoint, QueryOptions
from ..data.filters.tree import Filter
from ..data.state import Matrix, Target
from ..errors import ApiError, quoted
from ..http.admission import SMALL_ANSWER
from ..limits import MAX_HITS
from ..query import paging
from ..query.results import Duplicates, Hits, Page, Points, Written
from ..runtime import metrics
from ..runtime.siblings import Siblings
from ..runtime.threads import READING, WRITING, on
from .backend import Backend, Latest
from .writes import Change, edited

LOOP_K = 128  # writing out more hits than this takes longer than a hop to a thread
WRITERS = 2  # that may take a thread: one writes and one prepares, so other collections get theirs


def is_light(options: QueryOptions) -> bool:
    """Whether a query's hits are few enough to collect on the event loop."""
    return options.k <= LOOP_K and "vector" not in options.include


def is_small(found: Hits) -> bool:
    """Whether they can be written out on the event loop."""
    points = found.points
    few = len(points.ids) <= LOOP_K and points.vectors is None
    return few and sum(map(len, points.metadata or ())) <= SMALL_ANSWER


def check_settings(settings: Mapping[str, Any], dim: int, metric: str, count: int) -> None:
    try:
        Settings.of(**settings).check(dim, metric, count)
    except SettingsError as error:
        raise ApiError("invalid_settings", f"index: {error}") from None


def _at_most(limit: int) -> int:
    """Any limit may be asked for. One point more than an answer may hold has it refused."""
    return min(limit, MAX_HITS + 1)


class Collection:
    def __init__(
        self, store: Store, record: CollectionRecord, backend: Backend, siblings: Siblings
    ) -> None:
        self.key, self.name = record.key, record.name
        self.dim, self.metric = record.dim, record.metric
        self.properties = record.properties
        self.backend = backend  # for the catalog, which tends it
        self.missed = 0  # what `Siblings.missed` was when the catalog last had it follow SQL
        self._store = store
        self._siblings = siblings
        self._writers = asyncio.Semaphore(WRITERS)

    @property
    def version(self) -> int:
        return self.backend.version

    async def reach(self, version: int) -> None:
        """Returns once reads see that version."""
        await self.backend.reach(version)
        if self.version < version:
            message = f"min_version is {version}; {quoted(self.name)} is at {self.version}"
            raise ApiError("version_not_reached", message)

    # Writes.

    async def insert(self, points: Sequence[NewPoint]) -> Written:
        await self.backend.until_loaded()
        async with self._writers:
            batch = await on(WRITING, self._batch, points)
            written = await self.backend.write(lambda _: batch)
        return await self._acknowledge(written)

    async def delete(self, target: Target) -> Written:
        def existing(latest: Latest) -> Batch:
            return Batch.deleting(latest.targeted(target, frozenset(), False).ids, self.dim)

        return await self._write(existing)

    async def edit(self, target: Target, change: Change, must_exist: bool = False) -> Written:
        """Replaces each point's metadata by `change` of it, with no other write in between."""

        def changed(latest: Latest) -> Batch:
            return edited(latest.targeted(target, {"metadata", "vector"}, must_exist), change)

        return await self._write(changed)

    async def ask_rebuild(self, settings: Mapping[str, Any] | None) -> CollectionRecord:
        """Has every server on the database rebuild, even if it could not load the collection."""
        if settings is not None:
            await self.backend.check(settings)
        record = await on(WRITING, self._store.ask_rebuild, self.key, settings)
        await self._siblings.tell(self.name)
        return record

    async def rebuilt(self, asked: CollectionRecord) -> None:
        """Returns once that rebuild serves, and no file holds what was deleted before it."""
        await self.backend.rebuilt(asked.rebuilds)
        await on(WRITING, self._store.scrub, self.key, asked.version)

    # Reads.

    async def describe(self) -> CollectionInfo:
        return await self.backend.describe()

    async def count(self, filter: Filter | None = None) -> int:
        return await self.backend.count(filter)

    async def get(self, ids: Sequence[str], include: Set[str]) -> Points:
        return await self.backend.get(ids, include)

    async def scroll(
        self, after: str | None, limit: int, filter: Filter | None, include: Set[str]
    ) -> Page:
        return await self.backend.scroll(
            after or "", _at_most(limit), filter, include, numerically=False
        )

    async def scroll_numerically(
        self, start: str, limit: int, filter: Filter | None, include: Set[str]
    ) -> Page:
        return await self.backend.scroll(start, _at_most(limit), filter, include, numerically=True)

    async def query(self, query: bytes | str, options: QueryOptions) -> Hits:
        """The neighbours of a vector, or of the point with an id."""
        target = query if isinstance(query, str) else self._matrix([query], "vector")
        found = await self.backend.query(target, options)
        metrics.count_queries((found,))
        return found

    async def query_page(self, query: bytes | str, options: QueryOptions, offset: int) -> Hits:
        """The `k` hits after the first `offset`, with none that an earlier page had."""
        if not offset:
            return await self.query(query, options)
        searches = []
        for depth in paging.depths(offset, options.k):
            bare = options.model_copy(update={"k": depth, "include": frozenset()})
            found = await self.query(query, bare)
            searches.append([*zip(found.distances, found.points.ids, strict=True)])
        distances = {id: distance for distance, id in paging.page(searches, offset, options.k)}
        points = await self.get(list(distances), options.include)
        return Hits(points, [distances[id] for id in points.ids], found.effort)

    async def query_batch(self, vectors: Sequence[bytes], options: QueryOptions) -> list[Hits]:
        queries = await on(READING, self._matrix, vectors, "vectors[{}]")
        found = await self.backend.query_batch(queries, options)
        await on(READING, metrics.count_queries, found)
        return found

    async def near(self, vector: bytes, radius: float, c: float, success: float) -> Hits:
        self._require_true_distance("near")
        return await self.backend.near(self._matrix([vector], "vector"), radius, c, success)

    async def duplicates(self, radius: float, recall: float, limit: int) -> Duplicates:
        self._require_true_distance("duplicates")
        return await self.backend.duplicates(radius, recall, limit)

    async def evaluate(self, vectors: Sequence[bytes] | None, k: int, recall: float) -> Evaluation:
        if await self.count() < (1 if vectors else 2):
            raise ApiError("invalid_request", f"{quoted(self.name)} has too few points to evaluate")
        queries = await on(READING, self._matrix, vectors, "vectors[{}]") if vectors else None
        return await self.backend.evaluate(queries, k, recall)

    async def _write(self, decide: Callable[[Latest], Batch]) -> Written:
        await self.backend.until_loaded()
        async with self._writers:
            written = await self.backend.write(decide)
        return await self._acknowledge(written)

    async def _acknowledge(self, written: Written) -> Written:
        await self._siblings.tell(self.name)
        metrics.WRITTEN.inc(written.count)
        return written

    def _batch(self, points: Sequence[NewPoint]) -> Batch:
        vectors = self._matrix([point.vector for point in points], "points[{}].vector")
        last = {point.id: i for i, point in enumerate(points)}
        if len(last) < len(points):
            vectors = vectors[list(last.values())]
        return Batch(list(last), vectors, [points[i].metadata for i in last.values()])

    def _matrix(self, vectors: Sequence[bytes], place: str) -> Matrix:
        """Packed vectors as rows that are fit to index. `place` names one, given its position."""
        size = 4 * self.dim
        for i, vector in enumerate(vectors):
            if len(vector) != size:
                raise ApiError(
                    "dimension_mismatch",
                    f"{place.format(i)} has {len(vector) // 4} values; "
                    f"{quoted(self.name)} takes {self.dim}",
                )
        matrix = np.frombuffer(b"".join(vectors), "<f4").reshape(len(vectors), self.dim)
        try:
            return checked(matrix, self.dim, self.metric)
        except VectorError as error:
            raise ApiError("invalid_vector", f"{place.format(error.row)} {error.reason}") from None

    def _require_true_distance(self, route: str) -> None:
        if self.metric == "dot":
            raise ApiError(
                "invalid_request",
                f"{route} takes a radius, which has no meaning under the metric 'dot'",
            )
