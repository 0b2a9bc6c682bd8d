"""Several writes as one: each sees those before it, and all are committed or none.

A point that the series changes is named by one of its writes, or passes one of their filters before
the first is applied. So those points are looked up once, the writes are tried in order on a draft
that holds only them, and what they come to is committed as one batch.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...index.kernels import Stored
from ...storage.records import METADATA_PART, VECTOR_PART, Batch, CollectionRecord
from ..errors import ApiError
from ..limits import MAX_EDIT_BYTES
from ..query.plan import Plan
from ..runtime.deadlines import checkpoint
from ..state.points import Include, Points
from ..state.state import State
from .base import NO_POINTS, Decision, Target, Targeted, Write
from .drafts import draft_of, for_draft, with_batch


@dataclass
class Series(Write):
    writes: Sequence[Write]

    @property
    def only_deletes(self) -> bool:
        return all(write.only_deletes for write in self.writes)

    @property
    def named_ids(self) -> Sequence[str] | None:
        named = [write.named_ids for write in self.writes]
        return None if None in named else [id for ids in named for id in ids or ()]

    @property
    def has_filter(self) -> bool:
        return any(write.has_filter for write in self.writes)

    @property
    def lookup(self) -> "_Involved | None":
        targets = []
        for write in self.writes:
            if lookup := write.lookup:
                assert isinstance(lookup, Targeted)
                targets.append(lookup.target)
        return _Involved(targets) if targets else None

    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        """Raises what the first of them to fail does."""
        draft, outcome, concerned = draft_of(found, record), _Outcome(record.dtype), 0
        for write in self.writes:
            checkpoint()
            lookup = write.lookup
            batch, count = write.decide(lookup.answer_from(draft) if lookup else NO_POINTS, record)
            draft, concerned = with_batch(draft, batch), concerned + count
            outcome.add(batch)
        return Decision(outcome.batch(record.dim), concerned)


@dataclass(slots=True)
class _Involved(Plan[Points, Points]):
    """The points of any target, with their metadata and which vectors they have."""

    targets: Sequence[Target]

    def run(self, state: State) -> Points:
        wanted: set[int] = set()
        for target in self.targets:
            if isinstance(target, Sequence):
                wanted.update(state.rows.find(target))
            else:
                wanted.update(state.selected(target).ascending().tolist())
        rows, include = sorted(wanted), Include(metadata=True)
        if state.json_bytes(rows, include) > MAX_EDIT_BYTES // state.host.shards:
            raise _too_large()
        return for_draft(state, rows)

    def merge(self, parts: Sequence[Points]) -> Points:
        return Points.joined(parts)


class _Outcome:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype = dtype  # of the unnamed vectors
        self._metadata: dict[str, bytes] = {}  # of the points that are written whole
        self._vectors: dict[str, Stored] = {}  # their unnamed ones
        self._deleted: dict[str, None] = {}
        self._parts: dict[int, dict[str, bytes | None]] = defaultdict(dict)
        self._edited_bytes = 0

    def add(self, batch: Batch) -> None:
        earlier: list[dict[str, Any]] = [self._metadata, self._vectors, self._deleted]
        for held in (*earlier, *self._parts.values()):
            for id in (*batch.ids, *batch.deleted):
                held.pop(id, None)
        self._deleted |= dict.fromkeys(batch.deleted)
        self._metadata.update(zip(batch.ids, batch.metadata, strict=True))
        having = (id for id in batch.ids if id not in batch.lacking)
        self._vectors.update(zip(having, batch.vectors, strict=True))
        for part, values in batch.parts.items():
            for id, value in values.items():
                self._set(id, part, value)

    def _set(self, id: str, part: int, value: bytes | None) -> None:
        if part == METADATA_PART and value:
            self._edited_bytes += len(value)
            if self._edited_bytes > MAX_EDIT_BYTES:
                raise _too_large()
        if id not in self._metadata or part not in (METADATA_PART, VECTOR_PART):
            self._parts[part][id] = value
        elif value is None:
            self._vectors.pop(id, None)
        elif part == VECTOR_PART:
            self._vectors[id] = np.frombuffer(value, self._dtype)
        else:
            self._metadata[id] = value

    def batch(self, dim: int) -> Batch:
        vectors = [self._vectors[id] for id in self._metadata if id in self._vectors]
        return Batch(
            [*self._metadata],
            np.array(vectors, self._dtype).reshape(len(vectors), dim),
            [*self._metadata.values()],
            [*self._deleted],
            {part: values for part, values in self._parts.items() if values},
            frozenset(self._metadata.keys() - self._vectors.keys()),
        )


def _too_large() -> ApiError:
    message = "the batch concerns over 1 GiB of metadata; send its operations one at a time"
    return ApiError("limit_exceeded", message)
