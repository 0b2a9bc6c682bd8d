"""Counts the points that have each value of a field."""

import heapq
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..filters.entries import Values
from ..filters.paths import Path
from ..filters.tree import Filter
from ..runtime.deadlines import checkpoint
from ..state.state import State
from ..state.uuids import usual
from .plan import Plan

# A value with the rank of its type. In Python True equals 1, and strings do not sort among numbers.
Key = tuple[int, Any]
BOOLEAN, NUMBER, STRING = range(3)


class FacetCounts(NamedTuple):
    """The commonest values with their counts, and how many distinct values there are in all."""

    values: list[tuple[Any, int]]
    distinct: int


@dataclass(slots=True)
class Facets(Plan[Counter[Key], FacetCounts]):
    """Counts strings, numbers and booleans. A point counts once for each value that it has."""

    path: Path
    filter: Filter | None
    limit: int
    of_uuids: bool = False  # all spellings of a UUID count as its usual one

    def run(self, state: State) -> Counter[Key]:
        """Every value in this share, since one that is rare here may be common elsewhere."""
        wanted, counts = state.matching(self.filter), Counter[Key]()
        for values in state.rows.log.matcher.values(self.path, wanted):
            checkpoint()
            rows, codes, distinct = _respelt(values) if self.of_uuids else values
            pairs = np.unique(codes.astype(np.int64) << 32 | rows)  # a list may repeat a value
            found, points = np.unique(pairs >> 32, return_counts=True)
            for code, count in zip(found.tolist(), points.tolist(), strict=True):
                if (value := distinct[code]) is not None:
                    counts[_rank(value), value] += count
        return counts

    def merge(self, parts: Sequence[Counter[Key]]) -> FacetCounts:
        """Commonest first, and equal counts in the order of their values."""
        total, *others = parts
        for counts in others:
            total.update(counts)
        best = heapq.nsmallest(self.limit, total, key=lambda key: (-total[key], key))
        return FacetCounts([(key[1], total[key]) for key in best], len(total))


def _respelt(values: Values) -> Values:
    present, places = np.unique(values.codes, return_inverse=True)
    codes: dict[Any, int] = {}
    new = np.empty(len(present), np.int64)
    for place, code in enumerate(present.tolist()):
        checkpoint()
        value = values.distinct[code]
        new[place] = codes.setdefault(usual(value) if isinstance(value, str) else value, len(codes))
    return Values(values.rows, new[places], [*codes])


def _rank(value: object) -> int:
    return BOOLEAN if isinstance(value, bool) else STRING if isinstance(value, str) else NUMBER
