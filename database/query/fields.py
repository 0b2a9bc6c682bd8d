"""Lists the paths in a collection's metadata, with their types and how many values each has.

Distinct values are counted by a sketch of k minimum values: the k smallest of their hashes. If the
k-th of those lies at a fraction x of the range, there are about (k − 1) ÷ x. The sketch of a union
is the k smallest of the parts' sketches, so runs of rows, and shards, are each summarised alone.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from ..filters.paths import Reached, items, joined_field
from ..filters.tree import Filter, canonical
from ..json_values import loads
from ..limits import MAX_FIELD_PATHS
from ..runtime.deadlines import checkpoint
from ..runtime.threads import ANALYSING, Lane
from ..state.state import State
from .plan import Plan

SKETCH = 2048  # hashes; a count is exact below this, and has a standard error of 2% above it
RUN_ROWS = 32_768  # whose summary is kept until one of them changes
TYPES = {str: "string", bool: "boolean", type(None): "null", list: "array", dict: "object"}

Keys = tuple[str, ...]


class Tally(NamedTuple):
    """What some points hold at one path."""

    types: frozenset[str]
    points: int
    hashes: NDArray[np.uint64]  # the smallest, of its strings, numbers and booleans


Summary = dict[Keys, Tally]  # with one path more than the limit, if there are too many


class FieldInfo(NamedTuple):
    """One path, written as a filter names it."""

    path: str
    types: list[str]
    points: int
    distinct: int


class FieldList(NamedTuple):
    """In the order of their paths. If there are too many, the deepest are left out."""

    fields: list[FieldInfo]
    truncated: bool


@dataclass(slots=True)
class Fields(Plan[Summary, FieldList]):
    """As a filter does, it looks through a list at its items."""

    filter: Filter | None = None

    @property
    def lane(self) -> Lane:
        """The first call reads all metadata."""
        return ANALYSING

    def run(self, state: State) -> Summary:
        """Reads only the runs of rows that have changed since the last call."""
        wanted, log, total = state.matching(self.filter), state.rows.log, Summary()
        for start in range(0, len(wanted), RUN_ROWS):
            run = wanted[start : start + RUN_ROWS]
            bits = np.packbits(run).tobytes()
            known_bits, summary = log.remembered.get((Fields, start), (None, {}))
            if bits != known_bits:
                summary = _summarised(log.metadata.blocks(start + np.flatnonzero(run)))
                if self.filter is None:
                    log.remembered[Fields, start] = bits, summary
            total = _added([total, summary])
        return total

    def merge(self, parts: Sequence[Summary]) -> FieldList:
        """Turns each sketch into a count."""
        total = _added(parts)
        found = [
            FieldInfo(joined_field(keys), sorted(types), points, _distinct(hashes))
            for keys in sorted(_shallowest(total, MAX_FIELD_PATHS))
            for types, points, hashes in [total[keys]]
        ]
        return FieldList(found, len(total) > MAX_FIELD_PATHS)


def _summarised(blocks: Iterable[list[bytes]]) -> Summary:
    total = Summary()
    for texts in blocks:
        checkpoint()
        block = Summary()
        _tally_members(list(enumerate(loads(b"[%b]" % b",".join(texts)))), (), block)
        total = _added([total, block])
    return total


def _tally_members(objects: Reached, path: Keys, summary: Summary) -> None:
    members: dict[str, Reached] = defaultdict(list)
    for row, value in objects:
        for key, member in value.items():
            members[key].append((row, member))
    for key, reached in members.items():
        values = reached + items(reached)
        types = frozenset(TYPES.get(kind, "number") for kind in {type(v) for _, v in values})
        plain = {(type(v), v) for _, v in values if type(v) not in (list, dict) and v is not None}
        texts = (b'"' + v.encode() if kind is str else canonical(v).encode() for kind, v in plain)
        hashes = np.unique(np.fromiter(map(xxh3_64_intdigest, texts), np.uint64, len(plain)))
        summary[*path, key] = Tally(types, len({row for row, _ in reached}), hashes[:SKETCH])
        if "object" in types:
            _tally_members(
                [each for each in values if type(each[1]) is dict], (*path, key), summary
            )


def _added(summaries: Sequence[Summary]) -> Summary:
    total = dict(summaries[0])
    for summary in summaries[1:]:
        for keys, new in summary.items():
            if old := total.get(keys):
                hashes = np.union1d(old.hashes, new.hashes)[:SKETCH].copy()
                new = Tally(old.types | new.types, old.points + new.points, hashes)
            total[keys] = new
    if len(total) <= MAX_FIELD_PATHS + 1:
        return total
    return {keys: total[keys] for keys in _shallowest(total, MAX_FIELD_PATHS + 1)}


def _shallowest(paths: Iterable[Keys], count: int) -> list[Keys]:
    """A path that is among these in a union is among them in every part, so its tally is whole."""
    return heapq.nsmallest(count, paths, key=lambda keys: (len(keys), keys))


def _distinct(hashes: NDArray[np.uint64]) -> int:
    if len(hashes) < SKETCH:
        return len(hashes)
    return max(SKETCH, round((SKETCH - 1) * 2**64 / int(hashes[-1])))
