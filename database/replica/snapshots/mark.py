"""What tells one state of a collection from another, and whether the difference is worth a save."""

from typing import NamedTuple

from ....index.memory import stretch
from ...state.state import State

LARGE_SHARE, LARGE_ROWS = 0.1, 2000  # of the points; replaying fewer at a start costs little
SLOW_ROWS = 10_000  # whose metadata takes long enough to read that other workers should be spared


class Mark(NamedTuple):
    """What a snapshot of a state would hold. Cheap to work out, and to compare."""

    version: int
    stamp: int
    rebuilds: int
    built_slots: int  # how many its indexes had when they were last built
    linked_slots: int
    derived: int  # how many field and keyword indexes it has, that cover most of its rows
    rows: int
    live: int
    size: int  # in bytes

    @classmethod
    def of(cls, state: State) -> "Mark":
        rows, views = state.rows, state.views.values()
        return cls(
            *state.record.position,
            rebuilds=state.rebuilds,
            built_slots=sum(index.built_size for index in state.indexes.values()),
            linked_slots=sum(view.tables.sealed - view.unlinked for view in views if view.links),
            derived=sum(2 * covered > rows.size for covered in rows.log.coverage),
            rows=rows.size,
            live=rows.count,
            size=state.nbytes,
        )

    def is_pressing(self, old: "Mark | None") -> bool:
        """Whether it holds much in private memory, or work that other workers would repeat."""
        if self.size - (old.size if old else 0) >= stretch(self.size):
            return True
        return old is not None and self.derived > old.derived and self.rows >= SLOW_ROWS

    def is_far_from(self, old: "Mark | None") -> bool:
        """Whether a restart from the old one would have much to do."""
        if old is None or (old.rebuilds, old.built_slots) != (self.rebuilds, self.built_slots):
            return True
        if self.linked_slots > old.linked_slots or self.derived > old.derived:
            return True
        added = self.rows - old.rows
        removed = added - (self.live - old.live)
        compacted = min(added, removed) < 0 or (self.version > old.version and not removed + added)
        return compacted or added + removed >= min(LARGE_ROWS, LARGE_SHARE * self.live)
