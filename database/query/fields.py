"""Lists the paths in a collection's metadata, with their types and how many values each has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..filters.paths import joined_field
from ..filters.tree import Filter
from ..limits import MAX_FIELD_PATHS
from ..runtime.threads import ANALYSING
from ..state.state import State
from ..state.summary import Summary, added, shallowest
from .plan import Plan


class FieldInfo(NamedTuple):
    path: str
    types: list[str]
    points: int
    distinct: int


class FieldList(NamedTuple):
    """In the order of their paths. If there are too many, the deepest are left out."""

    fields: list[FieldInfo]
    truncated: bool


@dataclass(slots=True)
class Fields(Plan[Summary, FieldList]):
    """As a filter does, it looks through a list at its items."""

    lane = ANALYSING  # the first call reads all metadata

    filter: Filter | None = None

    def run(self, state: State) -> Summary:
        return state.rows.log.summaries.of(state.selected(self.filter), state.rows.size)

    def merge(self, parts: Sequence[Summary]) -> FieldList:
        total = added(parts)
        found = [
            FieldInfo(joined_field(keys), sorted(tally.types), tally.points, tally.distinct)
            for keys in sorted(shallowest(total, MAX_FIELD_PATHS))
            for tally in [total[keys]]
        ]
        return FieldList(found, len(total) > MAX_FIELD_PATHS)
