"""Hands queries to the search kernel, in one call or spread over threads."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .kernels import Rows, Searcher, Vectors
from .results import Found, Selection
from .threads import Checkpoint, each, go_on, spans

TieKey = Callable[[int], Any]

NO_ROWS = np.zeros(0, np.int64)
SPANS_A_THREAD = 24  # queries differ in cost, so each thread takes several shares in turn
LONGEST_SPAN = 64  # queries between two checkpoints; a call costs under 1% of so many


class Goal(NamedTuple):
    """See native/search.hpp."""

    k: int
    recall: float
    limit: float = math.inf
    reach: float = -1
    patience: float = math.inf
    shards: int = 1


def check_chance(name: str, value: float) -> float:
    if not 0 < value <= 1:
        raise ValueError(f"{name} must be above 0 and at most 1, not {value!r}")
    return value


def answer(
    searcher: Searcher,
    queries: Vectors,
    goal: Goal,
    among: Selection,
    own: Rows = NO_ROWS,
    threads: int = 1,
    tie_key: TieKey | None = None,
    checkpoint: Checkpoint = go_on,
) -> Found:
    """`own` holds a row to leave out of each query's answer, or is empty."""
    count = len(queries)
    rows, distances = np.empty((count, goal.k), np.int64), np.empty((count, goal.k))
    stats = np.empty((count, 4))
    wanted, bits = (*goal, among.count), among.bits
    sort = partial(sorted, key=tie_key) if tie_key else None

    def search(s: slice) -> None:
        checkpoint()
        searcher.search(queries[s], wanted, bits, own[s], rows[s], distances[s], stats[s], sort)

    if (threads == 1 and count <= LONGEST_SPAN) or (count == 1 and threads > 1):
        searcher.search(queries, wanted, bits, own, rows, distances, stats, sort)
    else:
        share = count if threads <= 1 else 1 + count // (SPANS_A_THREAD * threads)
        each(search, spans(0, count, max(1, min(share, LONGEST_SPAN))), threads)
    return Found(rows, distances, stats)
