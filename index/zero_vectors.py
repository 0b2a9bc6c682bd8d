"""Searches under cosine where a point or a query is zero.

Such a vector has no direction, so the kernel cannot place it. Its cosine with any vector counts
as 0. The kernel searches the other points with the other queries, and the rest is merged in here.
"""

import heapq

import numpy as np

from .kernels import Rows, Searcher, Vectors
from .query import NO_ROWS, SearchOptions, TieKey, run_queries
from .results import ABANDONED, PLANS, Found, Selection
from .threads import Checkpoint, go_on

DISTANCE = 1.0  # from a zero vector to any other
TIE_NS = 300  # about what a call of a tie key takes


def run_with_zeros(
    searcher: Searcher,
    queries: Vectors,
    options: SearchOptions,
    among: Selection,
    directed: Selection,
    own: Rows = NO_ROWS,
    threads: int = 1,
    tie_key: TieKey | None = None,
    checkpoint: Checkpoint = go_on,
) -> Found:
    """As `run_queries`. `directed` are those of `among` whose vectors are not zero."""
    if (asking := queries.any(axis=1)).all():
        found = run_queries(searcher, queries, options, directed, own, threads, tie_key, checkpoint)
    else:
        found = _nothing(len(queries), options.k)
        some, theirs = queries[asking], own[asking] if len(own) else own
        part = run_queries(searcher, some, options, directed, theirs, threads, tie_key, checkpoint)
        found.rows[asking], found.distances[asking] = part.rows, part.distances
        found._stats[asking] = part._stats
    if options.max_distance < DISTANCE or found.distances[:, -1].max(initial=0) < DISTANCE:
        return found

    has_room = found.distances[:, -1] >= DISTANCE
    for which, tied in ((asking & has_room, among.without(directed)), (~asking, among)):
        if not (which.any() and tied.count):
            continue
        if tied.count * TIE_NS > options.patience_ns:
            found._stats[which, 0] = ABANDONED
            continue
        rows = tied.ascending().tolist()
        first = heapq.nsmallest(options.k + 1, rows, key=tie_key)  # one may be the query's own
        for query in np.flatnonzero(which).tolist():
            checkpoint()
            left_out = own[query] if len(own) else -1
            _merge(found, query, [row for row in first if row != left_out], tie_key or int)
    return found


def _nothing(queries: int, k: int) -> Found:
    stats = np.tile([PLANS.index("exact"), 0.0, 0.0, 1.0, 0.0], (queries, 1))
    return Found(np.full((queries, k), -1, np.int64), np.full((queries, k), np.inf), stats)


def _merge(found: Found, query: int, tied: list[int], tie_key: TieKey) -> None:
    rows, distances = found.rows[query], found.distances[query]
    hits = [hit for hit in zip(distances.tolist(), rows.tolist(), strict=True) if hit[1] >= 0]
    hits += [(DISTANCE, row) for row in tied]
    if best := sorted(hits, key=lambda hit: (hit[0], tie_key(hit[1])))[: len(rows)]:
        distances[: len(best)], rows[: len(best)] = zip(*best, strict=True)
