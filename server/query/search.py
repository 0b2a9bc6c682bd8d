"""Searches as the APIs ask for them: a query is looked up, searched, and passed through stages."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...index.kernels import Vectors
from ..data.points import IDS_ONLY, Include
from ..data.schema import VectorSpace
from ..errors import no_point
from ..limits import MAX_HITS
from ..runtime import metrics
from ..runtime.answer_room import admit_answer, too_large
from ..runtime.threads import READING, on
from . import paging
from .diversity import Diversity
from .hits import Hits
from .lookup import Get
from .nearest import Nearest, QueryOptions
from .plan import Read, Version
from .sampling import SAMPLER

HITS_A_TRIP = 1 << 16  # from each share; a larger batch goes in pieces


@dataclass(slots=True)
class Search(Read[Hits]):
    """The neighbours of a vector, or of the point with an id, which is left out of them."""

    space: VectorSpace
    query: Vectors | str
    options: QueryOptions
    offset: int = 0
    diversity: Diversity | None = None

    async def answer(self, version: Version) -> Hits:
        """The `k` hits after the first `offset`."""
        query, options = self.query, self.options
        own: Sequence[str] = ()
        if isinstance(query, str):
            own = (query,)
            query = await _stored_vector(version, self.space, query)

        async def search(options: QueryOptions) -> Hits:
            [hits] = await _searched(version, Nearest(self.space, query, options, own))
            return hits

        offset = min(self.offset, version.count)
        if self.diversity:
            hits = await self.diversity.choose(version, self.space, search, options, offset)
        elif offset:
            bare = options._replace(include=IDS_ONLY)
            searches = [await search(bare._replace(k=k)) for k in paging.depths(offset, options.k)]
            hits = await on(READING, paging.page, searches, offset, options.k)
        else:
            hits = await search(options)
        await _complete(version, [hits], options.include)
        return hits


@dataclass(slots=True)
class SearchBatch(Read[list[Hits]]):
    """The neighbours of each of many vectors."""

    space: VectorSpace
    queries: Vectors
    options: QueryOptions

    async def answer(self, version: Version) -> list[Hits]:
        """In as few trips as its size allows."""
        k = max(1, min(self.options.k, version.count))
        _admit_hits(len(self.queries) * k)
        results, step = [], max(1, HITS_A_TRIP // k)
        for start in range(0, len(self.queries), step):
            some = Nearest(self.space, self.queries[start : start + step], self.options)
            results += await _searched(version, some)
        await _complete(version, results, self.options.include)
        return results


async def _stored_vector(version: Version, space: VectorSpace, id: str) -> Vectors:
    found = await Get([id], Include(vectors=(space.name,))).answer(version)
    for vector in filter(None, found.vectors[space.name]):
        return space.unpacked([vector])
    raise no_point(version.name, id)


async def _searched(version: Version, plan: Nearest) -> list[Hits]:
    if plan.options.k > HITS_A_TRIP:
        _admit_hits(min(plan.options.k, version.count))
    found = await version.run(plan)
    for hits in found:
        metrics.count_query(hits.effort.plan, hits.effort.candidates)
    SAMPLER.offer(version, plan, found[0])
    return found


def _admit_hits(count: int) -> None:
    if count > MAX_HITS:
        raise too_large(f"{MAX_HITS:,} hits")
    admit_answer(0, count)


async def _complete(version: Version, results: Sequence[Hits], include: Include) -> None:
    """Fetches what the hits came without, and finds room for the answer."""
    if bare := [hits for hits in results if not hits.points.has(include)]:
        pool = await Get([id for hits in bare for id in hits.points.ids], include).answer(version)
        places = {id: place for place, id in enumerate(pool.ids)}
        for hits in bare:
            hits.points = pool.taken([places[id] for id in hits.points.ids])
    size = count = 0
    for hits in results:
        size, count = size + hits.points.json_bytes, count + len(hits.distances)
    admit_answer(size, count)
