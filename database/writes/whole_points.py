"""Writes of whole points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...storage.records import Batch, CollectionRecord
from ..filters.tree import And, Filter, HasId, Not
from ..state.points import IDS_ONLY, Points
from ..state.schema import Schema
from ..state.vectors.spaces import UNNAMED, DenseSpace
from .base import Decision, Target, Targeted, Write, named_by
from .vectors import Given, by_space, require_still_there

Mode = Literal["upsert", "insert_only", "update_only"]


@dataclass
class Insert(Write):
    """Adds or replaces whole points. With a `condition`, only a point that passes is replaced."""

    batch: Batch
    schema: Schema | None = None  # that the batch was checked against
    mode: Mode = "upsert"
    condition: Filter | None = None

    @classmethod
    def of(
        cls,
        schema: Schema,
        ids: Sequence[str],
        vectors: Mapping[str, Given],
        metadata: Sequence[bytes],
    ) -> "Insert":
        """Checks the points, whose vectors are given by name. The last of a repeated id wins."""
        having: Sequence[int] = ()
        matrix, parts = np.zeros((0, 0), np.float32), {}
        last = {id: i for i, id in enumerate(ids)}
        for space, given in by_space(schema, vectors):
            if space.name == UNNAMED and isinstance(space, DenseSpace):
                matrix, having = space.stored_matrix(given.values, given.places), given.positions
            else:
                values = zip(given.positions, space.stored(given.values, given.places), strict=True)
                parts[space.part] = {ids[i]: value for i, value in values if last[ids[i]] == i}
        if len(last) == len(ids) == len(having):
            return cls(Batch(ids, matrix, metadata, parts=parts), schema)
        kept, rows = sorted(last.values()), {i: row for row, i in enumerate(having)}
        batch = Batch(
            [ids[i] for i in kept],
            matrix[[rows[i] for i in kept if i in rows]],
            [metadata[i] for i in kept],
            parts=parts,
            lacking=frozenset(ids[i] for i in kept if i not in rows),
        )
        return cls(batch, schema)

    @property
    def named_ids(self) -> Sequence[str]:
        return self.batch.ids

    @property
    def lookup(self) -> Targeted | None:
        """For `update_only` the points to write, and else those to leave as they are."""
        ids, condition = self.batch.ids, self.condition
        if self.mode == "insert_only" or condition is None:
            return None if self.mode == "upsert" else Targeted(ids, IDS_ONLY)
        wanted = condition if self.mode == "update_only" else Not(condition)
        return Targeted(And((HasId(frozenset(ids)), wanted)), IDS_ONLY)

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        batch = self.batch
        if self.mode == "update_only":
            batch = _only(batch, set(found.ids))
        elif found.ids:
            batch = _only(batch, set(batch.ids) - set(found.ids))
        if not len(batch.vectors):
            batch = replace(batch, vectors=np.zeros((0, record.dim), np.float32))
        if self.schema:
            require_still_there(self.schema, batch, record)
        return Decision(batch, len(batch.ids))


@dataclass
class Delete(Write):
    target: Target

    @property
    def only_deletes(self) -> bool:
        return True

    @property
    def named_ids(self) -> Sequence[str]:
        return named_by(self.target)

    @property
    def lookup(self) -> Targeted:
        return Targeted(self.target, IDS_ONLY)

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        return Decision(Batch.deleting(found.ids, record.dim), len(found.ids))


def _only(batch: Batch, ids: set[str]) -> Batch:
    having = [id for id in batch.ids if id not in batch.lacking]
    return Batch(
        [id for id in batch.ids if id in ids],
        batch.vectors[[row for row, id in enumerate(having) if id in ids]],
        [each for id, each in zip(batch.ids, batch.metadata, strict=True) if id in ids],
        parts={n: {id: v[id] for id in v if id in ids} for n, v in batch.parts.items()},
        lacking=batch.lacking & ids,
    )
