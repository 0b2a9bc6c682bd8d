"""Makes one ranking of several, whose scores need not be comparable."""

import statistics
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from ...runtime.threads import READING
from ...state.points import LOOP_HITS
from ..plan import Version
from .hits import Effort, Hits
from .ranker import LEAST_DEPTH, QueryOptions, Ranker

RRF_CONSTANT = 60  # as Cormack, Clarke and Büttcher chose it
WORDS_WEIGHT = 0.4  # chosen on Perl's FAQ in benchmarks/answers.py, and checked on its other sets

# What each hit of one list gets, at a weight. So many of its first hits set the scale.
Credit = Callable[[Hits, float, int], Sequence[float]]


def reciprocal_ranks(hits: Hits, weight: float, head: int) -> list[float]:
    """Reciprocal rank fusion: `weight` ÷ (60 + rank), where the best has rank 1."""
    return [weight / (RRF_CONSTANT + rank) for rank in range(1, len(hits.distances) + 1)]


def stretched_ranks(constant: int, hits: Hits, weight: float, head: int) -> list[float]:
    """As `reciprocal_ranks`, but a weight divides the rank: at 2, the second hit is as a first."""
    ranks = range(1, len(hits.distances) + 1)
    return [1 / (rank / weight + (constant - 1)) if weight > 0 else 0.0 for rank in ranks]


def normalised_scores(hits: Hits, weight: float, head: int) -> list[float]:
    """Distribution-based score fusion: three deviations either side of the mean span 0 to 1."""
    scores = hits.scores
    if len(set(sample := scores[:head])) < 2:
        return [weight * (0.5 + (score - sample[0])) for score in scores]
    mean = statistics.fmean(sample)
    deviation = (sum((score - mean) ** 2 for score in sample) / (len(sample) - 1)) ** 0.5
    return [weight * (0.5 + (score - mean) / (6 * deviation or 1)) for score in scores]


def shares_of_a_match(hits: Hits, weight: float, head: int) -> list[float]:
    """For a text's embedding and its words: how near each hit comes to a perfect match.

    Ranks would give a search that found nothing much as large a say as one that is sure. So a dense
    hit gets the square of how far it is on the way from the list's last hit to the query itself.
    The scores of words must be `relative`, which stop words alone then hardly raise.
    """
    if not (hits.metric and hits.distances):
        return [weight * WORDS_WEIGHT * score for score in hits.scores]
    # Each of these is in proportion to the cosine distance, if the vectors have the length 1.
    if hits.metric == "dot":
        gaps = [distance - min(hits.distances[0], -1) for distance in hits.distances]
    else:
        gaps = [distance if hits.metric == "cosine" else distance**2 for distance in hits.distances]
    last = gaps[:head][-1]
    shares = (1 - gap / last if last > 0 else 1 - gap for gap in gaps)
    return [weight * share * abs(share) for share in shares]


@dataclass(slots=True)
class Fusion(Ranker):
    """A point's score is the sum of what each list credits it with.

    A list in `open_ended` is as long as the answer needs. Only its first LEAST_DEPTH hits add to a
    sum, and a later hit's credit counts alone, so that asking for more moves none of the first.
    """

    combines = True
    is_relative = True

    credit: Credit
    weights: Sequence[float]  # one for each list
    unscored: Container[int] = ()  # the lists that are only in an order; their hits score alike
    open_ended: Container[int] = ()
    max_distance: float | None = None  # dense hits past it set the scale, and are then left out

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        """Returns bare ids, with no metadata or vectors."""
        if sum(len(hits.distances) for hits in inputs) <= 2 * LOOP_HITS:
            return self._fused(inputs, options)
        return await version.runtime.threads.on(READING, self._fused, inputs, options)

    def _fused(self, inputs: Sequence[Hits], options: QueryOptions) -> Hits:
        scores: dict[str, float] = defaultdict(float)
        later: list[tuple[str, float]] = []
        for i, (hits, weight) in enumerate(zip(inputs, self.weights, strict=True)):
            if i in self.unscored:
                hits = replace(hits, distances=[0.0] * len(hits.distances))
            head = LEAST_DEPTH if i in self.open_ended else len(hits.distances)
            credits: Iterator[tuple[str, float]]
            credits = zip(hits.points.ids, self.credit(hits, weight, head), strict=True)
            if hits.metric and self.max_distance is not None:
                credits = islice(credits, bisect_right(hits.distances, self.max_distance))
            for id, credit in islice(credits, head):
                scores[id] += credit
            later += credits
        for id, credit in later:
            scores[id] = max(credit, scores.get(id, credit))
        effort = Effort.of_searches([hits.effort for hits in inputs])
        return Hits.of_scores(scores, options.k, effort).within(options.max_distance)
