"""A search is a tree: a ranker, and perhaps other searches that feed it."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

from ...errors import ApiError
from ...filters.tree import Filter, HasId, all_of
from ...limits import MAX_HITS, MAX_SEARCH_DEPTH, MAX_SEARCHES
from ...runtime.answer_room import admit_answer, too_large
from ...runtime.deadlines import checkpoint
from ...state.points import IDS_ONLY, LOOP_HITS, Include
from ..plan import Version
from ..ranking.hits import Effort, Hits
from ..ranking.ranker import LEAST_DEPTH, QueryOptions, Ranker
from .diversity import Diversity

Item = TypeVar("Item")
Result = TypeVar("Result")

AT_ONCE = 32  # searches that go to the shards side by side, and so share trips


@dataclass(slots=True)
class Ranking:
    """One node. Its filter also applies to the searches inside it.

    If the ranker does not combine their scores, it ranks just the points that they found, exactly.
    """

    ranker: Ranker
    k: int | None = None  # how many hits it passes up; None: see `depth`
    recall: float = 0.95
    filter: Filter | None = None
    max_distance: float | None = None
    inputs: Sequence["Ranking"] = ()
    diversity: Diversity | None = None
    times: int = 1

    @property
    def is_stable(self) -> bool:
        """Whether its first hits are the same however many are asked for."""
        if self.diversity:
            return self.diversity.candidates is not None
        if self.inputs:
            return all(inner.k is not None for inner in self.inputs)
        return self.recall == 1 or not self.ranker.is_approximate

    def depth(self, wanted: int) -> int:
        """How many hits it passes up to a parent that wants so many."""
        return self.k or max(LEAST_DEPTH, self.times * wanted)

    async def resolved(self, version: Version) -> "Ranking":
        """Does its rankers' look-ups once, for all the times that it is run."""
        ranker = await self.ranker.resolved(version)
        if ranker is self.ranker and not self.inputs:
            return self
        inputs = await each(version, lambda inner: inner.resolved(version), self.inputs)
        return replace(self, ranker=ranker, inputs=inputs)

    async def best(
        self, version: Version, k: int, outer: Filter | None = None, include: Include = IDS_ONLY
    ) -> Hits:
        """Its first `k` hits among the points that also pass `outer`."""
        k = min(k, MAX_HITS if self.ranker.repeats else version.count) or 1
        if self.diversity:
            candidates = await self._ranked(
                version, self.diversity.among(k, version), outer, IDS_ONLY
            )
            return await self.diversity.picks(version, candidates, k)
        return await self._ranked(version, k, outer, include)

    async def _ranked(
        self, version: Version, k: int, outer: Filter | None, include: Include
    ) -> Hits:
        if k > LOOP_HITS:
            admit_hits(min(k, version.count))
        filter = all_of(outer, self.filter) if outer else self.filter
        options = QueryOptions(k, self.recall, filter, self.max_distance, include)
        if not self.inputs:
            return await self.ranker.rank(version, options, ())

        checkpoint()
        found = await each(version, lambda i: i.best(version, i.depth(k), filter), self.inputs)
        if self.ranker.combines:
            return await self.ranker.rank(version, options, found)
        among = HasId(frozenset(id for hits in found for id in hits.points.ids))
        hits = await self.ranker.rank(version, options._replace(recall=1.0, filter=among), ())
        hits.effort = Effort.of_searches([hits.effort, *(inner.effort for inner in found)])
        return hits


class Nested(Protocol):
    """A search that holds others, as a request's body or a Ranking does."""

    @property
    def inputs(self) -> Sequence["Nested"]: ...


def check_size(search: Nested) -> None:
    level, count = [search], 0
    for _ in range(MAX_SEARCH_DEPTH + 1):
        level = [inner for node in level for inner in node.inputs]
        if (count := count + len(level)) > MAX_SEARCHES:
            raise ApiError("limit_exceeded", f"the query holds over {MAX_SEARCHES} searches")
        if not level:
            return
    raise ApiError(
        "limit_exceeded", f"the query's searches are nested over {MAX_SEARCH_DEPTH} deep"
    )


def admit_hits(count: int) -> None:
    """Refuses too many hits before they are searched for."""
    if count > MAX_HITS:
        raise too_large(f"{MAX_HITS:,} hits")
    admit_answer(0, count)


async def each(
    version: Version, ask: Callable[[Item], Awaitable[Result]], items: Sequence[Item]
) -> list[Result]:
    """In order. In this process one after another, since tasks would only add to their cost."""
    if not version.shards or len(items) < 2:
        return [await ask(item) for item in items]
    results: list[Result] = []
    for start in range(0, len(items), AT_ONCE):
        asking = map(ask, items[start : start + AT_ONCE])
        for result in await asyncio.gather(*asking, return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
            results.append(result)
    return results
