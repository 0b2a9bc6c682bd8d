"""Decides when building an index again would pay."""

from ..lsh.tables import TAIL_ROWS, TAIL_SHARE
from ..view import GROWTH, View
from .drift import drift

DRIFT_LIMIT = 0.5  # recent vectors crowd into three fifths of the cells
DRIFT_SHARE = 0.1  # of the rows must be new, so that rebuilds cost a constant factor of the writes
FEW_DELETED, FEW_ADDED = 256, 512  # rows that cost a query too little to rebuild for


def reason_to_rebuild(view: View, idle: bool = False, growth: int = GROWTH) -> str | None:
    """`growth`, `deletions`, `drift`, `segments` or None. `idle` says that writes have paused."""
    added = view.rows - view.built_rows
    if view.has_grown(growth):
        return "growth"
    if view.rows - view.count > max(view.count // 2, FEW_DELETED):
        return "deletions"
    if added >= max(DRIFT_SHARE * view.built_rows, FEW_ADDED) and drift(view) > DRIFT_LIMIT:
        return "drift"
    if idle and added >= max(TAIL_ROWS // 2, view.rows // TAIL_SHARE):
        return "segments"
    return None
