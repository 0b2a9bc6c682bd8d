"""The kinds of write. Each becomes one batch, which is committed whole or not at all."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...storage.records import METADATA_PART, Batch, CollectionRecord
from ..data.filters.tree import Filter
from ..data.points import IDS_ONLY, Include, Points
from ..data.schema import UNNAMED, Schema
from ..data.state import State
from ..errors import ApiError, no_point, quoted
from ..json_values import loads, stored_metadata
from ..limits import MAX_EDIT_BYTES
from ..query.plan import Plan
from ..runtime.deadlines import checkpoint

Target = Sequence[str] | Filter  # the points with some ids, or those that pass a filter
Change = Callable[[dict[str, Any]], dict[str, Any]]  # may alter and return its argument

NO_POINTS = Points([], None, {})


@dataclass(frozen=True)
class Written:
    """How many points a write concerned, and the collection's version after it."""

    count: int
    version: int


class Decision(NamedTuple):
    """What to commit, and the count to report. An empty batch makes no new version."""

    batch: Batch
    concerned: int


@dataclass(slots=True)
class Targeted(Plan[Points, Points]):
    """The points that a write is about, in no order."""

    target: Target
    include: Include

    def run(self, state: State) -> Points:
        """Those in this share."""
        if isinstance(self.target, Sequence):
            rows = state.rows.find(list(dict.fromkeys(self.target)))
        else:
            rows = np.flatnonzero(state.rows.matching(self.target)).tolist()
        shards = state.host.shards
        if shards > 1 and state.json_bytes(rows, self.include) > MAX_EDIT_BYTES // shards:
            message = "the edit would move over 1 GiB of metadata; edit fewer points at a time"
            raise ApiError("limit_exceeded", message)
        return state.points(rows, self.include)

    def merge(self, parts: Sequence[Points]) -> Points:
        """All of them."""
        return Points.joined(parts)


class Write(ABC):
    """The backend runs `lookup` on the newest version, and commits what `decide` makes of it."""

    @property
    def lookup(self) -> Plan[Any, Points] | None:
        """None if it does not depend on what is stored."""
        return None

    @abstractmethod
    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        """Called on a thread; perhaps again, if another write has come first."""


@dataclass
class Insert(Write):
    """Adds or replaces whole points."""

    batch: Batch

    @classmethod
    def of(
        cls, schema: Schema, ids: Sequence[str], vectors: Sequence[bytes], metadata: Sequence[bytes]
    ) -> "Insert":
        """Checks the points. The last of a repeated id wins."""
        matrix = schema.spaces[UNNAMED].matrix(vectors, "points[{}].vector")
        last = {id: i for i, id in enumerate(ids)}
        if len(last) < len(ids):
            matrix = matrix[list(last.values())]
        return cls(Batch(list(last), matrix, [metadata[i] for i in last.values()]))

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        """Whatever is stored."""
        return Decision(self.batch, len(self.batch.ids))


@dataclass
class Delete(Write):
    """Deletes those of its points that exist."""

    target: Target

    @property
    def lookup(self) -> Targeted:
        """Their ids."""
        return Targeted(self.target, IDS_ONLY)

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        """A tombstone for each."""
        return Decision(Batch.deleting(found.ids, record.dim), len(found.ids))


@dataclass
class Edit(Write):
    """Replaces each point's metadata by `change` of it. It touches no vector."""

    target: Target
    change: Change
    must_exist: bool = False  # an unknown id is an error, and not passed over

    @property
    def lookup(self) -> Targeted:
        """Their metadata."""
        return Targeted(self.target, Include(metadata=True))

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        """Only the metadata that comes out different is written."""
        if self.must_exist:
            require_all(self.target, found, record.name)
        edits: dict[str, bytes | None] = {}
        size = 0
        for id, old in zip(found.ids, found.metadata or (), strict=True):
            checkpoint()
            if (new := self._edited(id, old)) != old:
                edits[id] = new
                if (size := size + len(new)) > MAX_EDIT_BYTES:
                    message = "the edit would write over 1 GiB; edit fewer points at a time"
                    raise ApiError("limit_exceeded", message)
        nothing = Batch.deleting((), record.dim)
        parts = {METADATA_PART: edits} if edits else {}
        return Decision(Batch((), nothing.vectors, (), parts=parts), len(found.ids))

    def _edited(self, id: str, old: bytes) -> bytes:
        try:
            return stored_metadata(self.change(loads(old)))
        except ApiError as error:
            message = f"once edited, the metadata of {quoted(id)} {error.message}"
            raise ApiError("limit_exceeded", message) from None


def require_all(target: Target, found: Points, collection: str) -> None:
    """Raises ApiError if the target names an id that was not found."""
    if isinstance(target, Sequence):
        there = set(found.ids)
        if missing := next((id for id in target if id not in there), None):
            raise no_point(collection, missing)
