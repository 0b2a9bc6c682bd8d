"""What every way of ranking points has in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from ...filters.tree import Filter, HasId, Not, all_of, operands
from ...state.points import IDS_ONLY, Include
from ...state.state import State
from ..plan import Version
from .hits import Effort, Hits

ENCLOSED_BYTES = 4 << 20  # of JSON; past this, only the hits that survive the merge are fetched
FEW_OPERANDS = 32  # in a filter; looking them all up takes about as long as a trip
# The hits that a search brings to a fusion or a rescoring, unless it is told how many. Under RRF,
# a point at rank 61 of two lists beats one that is first in only one, so this is well above 61.
LEAST_DEPTH = 100


class QueryOptions(NamedTuple):
    k: int = 10
    recall: float = 0.95  # 1 is exact. Only a dense search is ever less
    filter: Filter | None = None
    max_distance: float | None = None  # as in `Hits.distances`, so for scores minus the lowest
    include: Include = IDS_ONLY  # a ranking may leave it out, and the search then fetches it

    @property
    def has_small_filter(self) -> bool:
        """Whether the filter, if there is one, is sure to be quick."""
        return self.filter is None or operands(self.filter) <= FEW_OPERANDS

    @property
    def is_unrestricted(self) -> bool:
        """Whether any point may be a hit. Only such a search is tuned."""
        return self.filter is None and self.max_distance is None

    def without(self, ids: Sequence[str]) -> "QueryOptions":
        if not ids:
            return self
        return self._replace(filter=all_of(self.filter, Not(HasId(frozenset(ids)))))


class Ranker(ABC):
    """Ranks points by itself, or combines the rankings of the searches inside its own."""

    __slots__ = ()

    # Whether it ranks from those searches' scores. If not, they only choose the points to rank.
    combines = False
    # Whether its ranking may miss points, and so differ with the depth asked for.
    is_approximate = False
    # Whether a point's score depends on which other points compete with it.
    is_relative = False
    # Whether a point may stand in its ranking more than once.
    repeats = False
    # Whether it may take seconds between two trips to the data.
    is_slow = False

    async def resolved(self, version: Version) -> "Ranker":
        """Looks up the vectors of the points that it names. Called once, before `rank`."""
        return self

    @abstractmethod
    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        """The best `k`. `inputs` are given only to one that `combines`."""


def enclosed(state: State, rows: Sequence[int], include: Include) -> Include:
    """What a share sends with its hits: all that is wanted, or nothing if that is large."""
    is_small = not include.metadata or len(rows) * state.rows.log.metadata.longest <= ENCLOSED_BYTES
    if include.vectors or not is_small:
        return IDS_ONLY if state.json_bytes(rows, include) > ENCLOSED_BYTES else include
    return include


def listed_hits(
    state: State, rows: Sequence[int], distances: list[float], options: QueryOptions
) -> Hits:
    """A share's answer, from the best rows in its posting lists."""
    points = state.points(rows, enclosed(state, rows, options.include))
    return Hits(points, distances, Effort(candidates=len(rows))).within(options.max_distance)
