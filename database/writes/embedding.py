"""Gives a write the vectors that models make of its texts.

No model runs while a write is decided, which may be under a lock. A decision that needs a vector
that has not been made raises `Unembedded`, and the write is tried again once it has. So a vector is
always of the text that it is committed with, and under the settings that are then in force.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...storage.properties import EMBEDS
from ...storage.records import METADATA_PART, Batch, CollectionRecord
from ..filters.tree import And, HasId, HasVector, Not
from ..models.model import Embedding
from ..query.plan import Plan
from ..state.embeds import Embed, texts_in
from ..state.points import Include, Points
from ..state.schema import Schema, with_embed
from ..state.vectors.spaces import UNNAMED, DenseSpace, Space
from .base import Decision, Targeted, Write, batch_of_parts
from .narrowing import NarrowedWrite
from .series import Series

GIVEN = b"\1"  # the value of a point's `given_part`


class Unembedded(Exception):
    """`Made.wanted` has what the write lacks."""


@dataclass(slots=True)
class Made:
    """What the models have made for one write, by a vector's space and a text."""

    embeddings: dict[tuple[Space, str], Embedding] = field(default_factory=dict)
    wanted: dict[tuple[Space, Embed], list[tuple[str, str]]] = field(default_factory=dict)
    cut: set[str] = field(default_factory=set)  # the points with a text past a model's limit
    schema: Schema | None = None  # that it was last decided under, if that has any `embeds`

    def schema_of(self, record: CollectionRecord) -> Schema:
        if self.schema is None or self.schema.properties is not record.properties:
            self.schema = Schema.of(record)
        return self.schema

    def vectors(self, space: Space, embed: Embed, texts: Mapping[str, str]) -> dict[str, bytes]:
        """By id, those that it has. It notes the other ids, with their texts, as wanted."""
        found = {}
        for id, text in texts.items():
            if made := self.embeddings.get((space, text)):
                found[id] = made.vector
                self.cut.update([id] * made.is_cut)
            else:
                self.wanted.setdefault((space, embed), []).append((id, text))
        return found


def embedded(write: Write, made: Made) -> Write:
    """With the vectors that have been made. Only `Complete` objects if some have not."""
    if isinstance(write, NarrowedWrite):
        return replace(write, write=embedded(write.write, made))
    if isinstance(write, Series):
        return Series([embedded(each, made) for each in write.writes])
    return _Step(write, made)


@dataclass
class Fill(Write):
    """Gives a vector to those of these points that lack it. `embedded` does the work."""

    space: Space
    ids: Sequence[str]

    @property
    def lookup(self) -> Targeted:
        lacking = And((HasId(frozenset(self.ids)), Not(HasVector(self.space.name))))
        return Targeted(lacking, Include(metadata=True))

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        return Decision(batch_of_parts({}, record), 0)


@dataclass
class Complete(Write):
    """Goes outside all that may refuse a write, so that nothing is embedded for one in vain."""

    write: Write
    made: Made

    @property
    def only_deletes(self) -> bool:
        return self.write.only_deletes

    @property
    def named_ids(self) -> Sequence[str] | None:
        return self.write.named_ids

    @property
    def has_filter(self) -> bool:
        return self.write.has_filter

    @property
    def lookup(self) -> Plan[Any, Points] | None:
        return self.write.lookup

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        self.made.wanted.clear()
        decision = self.write.decide(found, record)
        if self.made.wanted:
            raise Unembedded
        return decision


class _Step(Complete):
    """One write of a series, or the only one. It leaves out the vectors that are still wanted."""

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        decision = self.write.decide(found, record)
        if not record.properties.get(EMBEDS):
            return decision
        batch, schema = decision.batch, self.made.schema_of(record)
        for name, embed in schema.embeds.items():
            space = schema.spaces[name]
            if not isinstance(self.write, Fill):
                batch = self._following(batch, found, space, embed)
            elif self.write.space == space:
                vectors = self.made.vectors(space, embed, _texts(found.ids, found.metadata, embed))
                batch = _with_vectors(batch, space, vectors)
                if cut := len(self.made.cut & vectors.keys()):
                    embed = embed._replace(truncated=embed.truncated + cut)
                    batch = replace(batch, properties=with_embed(record.properties, name, embed))
        return decision._replace(batch=batch)

    def _following(self, batch: Batch, found: Points, space: Space, embed: Embed) -> Batch:
        """With a vector for each whole point that lacks it, and for each edit of the field."""
        given = {id for id, value in batch.parts.get(space.part, {}).items() if value}
        if space.name == UNNAMED:
            given |= set(batch.ids) - batch.lacking
        whole = {id: m for id, m in zip(batch.ids, batch.metadata, strict=True) if id not in given}
        texts, lost = _texts([*whole], [*whole.values()], embed), set[str]()
        if edits := batch.parts.get(METADATA_PART):
            before = found.ordered([*edits])
            old = _texts(before.ids, before.metadata, embed)
            new = _texts([*edits], [*filter(None, edits.values())], embed)
            texts |= {id: text for id, text in new.items() if text != old.get(id)}
            lost = old.keys() - new.keys()
        batch = _with_vectors(batch, space, self.made.vectors(space, embed, texts))
        batch = _with_parts(batch, space.part, dict.fromkeys(lost))
        return _with_parts(batch, embed.given_part, dict.fromkeys(given, GIVEN))


def _texts(ids: Sequence[str], metadata: Sequence[bytes] | None, embed: Embed) -> dict[str, str]:
    texts = zip(ids, texts_in(metadata or (), embed.field), strict=True)
    return {id: text for id, text in texts if text is not None}


def _with_vectors(batch: Batch, space: Space, vectors: Mapping[str, bytes]) -> Batch:
    assert isinstance(space, DenseSpace)
    if not vectors:
        return batch
    values, places = [*vectors.values()], ["a text's embedding"] * len(vectors)
    if space.name != UNNAMED or not batch.ids:
        packed = space.stored(values, places)
        return _with_parts(batch, space.part, dict(zip(vectors, packed, strict=True)))
    rows = dict(
        zip((id for id in batch.ids if id not in batch.lacking), batch.vectors, strict=True)
    )
    rows.update(zip(vectors, space.stored_matrix(values, places), strict=True))
    matrix = np.array([rows[id] for id in batch.ids if id in rows])
    return replace(batch, vectors=matrix, lacking=batch.lacking - rows.keys())


def _with_parts(batch: Batch, part: int, values: Mapping[str, bytes | None]) -> Batch:
    if not values:
        return batch
    return replace(batch, parts={**batch.parts, part: {**batch.parts.get(part, {}), **values}})
