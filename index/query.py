"""Hands queries to the search kernel, in one call or spread over threads."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .kernels import Reals, Rows, Searcher, Vectors
from .results import Selection
from .threads import each, spans

TieKey = Callable[[int], Any]

NO_ROWS = np.zeros(0, np.int64)
SPANS_A_THREAD = 8  # queries differ in cost, so each thread takes several shares in turn


class Goal(NamedTuple):
    """See native/search.hpp."""

    k: int
    recall: float
    limit: float = math.inf
    reach: float = -1
    patience: float = math.inf


class Answers(NamedTuple):
    rows: Rows
    distances: Reals
    stats: Reals
    ties: list[tuple[int, int]]  # (query, row) past the k-th place and just as near


def check_chance(name: str, value: float) -> float:
    if not 0 < value <= 1:
        raise ValueError(f"{name} must be above 0 and at most 1, not {value!r}")
    return value


def answer(
    searcher: Searcher, queries: Vectors, goal: Goal, among: Selection, own: Rows, threads: int
) -> Answers:
    """`own` holds a row to leave out of each query's answer, or is empty."""
    count = len(queries)
    rows, distances = np.empty((count, goal.k), np.int64), np.empty((count, goal.k))
    stats = np.empty((count, 4))
    wanted = (*goal, among.count)
    if threads == 1 or (count == 1 and threads > 1):
        ties = searcher.search(queries, wanted, among.bits, own, rows, distances, stats)
        return Answers(rows, distances, stats, ties)

    def search(s: slice) -> list[tuple[int, int]]:
        ties = searcher.search(
            queries[s], wanted, among.bits, own[s], rows[s], distances[s], stats[s]
        )
        return [(s.start + query, row) for query, row in ties]

    shares = spans(0, count, 1 + count // (SPANS_A_THREAD * max(threads, 1)))
    ties = [tie for found in each(search, shares, threads) for tie in found]
    return Answers(rows, distances, stats, ties)


def order_ties(answers: Answers, key: TieKey) -> None:
    """Puts rows at equal distances in the order of `key`, where the kernel put them by row."""
    rows, distances = answers.rows, answers.distances
    equal = distances[:, 1:] == distances[:, :-1]
    if not (answers.ties or equal.any()):
        return
    extra = defaultdict(list)
    for query, row in answers.ties:
        extra[query].append((distances[query, -1], row))
    for query in {*extra, *np.flatnonzero((equal & (rows[:, 1:] >= 0)).any(axis=1)).tolist()}:
        count = np.count_nonzero(rows[query] >= 0)
        hits = [*zip(distances[query, :count], rows[query].tolist(), strict=False), *extra[query]]
        hits.sort(key=lambda hit: (hit[0], key(hit[1])))
        rows[query, :count] = [row for _, row in hits[:count]]
