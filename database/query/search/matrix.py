"""The distance matrix: a random sample of points, each with its neighbours among the others."""

from dataclasses import dataclass

from ...arrays.ordering import numbers_first
from ...errors import ApiError
from ...filters.tree import Filter, HasId, HasVector, all_of
from ...limits import MAX_BATCH
from ...state.vectors.spaces import DenseSpace, Space
from ..plan import Read, Version
from ..ranking.by_order import AtRandom
from ..ranking.by_vector import ByVector, stored_values
from ..ranking.hits import Hits
from ..ranking.ranker import QueryOptions
from .pipeline import Search, SearchBatch, Searches
from .tree import Ranking


@dataclass(slots=True)
class DistanceMatrix(Read[dict[str, Hits]]):
    """For each of `sample` points that have the vector, the `k` nearest of the rest, exactly."""

    is_long = True

    space: Space
    filter: Filter | None
    sample: int
    k: int

    async def answer(self, version: Version) -> dict[str, Hits]:
        """By id, with whole numbers first. It is empty if there are not two such points."""
        space = self.space
        having = Ranking(AtRandom(), filter=all_of(self.filter, HasVector(space.name)))
        drawn = await having.best(version, min(self.sample, MAX_BATCH + 1))
        ids = sorted(drawn.points.ids, key=numbers_first)
        if len(ids) > MAX_BATCH:
            raise ApiError("limit_exceeded", f"the sample holds over {MAX_BATCH:,} points")
        if len(ids) < 2:
            return {}
        values = await stored_values(version, space, ids)
        k, among = min(self.k, len(ids) - 1), HasId(frozenset(ids))
        if isinstance(space, DenseSpace):
            batch = SearchBatch(space, space.unpacked(values), QueryOptions(k, 1.0, among), ids)
            found = await batch.answer(version)
        else:
            rankers = (ByVector(space, value, [id]) for id, value in zip(ids, values, strict=True))
            searches = Searches([Search(Ranking(each, filter=among), k) for each in rankers])
            found = await searches.answer(version)
        return {id: results.hits for id, results in zip(ids, found, strict=True)}
