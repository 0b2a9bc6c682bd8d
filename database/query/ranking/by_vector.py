"""Ranks points by how near one of their vectors is to a query, or to some examples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...errors import ApiError, no_point, quoted
from ...filters.tree import Filter
from ...limits import MAX_ID_BYTES
from ...runtime.work import CURRENT
from ...state.points import Include
from ...state.vectors.spaces import DenseSpace, Space, SparseSpace
from ..lookup import Get
from ..plan import Version
from .hits import Hits
from .nearest import Nearest
from .ranker import QueryOptions, Ranker
from .sampling import offer_sample
from .scan import Scan
from .sparse import SparseNearest, weighted

Example = bytes | str  # a value as it is stored, or the id of the point that has it
# No point has this id. Leaving it out marks a query as made of another collection's points, so
# that no tuning's sample stores it.
ELSEWHERE = "?" * (MAX_ID_BYTES + 1)


@dataclass(slots=True)
class ByVector(Ranker):
    """The nearest to a value: by the hash tables, by the posting lists, or by MaxSim."""

    space: Space
    query: bytes
    left_out: Sequence[str] = ()
    corpus: Filter | None = None  # as in `weighted`

    @property
    def is_approximate(self) -> bool:  # type: ignore[override]
        """Only the tables can miss a point."""
        return isinstance(self.space, DenseSpace)

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        """A dense search gives distances, and the others scores."""
        space, left_out = self.space, self.left_out
        if isinstance(space, DenseSpace):
            if len(left_out) > 1:  # the kernel can leave out one without a filter
                options, left_out = options.without(left_out), ()
            plan = Nearest(space, space.unpacked([self.query]), options, left_out)
            return (await searched(version, plan))[0]
        options = options.without(left_out)
        if isinstance(space, SparseSpace):
            query = await weighted(version, space, self.query, self.corpus)
            return await version.run(SparseNearest(space, query, options))
        return await version.run(Scan(space, [self.query], options))


@dataclass(slots=True)
class ByExamples(Ranker):
    """The nearest to the mean of the liked, away from the unliked. Named points are left out."""

    space: Space
    liked: Sequence[Example]
    unliked: Sequence[Example] = ()
    as_it_is: bool = False  # the one liked example is itself the query

    async def resolved(self, version: Version) -> ByVector:
        examples = [*self.liked, *self.unliked]
        values = await stored_values(version, self.space, examples)
        liked, unliked = values[: len(self.liked)], values[len(self.liked) :]
        query = liked[0] if self.as_it_is else self.space.recommended(liked, unliked)
        return ByVector(self.space, query, named_ids(examples))

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        return await (await self.resolved(version)).rank(version, options, inputs)


@dataclass(slots=True)
class ByDirection(Ranker):
    """The highest products with a vector, exactly, and whatever the metric is."""

    space: DenseSpace
    direction: bytes

    @classmethod
    def of(cls, space: Space, direction: bytes, place: str) -> "ByDirection":
        """Checks a request's value. It may be zero, as a fit that found nothing is."""
        if not isinstance(space, DenseSpace):
            message = f"{place} needs a dense vector, and {space.label} is {space.kind}"
            raise ApiError("invalid_request", message)
        products = replace(space, metric="dot")
        return cls(products, products.packed(direction, place))

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        return await version.run(Scan(self.space, [self.direction], options))


def nearest_to(space: Space, query: Example) -> Ranker:
    """The plain search for a value, or for that of a stored point, which is left out."""
    return (
        ByExamples(space, [query], (), True) if isinstance(query, str) else ByVector(space, query)
    )


async def searched(version: Version, plan: Nearest) -> list[Hits]:
    found = await version.run(plan)
    count_search(version, plan, found)
    return found


def count_search(version: Version, plan: Nearest, found: list[Hits]) -> None:
    """Adds it to the metrics and the live queries, and now and then measures its recall."""
    by_plan: dict[str, list[int]] = {}
    for hits in found:
        by_plan.setdefault(hits.effort.plan, []).append(hits.effort.candidates)
    for name, candidates in by_plan.items():
        version.runtime.metrics.count_queries(name, len(candidates), sum(candidates))
    if (work := CURRENT.get()) and work.efforts is not None:
        work.efforts += [hits.effort for hits in found]
    space, options, live = plan.space, plan.options, version.runtime.live
    if live and options.is_unrestricted:
        recent = live.of(space.collection, space.part, space.dim)
        recent.add(plan.queries, options.k, options.recall, plan.own)
    offer_sample(version, plan, found[0])


def named_ids(examples: Sequence[Example]) -> list[str]:
    return list(dict.fromkeys(example for example in examples if isinstance(example, str)))


async def stored_values(version: Version, space: Space, examples: Sequence[Example]) -> list[bytes]:
    """Each example's value. Raises ApiError for a point that is not there, or lacks the vector."""
    stored: dict[str, bytes] = {}
    if ids := named_ids(examples):
        points = await Get(ids, Include(vectors=(space.name,))).answer(version)
        found = dict(zip(points.ids, points.vectors[space.name], strict=True))
        for id in ids:
            if id not in found:
                raise no_point(version.name, id)
            if (value := found[id]) is None:
                vector = f"vector {quoted(space.name)}" if space.name else "vector"
                raise ApiError("point_not_found", f"the point {quoted(id)} has no {vector}")
            stored[id] = value
    return [stored[example] if isinstance(example, str) else example for example in examples]
