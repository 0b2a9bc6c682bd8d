"""Maximal marginal relevance: picks hits that are near the query and far from each other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ....index.kernels import Reals
from ...errors import ApiError
from ...limits import MAX_HITS
from ...runtime.deadlines import checkpoint
from ...runtime.threads import READING
from ...state.points import Include
from ...state.vectors.spaces import MetricSpace, MultiSpace, VectorSpace
from ..lookup import Get
from ..plan import Version
from ..ranking.hits import Hits

CANDIDATES_A_HIT = 5  # unless a number is given; LangChain's default is 20 for 4


class Diversity(NamedTuple):
    """The stage that picks a search's hits from among its best candidates."""

    space: VectorSpace[Any]  # in which two hits are compared
    weight: float  # from 0, for the best, to 1, for the most unlike each other
    candidates: int | None = None
    same_scale: bool = True  # the hits' scores are similarities in that space
    query: bytes | None = None  # if given, relevance is the similarity to it, and not the score

    def among(self, k: int, version: Version) -> int:
        count = min(self.candidates or CANDIDATES_A_HIT * k, version.count) or 1
        if count * min(count, k) > MAX_HITS:
            raise ApiError("limit_exceeded", f"mmr would compare over {MAX_HITS:,} pairs")
        return count

    async def picks(self, version: Version, candidates: Hits, k: int) -> Hits:
        """Returns the hits in the order in which they were picked."""
        name = self.space.name
        found = await Get(candidates.points.ids, Include(vectors=(name,))).answer(version)
        return candidates.taken(
            await version.runtime.threads.on(
                READING, self._order, candidates, found.vectors[name], k
            )
        )

    def _order(self, candidates: Hits, values: Sequence[bytes | None], k: int) -> list[int]:
        """Each pick has the most (1 − weight) · relevance − weight · likeness to earlier picks."""
        if not values:
            return []
        having = np.array([place for place, value in enumerate(values) if value is not None], int)
        compared = self.space.comparing(self.space.unpacked([v for v in values if v is not None]))

        def similarities(to: bytes) -> Reals:
            found = compared(to)
            return found if isinstance(self.space, MetricSpace) else np.nan_to_num(found)

        def likeness_to(pick: bytes) -> Reals:
            if not isinstance(self.space, MultiSpace):
                return similarities(pick)
            picked = self.space.unpacked([pick])  # MaxSim has a direction: each candidate asks
            return np.concatenate([self.space.similarities(picked, v) for v in values if v])

        relevance = np.array(candidates.scores)
        if self.query is not None:
            relevance[having] = similarities(self.query)
        elif not self.same_scale:  # so give them the spread that the similarities have
            spread = np.ptp(similarities(values[having[0]] or b"")) if len(having) else 0.0
            relevance *= (spread or 1.0) / (np.ptp(relevance) or 1.0)
        elif candidates.metric == "l2":
            relevance = -(relevance**2)

        gain, picks = (
            (1 - self.weight) * relevance,
            [0 if self.query is None else int(np.argmax(relevance))],
        )
        likeness = np.full(len(values), -np.inf)
        while len(picks) < min(k, len(values)):
            checkpoint()
            gain[picks[-1]] = -np.inf
            if (last := values[picks[-1]]) is not None:
                likeness[having] = np.maximum(likeness[having], likeness_to(last))
            penalty = likeness
            if len(having) < len(values):  # a point with no vector counts as a usual one
                known = likeness > -np.inf
                penalty = np.where(
                    known, likeness, np.median(likeness[known]) if known.any() else 0
                )
            picks.append(int((gain - self.weight * penalty).argmax()))
        return picks
