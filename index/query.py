"""Hands queries to the search kernel, in one call or spread over threads."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .kernels import Rows, Searcher, Vectors
from .results import Found, Selection
from .threads import Checkpoint, each, go_on, spans
from .tuning import Efforts

TieKey = Callable[[int], Any]  # from a row to what orders it among rows at the same distance

NO_ROWS = np.zeros(0, np.int64)
SPANS_A_THREAD = 24  # queries differ in cost, so each thread takes several shares in turn
LONGEST_SPAN = 64  # queries between two checkpoints; a call costs under 1% of so many


class SearchOptions(NamedTuple):
    """What is asked of each query in a batch. The kernel reads the fields by position."""

    k: int
    recall: float
    max_distance: float = math.inf
    near_radius: float = -1  # R of an (R, c) query, whose max_distance is cR
    patience_ns: float = math.inf  # a query gives up when its work is estimated at more
    shards: int = 1  # how many the points were dealt to, of which this index is one
    efforts: Efforts = ()  # of a tuning that applies


def check_chance(name: str, value: float) -> float:
    """Returns `value` if it is above 0 and at most 1. The error calls it `name`."""
    if not 0 < value <= 1:
        raise ValueError(f"{name} must be above 0 and at most 1, not {value!r}")
    return value


def run_queries(
    searcher: Searcher,
    queries: Vectors,
    options: SearchOptions,
    among: Selection,
    own: Rows = NO_ROWS,
    threads: int = 1,
    tie_key: TieKey | None = None,
    checkpoint: Checkpoint = go_on,
) -> Found:
    """Searches the rows in `among` for each of the queries, which must have been checked.

    `own` holds a row to leave out of each query's answer, or is empty.
    """
    count = len(queries)
    rows, distances = np.empty((count, options.k), np.int64), np.empty((count, options.k))
    stats = np.empty((count, 5))
    held = among.held
    sort = partial(sorted, key=tie_key) if tie_key else None

    def search(s: slice) -> None:
        checkpoint()
        searcher.search(queries[s], options, held, own[s], rows[s], distances[s], stats[s], sort)

    if (threads == 1 and count <= LONGEST_SPAN) or (count == 1 and threads > 1):
        searcher.search(queries, options, held, own, rows, distances, stats, sort)
    else:
        share = count if threads <= 1 else 1 + count // (SPANS_A_THREAD * threads)
        each(search, spans(0, count, max(1, min(share, LONGEST_SPAN))), threads)
    return Found(rows, distances, stats)
