"""One version of a sharded collection. Each read asks every shard, and merges what they say."""

import asyncio
import heapq
import secrets
from collections.abc import AsyncIterator, Callable, Sequence, Set
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar, TypeVarTuple

from ....storage.records import CollectionRecord, Dropped, Position
from ...data.filters.tree import Filter
from ...data.ordering import numbers_first
from ...data.state import BYTES_A_NUMBER, Matrix, Target
from ...errors import ApiError
from ...http.admission import admit_answer, too_large
from ...limits import MAX_ANSWER_BYTES, MAX_HITS
from ...query.duplicates import Closest
from ...query.nearest import Ask, Goal, Part, joined, merged
from ...query.results import Duplicates, Hits, Page, Points
from ...runtime.deadlines import checkpoint
from ...runtime.threads import READING, on
from ..worker.follower import KEPT_SECONDS, Gone
from ..worker.reader import Reader
from ..worker.shard import Shard
from .cluster import LOOK_SECONDS, Cluster

HITS_A_TRIP = 1 << 16  # from each shard; a larger batch goes in pieces
LOOP_HITS = 4096  # merging more than these would hold the event loop for a millisecond
PAGE_POINTS, PAGE_BYTES = 4096, 4 << 20  # that `duplicates` shows to the shards at a time

Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")


@dataclass(frozen=True)
class Moment:
    """Its methods raise Gone once a shard has let go of this version."""

    cluster: Cluster
    record: CollectionRecord  # only for what never changes
    position: Position
    count: int

    async def each(
        self, method: Callable[[Reader, *Arguments], Result], *arguments: *Arguments
    ) -> list[Result]:
        """Calls a Reader's method on every shard, and stops them if the request should stop."""
        checkpoint()
        call, where = secrets.randbits(64), (self.record.key, self.position)
        watching = asyncio.create_task(self._cancel_when_due(call))
        try:
            return await self.cluster.each(Shard.read, call, *where, method, *arguments)
        except ApiError:
            checkpoint()  # which knows why they were stopped
            raise
        finally:
            watching.cancel()

    async def _cancel_when_due(self, call: int) -> None:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            try:
                checkpoint()
            except ApiError:
                with suppress(ApiError):
                    await self.cluster.each(Shard.cancel, call)

    @asynccontextmanager
    async def pinned(self) -> AsyncIterator[None]:
        """Has the shards keep this version for as long as the block runs."""

        async def renew() -> None:
            with suppress(ApiError, Dropped, Gone):  # the block's next call meets it too
                while True:
                    await asyncio.sleep(KEPT_SECONDS / 5)
                    await self.cluster.each(Shard.pin, self.record.key, self.position)

        await self.cluster.each(Shard.pin, self.record.key, self.position)
        renewing = self.cluster.start(renew())
        try:
            yield
        finally:
            renewing.cancel()

    async def matching(self, filter: Filter) -> int:
        return sum(await self.each(Reader.count, filter))

    async def points(self, target: Target, include: Set[str]) -> Points:
        """In no order. No more than an answer's worth is ever sent here."""
        even = MAX_ANSWER_BYTES // self.cluster.shards
        answers = await self.each(Reader.points, target, include, even)
        admit_answer(sum(size for size, _ in answers))
        if any(points is None for _, points in answers):
            answers = await self.each(Reader.points, target, include, MAX_ANSWER_BYTES)
        return joined([points for _, points in answers if points is not None])

    async def get(self, ids: Sequence[str], include: Set[str]) -> Points:
        pool = await self.points(ids, include)
        places = {id: place for place, id in enumerate(pool.ids)}
        admit_answer(_size([pool]))
        return pool.taken([places[id] for id in dict.fromkeys(ids) if id in places])

    async def scroll(
        self, start: str, limit: int, filter: Filter | None, include: Set[str], numerically: bool
    ) -> Page:
        pages = await self.each(Reader.page, start, limit + 1, filter, numerically)
        in_order = heapq.merge(*pages, key=numbers_first) if numerically else heapq.merge(*pages)
        ids = list(islice(in_order, limit + 1))
        admit_answer(0, min(len(ids), limit))
        following = None if len(ids) <= limit else ids[limit if numerically else limit - 1]
        del ids[limit:]
        return Page(await self.get(ids, include) if include else Points(ids, None, None), following)

    async def search(self, asks: Sequence[Ask]) -> list[list[Hits]]:
        """In one trip. The hits may be bare ids still: see `complete`."""
        parts = zip(*await self.each(Reader.search, asks), strict=True)
        return [await _merged(own, ask.goal.k) for ask, own in zip(asks, parts, strict=True)]

    async def search_batch(
        self, queries: Matrix, goal: Goal, own: Sequence[str] = ()
    ) -> list[Hits]:
        k = max(1, min(goal.k, self.count))
        if len(queries) * k > MAX_HITS:
            raise too_large(f"{MAX_HITS:,} hits")
        admit_answer(0, len(queries) * k)
        results, size, step = [], 0, HITS_A_TRIP // k
        for start in range(0, len(queries), step):
            ask = Ask(goal, queries[start : start + step], own[start : start + step])
            found = await _merged(
                [part for [part] in await self.each(Reader.search_batch, [ask])], k
            )
            await self.complete(found, goal.include)
            admit_answer(size := size + _size([hits.points for hits in found]))
            results += found
        return results

    async def complete(self, found: Sequence[Hits], include: Set[str]) -> None:
        """Fetches what was too large to come with the hits of one ask."""
        first = found[0].points
        if not include or first.metadata is not None or first.vectors is not None:
            return
        ids = [*chain.from_iterable(hits.points.ids for hits in found)]
        admit_answer(len(ids) * self.record.dim * BYTES_A_NUMBER * ("vector" in include))
        pool = await self.points(ids, include)
        places = {id: place for place, id in enumerate(pool.ids)}
        for hits in found:
            hits.points = pool.taken([places[id] for id in hits.points.ids])
        admit_answer(_size([hits.points for hits in found]))

    async def near(self, query: Matrix, radius: float, c: float, success: float) -> Hits:
        return merged(await self.each(Reader.near, query, radius, c, success), 1)[0]

    async def duplicates(self, radius: float, recall: float, limit: int) -> Duplicates:
        """A pair may lie in any two shards, so every point is shown to every shard."""
        closest, step = Closest(radius, limit), min(PAGE_POINTS, PAGE_BYTES // 4 // self.record.dim)
        after: str | None = ""
        while after is not None and closest.radius >= 0:
            page = await self.scroll(after, step, None, {"vector"}, numerically=False)
            found = await self.each(Reader.partners, page.points, closest.radius, recall, limit)
            await on(READING, closest.add, chain.from_iterable(found))
            after = page.next
        return await on(READING, closest.duplicates)


async def _merged(parts: Sequence[Part], k: int) -> list[Hits]:
    if sum(part.distances.size for part in parts) <= LOOP_HITS:
        return merged(parts, k)
    return await on(READING, merged, parts, k)


def _size(found: Sequence[Points]) -> int:
    """Of the answer that holds them."""
    numbers = sum(points.vectors.size for points in found if points.vectors is not None)
    metadata = chain.from_iterable(points.metadata or () for points in found)
    return numbers * BYTES_A_NUMBER + sum(map(len, metadata))
