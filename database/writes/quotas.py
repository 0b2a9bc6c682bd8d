"""Holds a write to a token's quota, and to the sizes that a collection's strict mode allows.

The counting is part of the write's own lookup, so writers that race cannot pass a limit together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...storage.properties import NAMELESS
from ...storage.records import METADATA_PART, Batch, CollectionRecord
from ..errors import ApiError, quoted, strict_refusal
from ..filters.tree import Filter
from ..query.plan import Plan
from ..state.points import Points
from ..state.schema import Schema
from ..state.state import State
from ..state.vectors.index import VectorIndex
from ..state.vectors.spaces import DenseSpace, MultiSpace, SparseSpace
from .base import NO_POINTS, Decision, Write

VECTOR_BYTES, PAYLOAD_BYTES = (f"max_collection_{x}_size_bytes" for x in ("vector", "payload"))
LENGTHS: dict[type, tuple[str, str, str, str]] = {
    MultiSpace: ("multivector_config", "max_vectors", "Multivector", "vectors"),
    SparseSpace: ("sparse_config", "max_length", "Sparse vector", "non-zero values"),
}
SIZE_SETTINGS = {"max_points_count", VECTOR_BYTES, PAYLOAD_BYTES, *(x[0] for x in LENGTHS.values())}


class _Sizes(NamedTuple):
    points: int
    own_points: int  # that count against the quota
    vector_bytes: int  # 0 unless it has a limit
    payload_bytes: int


@dataclass(slots=True)
class _Measured(Points):
    found: Points  # by the write's own lookup
    sizes: _Sizes


@dataclass(slots=True)
class _Measure(Plan[tuple[Any, list[str], _Sizes], Points]):
    """Runs the write's lookup. Its own `ids` are those of `named` that exist."""

    lookup: Plan[Any, Points] | None
    named: Sequence[str]
    filter: Filter | None

    def run(self, state: State) -> tuple[Any, list[str], _Sizes]:
        rows, strict = state.rows, state.schema.strict_mode
        there = [
            id for id, row in zip(self.named, rows.locate(self.named), strict=True) if row >= 0
        ]
        vector_bytes = sum(map(_bytes_of, state.indexes.values())) if VECTOR_BYTES in strict else 0
        own = state.selected(self.filter).count
        sizes = _Sizes(rows.count, own, vector_bytes, rows.metadata_bytes)
        return self.lookup and self.lookup.run(state), there, sizes

    def merge(self, parts: Sequence[tuple[Any, list[str], _Sizes]]) -> Points:
        found = self.lookup.merge([part[0] for part in parts]) if self.lookup else NO_POINTS
        sizes = _Sizes(*map(sum, zip(*(part[2] for part in parts), strict=True)))
        return _Measured([id for part in parts for id in part[1]], None, {}, found, sizes)


def _bytes_of(index: VectorIndex[Any]) -> int:
    space, alive = index.space, index.alive
    width = np.dtype(getattr(space, "dtype", "float32")).itemsize
    if isinstance(space, DenseSpace):
        return width * space.dim * alive.count
    return width * int(index.numbers(alive.ascending()).sum())


@dataclass
class CappedWrite(Write):
    write: Write
    named: Sequence[str]  # every point that it may add
    quota: int | None  # the most points that may pass `filter`
    filter: Filter | None

    @property
    def lookup(self) -> Plan[Any, Points]:
        return _Measure(self.write.lookup, self.named, self.filter)

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        assert isinstance(found, _Measured)
        decision, sizes = self.write.decide(found.found, record), found.sizes
        batch, absent = decision.batch, set(self.named).difference(found.ids)
        added = len(absent.intersection(batch.ids)) - len(set(batch.deleted) - absent)
        if self.quota is not None and added > 0 and sizes.own_points + added > self.quota:
            raise ApiError(
                "quota_exceeded",
                f"the token's quota is {self.quota:,} points in {quoted(record.name)};"
                f" it has {sizes.own_points:,}, and this would add {added:,}",
            )
        schema = Schema.of(record)
        _check_sizes(schema.strict_mode, batch, sizes, added)
        _check_lengths(schema, batch)
        return decision


def _check_sizes(strict: Mapping[str, Any], batch: Batch, sizes: _Sizes, added: int) -> None:
    """As in Qdrant, a collection that is full takes no more, even in place of what it has."""
    most = strict.get("max_points_count")
    if most and batch.ids and max(sizes.points + 1, sizes.points + added) > most:
        raise strict_refusal(f"Max points count limit of {most} reached!", max_points_count=most)
    parts = {part for part, values in batch.parts.items() if any(values.values())}
    for kind, setting, size, is_written in (
        ("vector", VECTOR_BYTES, sizes.vector_bytes, parts - {METADATA_PART}),
        ("payload", PAYLOAD_BYTES, sizes.payload_bytes, METADATA_PART in parts),
    ):
        if setting in strict and size >= strict[setting] and (batch.ids or is_written):
            megabytes = f"{strict[setting] / 2**20:.9f}".rstrip("0").rstrip(".")
            fault = f"Max {kind} storage size limit of {megabytes}MB reached!"
            raise strict_refusal(fault, **{setting: strict[setting]})


def _check_lengths(schema: Schema, batch: Batch) -> None:
    for name, space in schema.spaces.items():
        if type(space) in LENGTHS:
            group, setting, kind, units = LENGTHS[type(space)]
            shown = "" if name == schema.properties.get(NAMELESS) else name
            if most := schema.strict_mode.get(group, {}).get(shown, {}).get(setting):
                values: Any = space.loaded(
                    [*filter(None, batch.parts.get(space.part, {}).values())]
                )
                if (longest := np.diff(values.offsets).max(initial=0)) > most:
                    fault = f"has a limit of {most} {units}, but {longest} were provided!"
                    passed: dict[str, Any] = {group: {shown: {setting: most}}}
                    raise strict_refusal(f"{kind} {quoted(shown)} {fault}", **passed)
