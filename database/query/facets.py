"""Counts the points that have each value of a field."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from operator import neg
from typing import Any, NamedTuple

import numpy as np

from ..arrays.effort import touch
from ..arrays.row_sets import Numbers, RowSet, Selected
from ..arrays.sorted_keys import Keys, tally
from ..filters.kinds import Kind
from ..filters.paths import Path
from ..filters.tree import Filter
from ..runtime.answer_room import SMALL_ANSWER
from ..runtime.deadlines import checkpoint
from ..state.points import LOOP_HITS
from ..state.state import State
from ..state.uuids import usual
from .plan import OftenQuick

# A value with the rank of its type. In Python True equals 1, and strings do not sort among numbers.
Key = tuple[int, Any]
Share = tuple[dict[Key, int], int]  # counts, and how many more distinct values there are
BOOLEAN, NUMBER, STRING = range(3)
BLOCK = 4096  # values that are read between two checkpoints


class FacetCounts(NamedTuple):
    """The commonest values with their counts, and how many distinct values there are in all."""

    values: list[tuple[Any, int]]
    distinct: int

    @property
    def is_small(self) -> bool:
        """Whether they can be written out on the event loop."""
        sizes = (len(value) for value, _ in self.values if isinstance(value, str))
        return len(self.values) <= LOOP_HITS and sum(sizes) <= SMALL_ANSWER


@dataclass(slots=True)
class Facets(OftenQuick[Share, FacetCounts]):
    """Counts strings, numbers and booleans. A point counts once for each value that it has."""

    path: Path
    filter: Filter | None
    limit: int
    of_uuids: bool = False  # all spellings of a UUID count as its usual one

    def run(self, state: State) -> Share:
        """A shard gives all its values, since one that is rare there may be common elsewhere."""
        size, found, others = state.rows.size, dict[Key, int](), 0
        wanted = Selected(state.selected(self.filter), size)
        index = state.rows.log.matcher.field(self.path, size)
        by_rank = index.of_type("constants"), index.of_type("numbers"), index.of_type("strings")
        for rank, kinds in enumerate(by_rank):
            for kind in kinds:
                if self.of_uuids and rank == STRING:
                    found.update({(rank, text): count for text, count in _respelt(kind, wanted)})
                    continue
                keys, counts = kind.counts(wanted)
                if state.host.shards == len(kinds) == 1 and len(keys) > self.limit:
                    others += len(keys) - self.limit
                    keys, counts = _commonest(kind, keys, counts, self.limit)
                touch(len(keys), 1000)
                values = zip(repeat(rank), _values(kind, keys))
                found.update(zip(values, counts.tolist(), strict=True))
        return found, others

    def merge(self, parts: Sequence[Share]) -> FacetCounts:
        """Commonest first, and equal counts in the order of their values."""
        (total, more), *others = parts
        for counts, _ in others:
            total.update({key: total.get(key, 0) + count for key, count in counts.items()})
        best = heapq.nsmallest(self.limit, [*zip(map(neg, total.values()), total, strict=True)])
        return FacetCounts([(key[1], -count) for count, key in best], len(total) + more)


def _commonest(kind: Kind, keys: Keys, counts: Numbers, limit: int) -> tuple[Keys, Numbers]:
    least = np.partition(counts, -limit)[-limit]
    ahead = counts > least
    tied = kind.least(keys[counts == least], limit - int(np.count_nonzero(ahead)))
    chosen = np.concatenate([keys[ahead], tied])
    return chosen, counts.take(keys.searchsorted(chosen))


def _values(kind: Kind, keys: Keys) -> Iterable[Any]:
    for start in range(0, len(keys), BLOCK):
        checkpoint()
        yield from kind.values_of(keys[start : start + BLOCK])


def _respelt(kind: Kind, wanted: RowSet) -> Iterable[tuple[str, int]]:
    owned, view = kind.view(wanted.size)
    entries = owned.entries_in(wanted)
    touch(len(entries), 100)
    keys, places = np.unique(view.keys.take(entries), return_inverse=True)
    touch(len(keys), 3000)
    codes: dict[str, int] = {}
    new = np.array([codes.setdefault(usual(v), len(codes)) for v in _values(kind, keys)], np.int64)
    pairs, _ = tally(new[places] << 32 | owned.rows_of(entries))
    return zip(codes, tally(pairs >> 32)[1].tolist(), strict=True)
