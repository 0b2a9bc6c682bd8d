"""BM25 in Lucene's form, with exact lengths.

A term scores idf × count / (count + K1 × (1 − B + B × length / average length)), where idf is
ln(1 + (points − frequency + 0.5) / (frequency + 0.5)).
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .kernels import Clause
from .postings import Postings

K1, B = 1.2, 0.75  # Lucene's defaults


class Parameters(NamedTuple):
    k1: float = K1
    b: float = B
    classic: bool = False  # scores are k1 + 1 times as high, and a query's term counts only once
    relative: bool = False  # scores are shares of the most that the query's terms could score


LUCENE = Parameters()


class FieldStatistics(NamedTuple):
    """What BM25 needs to know of one field of the live points, for one query."""

    points: int  # that have any term
    length: int  # of all of them together, in terms
    frequencies: dict[str, int]  # how many of them have each term of the query

    @classmethod
    def total(cls, parts: Sequence["FieldStatistics"]) -> "FieldStatistics":
        frequencies: Counter[str] = Counter()
        for part in parts:
            frequencies.update(part.frequencies)
        return cls(sum(p.points for p in parts), sum(p.length for p in parts), dict(frequencies))


def clause(
    postings: Postings,
    terms: list[int],
    repeats: Mapping[str, float],
    statistics: FieldStatistics,
    parameters: Parameters = LUCENE,
) -> Clause:
    """What to search one field for. `terms` are the numbers of the words in `repeats`."""
    points, length, frequencies = statistics
    k1, b, classic, _ = parameters
    weights = [  # with the idf simplified
        (k1 + 1 if classic else times) * math.log((points + 1) / (frequencies.get(word, 0) + 0.5))
        for word, times in repeats.items()
    ]
    return postings.segments, terms, weights, k1 * (1 - b), k1 * b * points / max(length, 1)
