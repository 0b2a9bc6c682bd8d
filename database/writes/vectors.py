"""Writes that set or remove some vectors of existing points, and keep the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...storage.records import VECTOR_PART, Batch, CollectionRecord
from ..errors import ApiError
from ..filters.tree import And, Filter, HasId
from ..state.points import IDS_ONLY, Points
from ..state.schema import Schema
from ..state.vectors.datatypes import holds_bytes, require_bytes
from ..state.vectors.spaces import Places, Space, Value
from .base import Decision, Parts, Target, Targeted, Write, batch_of_parts, named_by, require_all


class Given(NamedTuple):
    """What a request's points give for one vector name."""

    positions: Sequence[int]  # of the points that give a value, ascending
    values: Sequence[Value]
    where: tuple[str, str]  # a value's place in the request, before and after its position
    removed: Sequence[int] = ()  # the points that give null
    takes_zero: bool = False  # a zero vector passes under cosine too

    @classmethod
    def of(cls, values: Mapping[int, Value | None], where: tuple[str, str]) -> "Given":
        given = {i: value for i, value in values.items() if value is not None}
        removed = [i for i in values if i not in given] if len(given) < len(values) else []
        return cls([*given], [*given.values()], where, removed)

    @property
    def places(self) -> Places:
        return Places(self.where[0], self.positions, self.where[1])


@dataclass
class SetVectors(Write):
    """With a `condition`, only on the points that pass it."""

    schema: Schema
    ids: Sequence[str]
    parts: Parts
    must_exist: bool = False  # an unknown id is an error, and not passed over
    condition: Filter | None = None

    @classmethod
    def of(cls, schema: Schema, ids: Sequence[str], vectors: Mapping[str, Given]) -> "SetVectors":
        """Checks the values. The last that is given for a point and a name wins."""
        parts: dict[int, dict[str, bytes | None]] = {}
        for space, given in by_space(schema, vectors):
            values: dict[int, bytes | None] = dict.fromkeys(given.removed)
            values.update(
                zip(given.positions, space.stored(given.values, given.places), strict=True)
            )
            parts[space.part] = {ids[i]: values[i] for i in sorted(values)}
        return cls(schema, ids, parts)

    @property
    def named_ids(self) -> Sequence[str]:
        return self.ids

    @property
    def lookup(self) -> Targeted:
        if self.condition is None:
            return Targeted(self.ids, IDS_ONLY)
        return Targeted(And((HasId(frozenset(self.ids)), self.condition)), IDS_ONLY)

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        if self.must_exist and self.condition is None:
            require_all(self.ids, found, record.name)
        there = set(found.ids)
        parts = {n: {id: v[id] for id in v if id in there} for n, v in self.parts.items()}
        batch = batch_of_parts(parts, record)
        require_still_there(self.schema, batch, record)
        return Decision(batch, len(there))


@dataclass
class RemoveVectors(Write):
    schema: Schema
    target: Target
    spaces: Sequence[Space]
    must_exist: bool = False

    @property
    def named_ids(self) -> Sequence[str]:
        return named_by(self.target)

    @property
    def lookup(self) -> Targeted:
        return Targeted(self.target, IDS_ONLY)

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        if self.must_exist:
            require_all(self.target, found, record.name)
        parts = {space.part: dict.fromkeys(found.ids) for space in self.spaces}
        batch = batch_of_parts(parts, record)
        require_still_there(self.schema, batch, record)
        return Decision(batch, len(found.ids))


def by_space(schema: Schema, vectors: Mapping[str, Given]) -> list[tuple[Space, Given]]:
    """Each with the space that checks it.

    Raises ApiError for an unknown name, for two names of one vector, and for a number that is not
    of the vector's datatype.
    """
    found: dict[Space, Given] = {}
    for name, given in vectors.items():
        if found.setdefault(space := schema.space(name), given) is not given:
            message = f"{space.label} has one vector under two names; give it by only one of them"
            raise ApiError("invalid_request", message)
        if holds_bytes(schema.properties, space):
            require_bytes(space, given.values, given.places)
    return [
        (space.taking_zero if each.takes_zero else space, each) for space, each in found.items()
    ]


def require_still_there(checked: Schema, batch: Batch, record: CollectionRecord) -> None:
    """Raises ApiError if a vector that the batch writes has been dropped since it was checked."""
    if checked.properties != record.properties:
        written = {*batch.parts, *[VECTOR_PART] * bool(len(batch.vectors))}
        now = Schema.of(record).spaces.values()
        for space in checked.spaces.values():
            if space.part in written and space not in now:
                raise ApiError("unknown_vector", f"{space.label} has just been dropped")
