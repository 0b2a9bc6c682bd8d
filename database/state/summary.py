"""The paths in a collection's metadata, with their types and how many values each has.

Distinct values are counted by a sketch of k minimum values: the k smallest of their hashes. If the
k-th of those lies at a fraction x of the range, there are about (k − 1) ÷ x. The sketch of a union
is the k smallest of the parts' sketches. Each hash has a count, and twice as many are kept as are
needed, so rows can also be taken out. So after a write only the rows that it changed are read.
"""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from ...index.results import Selection
from ..arrays.row_sets import Numbers, firsts
from ..arrays.saved import Saved
from ..arrays.sorted_keys import tally
from ..arrays.text_list import TextList
from ..filters.kinds import EXACT_INTEGERS
from ..filters.tree import canonical
from ..filters.values import Values, by_type
from ..json_values import loads
from ..limits import MAX_FIELD_PATHS
from ..runtime.deadlines import checkpoint

SKETCH = 2048  # hashes; a count is exact below this, and has a standard error of 2% above it
ALL_HASHES = 2**64 - 1
PREPARED_ROWS = 50_000  # fewer are read in a tenth of a second or so
PREPARED_PATHS = 64  # each takes up to 64 KiB of private memory
ADDED_AT_ONCE = 16  # blocks' summaries
TYPES = {str: "string", bool: "boolean", type(None): "null", list: "array", dict: "object"}

Keys = tuple[str, ...]
Hashes = NDArray[np.uint64]


class Tally(NamedTuple):
    types: dict[str, int]  # how many values have each
    points: int
    hashes: Hashes  # ascending, of its strings, numbers and booleans
    counts: Numbers  # of each hash
    limit: int = ALL_HASHES  # it has all the hashes up to this one

    @classmethod
    def total(cls, parts: Sequence["Tally"]) -> "Tally":
        types, limit = Counter[str](), min(part.limit for part in parts)
        for part in parts:
            types.update(part.types)
        hashes = np.concatenate([part.hashes for part in parts])
        counts = np.concatenate([part.counts for part in parts], dtype=np.float64)
        kept = hashes <= np.uint64(limit)
        points = sum(part.points for part in parts)
        return cls(dict(+types), points, *tally(hashes[kept], counts[kept]), limit).cut()

    @property
    def distinct(self) -> int:
        if len(self.hashes) < SKETCH:
            return len(self.hashes)
        return max(SKETCH, round((SKETCH - 1) * 2**64 / int(self.hashes[SKETCH - 1])))

    def cut(self) -> "Tally":
        if len(self.hashes) <= 2 * SKETCH:
            return self
        hashes, counts = self.hashes[: 2 * SKETCH].copy(), self.counts[: 2 * SKETCH].copy()
        return self._replace(hashes=hashes, counts=counts, limit=int(hashes[-1]))

    def negated(self) -> "Tally":
        types = {name: -count for name, count in self.types.items()}
        return self._replace(types=types, points=-self.points, counts=-self.counts)


Summary = dict[Keys, Tally]  # with one path more than the limit, if there are too many


class Summaries:
    """Remembers that of all the points, from which others like it are soon made."""

    def __init__(self, metadata: TextList) -> None:
        self._metadata = metadata
        self._known: tuple[Selection, int, Summary] | None = None  # with how many rows there were

    @property
    def coverage(self) -> list[int]:
        return [self._known[1]] if self._known else []

    def saved(self) -> Saved:
        if not self._known:
            return {}
        rows, size, summary = self._known
        paths = [[[*keys], [*each.types.items()], *each[1:]] for keys, each in summary.items()]
        return {"rows": rows.bits, "count": rows.count, "size": size, "paths": paths}

    def restore(self, saved: Saved) -> None:
        if saved:
            summary = {(*keys,): Tally(dict(types), *rest) for keys, types, *rest in saved["paths"]}
            self._known = Selection(saved["rows"], saved["count"]), saved["size"], summary

    def of(self, rows: Selection, size: int) -> Summary:
        """It is remembered if they are most of the first `size`."""
        if (known := self._known) and known[0] is rows:
            return known[2]
        summary = self._from_known(rows, size)
        if summary is None:
            summary = self._read(rows.ascending())
        if 2 * rows.count > size and size >= max(self.coverage, default=0):
            self._known = rows, size, summary
        return summary

    def prepare(self, size: int) -> None:
        """Reads the first `size` rows, if they are many and have few paths."""
        if size >= PREPARED_ROWS and 10 * max(self.coverage, default=0) < 9 * size:
            sample = np.arange(0, size, size // (2 * PREPARED_PATHS))
            if len(self._read(sample)) <= PREPARED_PATHS:
                self.of(Selection.of(np.ones(size, np.bool_)), size)

    def inherit(self, other: "Summaries", kept: Numbers) -> None:
        """Takes over that of `other`, whose ascending rows `kept` are the rows of this one."""
        if other._known and not self._known:
            size = len(other._metadata)
            summary = other.of(Selection.of_rows(kept, size), size)
            self._known = Selection.of(np.ones(len(kept), np.bool_)), len(kept), summary

    def _from_known(self, rows: Selection, size: int) -> Summary | None:
        known = self._known
        if not known or 2 * rows.count <= known[0].count:
            return None
        old, new = (each.mask(max(size, known[1])) for each in (known[0], rows))
        gone, come, summary = (old > new).nonzero()[0], (new > old).nonzero()[0], known[2]
        if len(gone) + len(come) >= rows.count or (len(gone) and len(summary) > MAX_FIELD_PATHS):
            return None
        if len(gone):
            summary = added([summary, {k: each.negated() for k, each in self._read(gone).items()}])
            if any(len(t.hashes) < SKETCH and t.limit < ALL_HASHES for t in summary.values()):
                return None
        return added([summary, self._read(come)])

    def _read(self, rows: Numbers) -> Summary:
        parts = [Summary()]
        for texts in self._metadata.blocks(rows):
            checkpoint()
            parts.append(Summary())
            _tally_members(np.arange(len(texts)), loads(b"[%b]" % b",".join(texts)), (), parts[-1])
            if len(parts) > ADDED_AT_ONCE:
                parts = [added(parts)]
        return added(parts)


def added(summaries: Sequence[Summary]) -> Summary:
    parts: dict[Keys, list[Tally]] = defaultdict(list)
    for summary in summaries:
        for keys, each in summary.items():
            parts[keys].append(each)
    total = Summary()
    for keys in shallowest(parts, MAX_FIELD_PATHS + 1):
        checkpoint()
        each = parts[keys][0] if len(parts[keys]) == 1 else Tally.total(parts[keys])
        if each.points:
            total[keys] = each
    return total


def shallowest(paths: Iterable[Keys], count: int) -> list[Keys]:
    """A path that is among these in a union is among them in every part, so its tally is whole."""
    return heapq.nsmallest(count, paths, key=lambda keys: (len(keys), keys))


def _tally_members(rows: Numbers, objects: Sequence[Any], path: Keys, summary: Summary) -> None:
    for key, (owners, values) in _members(rows, objects).items():
        typed, types = by_type(owners, values), Counter[str]()
        hashes = [np.zeros(0, np.uint64)]
        for kind, (_, some) in typed.items():
            types[TYPES.get(kind, "number")] += len(some)
            if kind not in (list, dict, type(None)):
                hashes.append(_hashes(kind, some))
        points = int(np.count_nonzero(firsts(np.sort(owners))))
        summary[*path, key] = Tally(dict(types), points, *tally(np.concatenate(hashes))).cut()
        if dict in typed:
            _tally_members(*typed[dict], (*path, key), summary)


def _members(rows: Numbers, objects: Sequence[Any]) -> dict[str, Values]:
    keys = set().union(*objects)
    if min(map(len, objects)) == len(keys):
        return {key: (rows, [*map(itemgetter(key), objects)]) for key in keys}
    found: dict[str, tuple[list[int], list[Any]]] = {key: ([], []) for key in keys}
    for row, each in zip(rows.tolist(), objects, strict=True):
        for key, member in each.items():
            owners, values = found[key]
            owners.append(row)
            values.append(member)
    return {key: (np.array(owners), values) for key, (owners, values) in found.items()}


def _hashes(kind: type, values: Sequence[Any]) -> Hashes:
    """Values that a filter takes to be equal, such as 1 and 1.0, have one hash."""
    if kind is str:
        return np.fromiter(map(xxh3_64_intdigest, map(str.encode, values)), np.uint64, len(values))
    short: Sequence[Any] = []
    if kind in (int, float):
        if min(values) >= -EXACT_INTEGERS and max(values) <= EXACT_INTEGERS:
            short, values = values, []
        else:
            short = [number for number in values if abs(number) <= EXACT_INTEGERS]
            values = [number for number in values if abs(number) > EXACT_INTEGERS]
    bits = (np.array(short, np.float64) + 0.0).view(np.uint64) + np.uint64(0x9E37_79B9_7F4A_7C15)
    for shift, factor in ((30, 0xBF58_476D_1CE4_E5B9), (27, 0x94D0_49BB_1331_11EB), (31, 1)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)  # SplitMix64
    others = [xxh3_64_intdigest(canonical(value).encode(), seed=1) for value in values]
    return np.append(bits, np.array(others, np.uint64))
