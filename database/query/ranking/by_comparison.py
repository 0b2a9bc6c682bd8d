"""Ranks points by how each compares with several examples, and not with one mean of them.

Each scoring says which examples a point gains by being near, and gives each point's score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, cycle, repeat

import numpy as np

from ....index.kernels import Reals
from ...filters.tree import Filter
from ...state.vectors.spaces import Space, SparseSpace
from ..plan import Version
from .ceilings import Scoring, Similarities
from .hits import Hits
from .ranker import QueryOptions, Ranker
from .scan import Scan
from .sparse import weighted

MARGIN = float(np.finfo(np.float32).eps)  # by which a point must be on a pair's liked side


@dataclass(slots=True)
class ByComparison(Ranker):
    """Scores every point, exactly. Sparse vectors that share no index have a similarity of 0."""

    space: Space
    examples: Sequence[bytes]
    scoring: Scoring
    corpus: Filter | None = None  # as in `weighted`

    async def resolved(self, version: Version) -> "ByComparison":
        """With sparse examples weighted as a sparse query is."""
        if not isinstance(space := self.space, SparseSpace):
            return self
        examples = [await weighted(version, space, each, self.corpus) for each in self.examples]
        return replace(self, examples=examples)

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        return await version.run(Scan(self.space, self.examples, options, self.scoring))


def best_example(liked: int, given: Similarities) -> Reals:
    """Above 0 if a point's nearest example is among the first `liked`, and else below 0."""
    similarities = given.table(chain(repeat(1, liked), repeat(-1)))
    to_liked = similarities[:liked].max(axis=0, initial=-np.inf)
    to_unliked = similarities[liked:].max(axis=0, initial=-np.inf)
    nearest = _within_0_and_1(np.maximum(to_liked, to_unliked))
    signed: Reals = np.copysign(nearest, (to_liked > to_unliked) - 0.5)  # `where` is far slower
    return signed


def weighted_sum(weights: Sequence[float], given: Similarities) -> Reals:
    """Each example counts by its weight, which is below 0 for one to keep away from."""
    return given.summed(weights)


def context_loss(given: Similarities) -> Reals:
    """For pairs of a liked and an unliked example: 0, less up to 1 for each on the wrong side."""
    similarities = given.table(cycle((1, -1)))
    loss = np.minimum(similarities[0::2] - similarities[1::2] - MARGIN, 0)
    total: Reals = _squashed(loss).sum(axis=0)
    return total


def discovery(given: Similarities) -> Reals:
    """For a target and then pairs: each pair gives 1 or −1, and the target breaks the ties."""
    similarities = given.table(chain([1], cycle((1, -1))))
    sides: Reals = np.sign(similarities[1::2] - similarities[2::2]).sum(axis=0)
    return sides + _within_0_and_1(similarities[0])


def feedback_weights(grades: Sequence[float], power: float, scale: float) -> list[float]:
    """For `weighted_sum`. Of two examples, the better gains what the worse loses.

    That is `scale` times the `power` of the gap between their grades.
    """
    with np.errstate(all="ignore"):
        gaps = np.subtract.outer(grades, grades)
        gains = np.sign(gaps) * np.abs(gaps) ** power * scale
        return gains.sum(axis=1).tolist()  # type: ignore[no-any-return]


def _squashed(values: Reals) -> Reals:
    """Maps the values to between −1 and 1, keeping their order."""
    squashed: Reals = values / (1 + np.abs(values))
    return squashed


def _within_0_and_1(values: Reals) -> Reals:
    return (_squashed(values) + 1) / 2
