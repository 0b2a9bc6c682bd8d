"""Ranks points by how each compares with several examples, and not with one mean of them.

A scoring gets a row of similarities for each example, and gives each point's score.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....index.kernels import Reals
from ...errors import ApiError
from ...filters.tree import Filter
from ...state.vectors.spaces import Space, SparseSpace
from ..plan import Version
from .hits import Hits
from .ranker import QueryOptions, Ranker
from .scan import Scan, Scoring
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
        """By a scan."""
        scoring = partial(_scored, self.scoring)
        return await version.run(Scan(self.space, self.examples, options, scoring))


def best_example(liked: int, similarities: Reals) -> Reals:
    """Above 0 if a point's nearest example is among the first `liked`, and else below 0."""
    to_liked = similarities[:liked].max(axis=0, initial=-np.inf)
    to_unliked = similarities[liked:].max(axis=0, initial=-np.inf)
    nearest = _within_0_and_1(np.maximum(to_liked, to_unliked))
    return np.where(to_liked > to_unliked, nearest, -nearest)


def weighted_sum(weights: Sequence[float], similarities: Reals) -> Reals:
    """Each example counts by its weight, which is below 0 for one to keep away from."""
    total: Reals = (np.array(weights)[:, None] * similarities).sum(axis=0)
    return total


def context_loss(similarities: Reals) -> Reals:
    """For pairs of a liked and an unliked example: 0, less up to 1 for each on the wrong side."""
    loss = np.minimum(similarities[0::2] - similarities[1::2] - MARGIN, 0)
    total: Reals = _squashed(loss).sum(axis=0)
    return total


def discovery(similarities: Reals) -> Reals:
    """For a target and then pairs: each pair gives 1 or −1, and the target breaks the ties."""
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


def _scored(scoring: Scoring, similarities: Reals) -> Reals:
    with np.errstate(all="ignore"):
        scores = scoring(np.nan_to_num(similarities))
    if not np.isfinite(scores).all():
        raise ApiError("invalid_request", "the examples' weights make a score that is not finite")
    return scores


def _squashed(values: Reals) -> Reals:
    """In the same order, between −1 and 1."""
    squashed: Reals = values / (1 + np.abs(values))
    return squashed


def _within_0_and_1(values: Reals) -> Reals:
    return (_squashed(values) + 1) / 2
