"""The reads that search: a ranking is run, cut to a page or into groups, and completed."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ....index.kernels import Vectors
from ...runtime.answer_room import admit_answer
from ...runtime.deadlines import checkpoint
from ...state.points import IDS_ONLY, LOOP_HITS, Include, Points
from ...state.vectors.spaces import DenseSpace
from ..lookup import Get
from ..plan import Read, Version
from ..ranking.by_vector import ByVector, count_search, searched, stored_values
from ..ranking.hits import Hits
from ..ranking.nearest import Nearest
from ..ranking.ranker import QueryOptions
from . import paging
from .groups import Grouping
from .highlighting import highlights
from .tree import Ranking, admit_hits, each

HITS_A_TRIP = 1 << 16  # from each share; a larger batch goes in pieces
LEAST_TOGETHER = 4  # searches; fewer would not repay the trip to another thread

Alike = dict[tuple[DenseSpace, QueryOptions], dict[int, ByVector]]  # each by its place in a batch


class Results(NamedTuple):
    """A search's hits. If it was grouped, a group's stand together, and `groups` has each one's."""

    hits: Hits
    groups: Sequence[Any] | None = None


@dataclass(slots=True)
class Search(Read[Results]):
    """The `k` hits after the first `offset`; with a `grouping`, so many groups."""

    ranking: Ranking
    k: int
    include: Include = IDS_ONLY
    offset: int = 0
    grouping: Grouping | None = None
    highlight: bool = False

    @property
    def is_long(self) -> bool:  # type: ignore[override]
        return self.ranking.ranker.is_slow

    async def answer(self, version: Version) -> Results:
        """No page repeats a hit, or a group, of an earlier page of the same size."""
        ranking, groups = await self.ranking.resolved(version), None
        if self.offset:
            version = paging.ForLaterPage(version)
        if self.grouping:
            hits, groups = await self._groups(version, ranking, self.grouping)
        elif self.offset:
            hits = await self._page(version, ranking)
        else:
            hits = await ranking.best(version, self.k, None, self.include)
        await complete(version, [hits], self.include)
        if self.highlight:
            hits.highlights = await highlights(version, ranking, hits.points)
        return Results(hits, groups)

    async def _page(self, version: Version, ranking: Ranking) -> Hits:
        if ranking.is_stable:
            hits = await ranking.best(version, self.offset + self.k)
            return hits.taken(range(len(hits.distances))[self.offset :])
        depths = paging.depths(self.offset, self.k, version.count)
        searches = [await ranking.best(version, depth) for depth in depths]
        chosen = paging.page(depths, [hits.points.ids for hits in searches], self.offset, self.k)
        page = [
            (searches[i].distances[place], searches[i].points.ids[place]) for i, place in chosen
        ]
        if not ranking.diversity:
            page.sort()
        points, last = Points([id for _, id in page], None, {}), searches[-1]
        return Hits(points, [distance for distance, _ in page], last.effort, last.metric)

    async def _groups(self, version: Version, ranking: Ranking, grouping: Grouping) -> Results:
        # Later groups are found by further searches, so even an exact ranking may not be stable.
        depths = paging.depths(self.offset, self.k, version.count)
        searches = [await grouping.groups(version, ranking, depth) for depth in depths]
        keys = [[*found.members] for found in searches]
        chosen = paging.page(depths, keys, self.offset, self.k)
        groups = [(keys[i][place], searches[i].members[keys[i][place]]) for i, place in chosen]
        if ranking.inputs and not ranking.diversity:  # a later round may have rescored a better hit
            for _, found in groups:
                found.sort(key=lambda member: member[0])
            groups.sort(key=lambda group: group[1][0][0])
        if len(searches) > 1 and not ranking.diversity:
            groups.sort(key=lambda group: group[1][0])
        members = [member for _, found in groups for member in found]
        points, last = Points([id for _, id in members], None, {}), searches[-1]
        hits = Hits(points, [distance for distance, _ in members], last.effort, last.metric)
        return Results(hits, [key.value for key, found in groups for _ in found])


@dataclass(slots=True)
class PlainSearch(Read[Results]):
    """A few neighbours of one dense vector. As a Search, it would take a tenth longer."""

    plan: Nearest

    async def answer(self, version: Version) -> Results:
        """In one trip, unless the hits are large."""
        found, include = await version.run(self.plan), self.plan.options.include
        count_search(version, self.plan, found)
        if not (found[0].points.is_small and found[0].points.has(include)):
            await complete(version, found, include)
        return Results(found[0])


@dataclass(slots=True)
class Searches(Read[list[Results]]):
    """Any searches, all on one version. Plain ones that are alike go to the kernel together."""

    is_long = True

    searches: Sequence[Search]

    async def answer(self, version: Version) -> list[Results]:
        wanted = (
            search.k * (search.grouping.size if search.grouping else 1) for search in self.searches
        )
        admit_hits(sum(min(hits, version.count) for hits in wanted))
        found: dict[int, Results] = {}
        size = 0

        def keep(place: int, results: Results) -> None:
            nonlocal size
            found[place] = results
            admit_answer(size := size + results.hits.points.json_bytes)

        async def run_alone(place: int) -> None:
            checkpoint()
            keep(place, await self.searches[place].answer(version))

        for (space, options), rankers in _alike(self.searches).items():
            if len(rankers) >= LEAST_TOGETHER:
                checkpoint()
                queries = space.unpacked([each.query for each in rankers.values()])
                own = [each.left_out[0] if each.left_out else "" for each in rankers.values()]
                batch = SearchBatch(space, queries, options, own if any(own) else ())
                for place, results in zip(rankers, await batch.answer(version), strict=True):
                    keep(place, results)
        places = range(len(self.searches))
        await each(version, run_alone, [place for place in places if place not in found])
        return [found[place] for place in places]


@dataclass(slots=True)
class SearchBatch(Read[list[Results]]):
    """The neighbours of each of many dense vectors, which the kernel spreads over the cores."""

    space: DenseSpace
    queries: Vectors
    options: QueryOptions
    own: Sequence[str] = ()  # if given, for each query an id to leave out of its answer

    async def answer(self, version: Version) -> list[Results]:
        """In as few trips as its size allows."""
        k = max(1, min(self.options.k, version.count))
        admit_hits(len(self.queries) * k)
        found, step = [], max(1, HITS_A_TRIP // k)
        for start in range(0, len(self.queries), step):
            some = slice(start, start + step)
            plan = Nearest(self.space, self.queries[some], self.options, self.own[some])
            found += await searched(version, plan)
        await complete(version, found, self.options.include)
        return [*map(Results, found)]


@dataclass(slots=True)
class SearchBatchOfIds(Read[list[Results]]):
    """As SearchBatch, for stored points, each left out of its own answer."""

    space: DenseSpace
    ids: Sequence[str]
    options: QueryOptions

    async def answer(self, version: Version) -> list[Results]:
        queries = self.space.unpacked(await stored_values(version, self.space, self.ids))
        return await SearchBatch(self.space, queries, self.options, self.ids).answer(version)


async def complete(version: Version, found: Sequence[Hits], include: Include) -> None:
    """Fetches what the hits came without, and finds room for the answer."""
    bare, size, count = [], 0, 0
    for hits in found:
        if hits.points.has(include):
            size += hits.points.json_bytes
        else:
            bare.append(hits)
        count += len(hits.distances)
    if bare:
        pool = await Get([id for hits in bare for id in hits.points.ids], include).answer(version)
        places = {id: place for place, id in enumerate(pool.ids)}
        for hits in bare:
            hits.points = pool.taken([places[id] for id in hits.points.ids])
            size += hits.points.json_bytes
    admit_answer(size, count)


def shortened(search: Search) -> Read[Results]:
    """A read that gives the same answer, and if it can sooner."""
    if search.k <= LOOP_HITS and (plain := _plain(search)):
        space, options, ranker = plain
        return PlainSearch(Nearest(space, space.unpacked([ranker.query]), options, ranker.left_out))
    return search


def _alike(searches: Sequence[Search]) -> Alike:
    alike: Alike = defaultdict(dict)
    for place, search in enumerate(searches):
        if plain := _plain(search):
            alike[plain[:2]][place] = plain[2]
    return alike


def _plain(search: Search) -> tuple[DenseSpace, QueryOptions, ByVector] | None:
    """None unless one search of a dense index is all that it needs."""
    ranking, ranker = search.ranking, search.ranking.ranker
    if search.offset or search.grouping or ranking.inputs or ranking.diversity:
        return None
    if type(ranker) is not ByVector or len(ranker.left_out) > 1:
        return None
    options = QueryOptions(
        search.k, ranking.recall, ranking.filter, ranking.max_distance, search.include
    )
    return (ranker.space, options, ranker) if isinstance(ranker.space, DenseSpace) else None
