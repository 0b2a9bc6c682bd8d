"""Points as a read returns them, before any API writes them as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from ..runtime.answer_room import SMALL_ANSWER

BYTES_A_NUMBER = 20  # in a JSON list, where it takes 4 packed
LOOP_HITS = 128  # handling more than this takes longer than a hop to a thread
LOOP_SEARCHES = 16  # of a batch, likewise


class Include(NamedTuple):
    """What to return of each point beside its id."""

    metadata: bool = False
    vectors: tuple[str, ...] = ()  # their names


IDS_ONLY = Include()


@dataclass(slots=True)  # not frozen, which would triple the cost of making one
class Points:
    """Some points, with a list for each thing that was included."""

    ids: list[str]
    metadata: list[bytes] | None  # JSON objects, as stored
    vectors: dict[str, list[bytes | None]]  # by name, packed; None where a point lacks one

    @classmethod
    def joined(cls, parts: Sequence["Points"]) -> "Points":
        """One after another, with only what all of them include."""
        if len(parts) == 1:
            return parts[0]
        metadata = [part.metadata for part in parts if part.metadata is not None]
        names = [name for name in parts[0].vectors if all(name in p.vectors for p in parts)]
        return cls(
            [*chain.from_iterable(part.ids for part in parts)],
            [*chain.from_iterable(metadata)] if len(metadata) == len(parts) else None,
            {name: [*chain.from_iterable(p.vectors[name] for p in parts)] for name in names},
        )

    @property
    def json_bytes(self) -> int:
        """About the size of their metadata and vectors in an answer."""
        size = sum(map(len, self.metadata or ()))
        for values in self.vectors.values():
            size += sum(map(len, filter(None, values))) // 4 * BYTES_A_NUMBER
        return size

    @property
    def is_small(self) -> bool:
        """Whether they can be written out on the event loop. Metadata is only copied."""
        most = SMALL_ANSWER // 8 if self.vectors else SMALL_ANSWER
        return len(self.ids) <= LOOP_HITS and self.json_bytes <= most

    def has(self, include: Include) -> bool:
        lacks_metadata = include.metadata and self.metadata is None
        lacks_vectors = include.vectors and not self.vectors.keys() >= set(include.vectors)
        return not (lacks_metadata or lacks_vectors)

    def taken(self, places: Sequence[int]) -> "Points":
        ids, metadata = self.ids, self.metadata
        return Points(
            [ids[place] for place in places],
            None if metadata is None else [metadata[place] for place in places],
            {name: [values[place] for place in places] for name, values in self.vectors.items()},
        )

    def ordered(self, ids: Sequence[str]) -> "Points":
        """Those with these ids, in this order. Ids that it lacks are passed over."""
        if ids == self.ids:
            return self
        places = {id: place for place, id in enumerate(self.ids)}
        return self.taken([places[id] for id in ids if id in places])
