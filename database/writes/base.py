"""What every write is made of: a lookup of the points that it is about, and a decision."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...storage.records import Batch, CollectionRecord
from ..errors import ApiError, no_point
from ..filters.tree import Filter
from ..limits import MAX_EDIT_BYTES
from ..query.plan import Plan
from ..state.points import Include, Points
from ..state.state import State

Target = Sequence[str] | Filter  # the points with some ids, or those that pass a filter
Parts = Mapping[int, Mapping[str, bytes | None]]

NO_POINTS = Points([], None, {})


@dataclass(frozen=True)
class Written:
    """How many points a write concerned, and the collection's version after it."""

    count: int
    version: int
    truncated: int | None = None  # of them, those with a text past its model's limit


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
        if isinstance(self.target, Sequence):
            rows = state.rows.find(list(dict.fromkeys(self.target)))
        else:
            rows = state.selected(self.target).ascending().tolist()
        shards = state.host.shards
        if shards > 1 and state.json_bytes(rows, self.include) > MAX_EDIT_BYTES // shards:
            message = "the edit would move over 1 GiB of metadata; edit fewer points at a time"
            raise ApiError("limit_exceeded", message)
        return state.points(rows, self.include)

    def merge(self, parts: Sequence[Points]) -> Points:
        return Points.joined(parts)


class Write(ABC):
    """The backend runs `lookup` on the newest version, and commits what `decide` makes of it."""

    @property
    def only_deletes(self) -> bool:
        """Such a write is let through when there is no room for others."""
        return False

    @property
    def lookup(self) -> Plan[Any, Points] | None:
        """None if it does not depend on what is stored."""
        return None

    @property
    def named_ids(self) -> Sequence[str] | None:
        """The points that it may change beside those that it finds by a filter.

        None unless it is about points, and what it does to each depends on no other.
        """
        return None

    @property
    def has_filter(self) -> bool:
        """Whether its lookup matches a filter that the request gave, which may take long."""
        return isinstance(lookup := self.lookup, Targeted) and not isinstance(
            lookup.target, Sequence
        )

    @abstractmethod
    def decide(self, found: Points, record: CollectionRecord) -> Decision:
        """Called on a thread; perhaps again, if another write has come first."""


def batch_of_parts(parts: Parts, record: CollectionRecord) -> Batch:
    return replace(Batch.deleting((), record.dim), parts={n: v for n, v in parts.items() if v})


def named_by(target: Target) -> Sequence[str]:
    return target if isinstance(target, Sequence) else ()


def require_all(target: Target, found: Points, collection: str) -> None:
    """Raises ApiError if the target names an id that was not found."""
    if isinstance(target, Sequence):
        there = set(found.ids)
        if missing := next((id for id in target if id not in there), None):
            raise no_point(collection, missing)
