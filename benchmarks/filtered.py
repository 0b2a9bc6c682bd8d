"""Filtered queries beside faiss HNSW with an id selector, and what a filter costs to evaluate."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import orjson

from orthoplex.database.arrays.text_list import TextList
from orthoplex.database.filters.matching import Matcher
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.index import Index

from . import engines, promise, truth
from .curves import Race
from .datasets import Dataset, load
from .engines import OURS, Engine, for_faiss, rising, timed
from .report import Targets, table
from .truth import Array

GRAPH, SCAN = "faiss HNSW", "NumPy scan"
QUERIES, RECALL = 200, 0.95
DEEPEST = 8192  # the largest efSearch that is tried


def _graph(data: Dataset, graph: Any, queries: Array, allowed: Array) -> Engine:
    import faiss

    bits, queries = np.packbits(allowed, bitorder="little"), for_faiss(queries, data.metric)

    def search(k: int, ef: float) -> tuple[Array, float]:
        selector = faiss.IDSelectorBitmap(bits)
        settings = faiss.SearchParametersHNSW(sel=selector, efSearch=int(ef))
        return timed(lambda: graph.search(queries, k, params=settings)[1])

    return Engine(GRAPH, "", lambda k: rising(k, DEEPEST), search)


def _scan(data: Dataset, queries: Array, allowed: Array) -> Engine:
    """One query at a time, over a copy of the matching points that is made beforehand."""
    rows = np.flatnonzero(allowed)
    points, queries = for_faiss(data.points[rows], data.metric), for_faiss(queries, data.metric)
    halves = np.einsum("ij,ij->i", points, points) / 2 * (data.metric != "dot")

    def scan(k: int) -> Array:
        k = min(k, len(rows))
        return rows[[np.argpartition(halves - points @ q, k - 1)[:k] for q in queries]]

    return Engine(SCAN, "", lambda k: iter([0]), lambda k, _: timed(lambda: scan(k)))


def _race(data: Dataset, index: Index, graph: Any, allowed: Array, queries: Array) -> Race:
    queries = queries[:QUERIES]

    def search(k: int, recall: float) -> tuple[Array, float]:
        return timed(lambda: index.search(queries, k, recall, allowed=allowed).rows)

    nearest = truth.nearest_distances(data.points[allowed], queries, data.metric, 10)
    racers = [
        Engine(OURS, "", lambda k: iter([RECALL]), search),
        _graph(data, graph, queries, allowed),
        _scan(data, queries, allowed),
    ]
    recall_of = partial(truth.recall, data.points, queries, data.metric, nearest)
    return Race(racers, 10, recall_of, (RECALL, RECALL))


def _filters(data: Dataset) -> Iterator[tuple[str, Array, Array]]:
    for share in promise.SHARES:
        yield f"{100 * share:g}% at random", promise.random_filter(data.points, share), data.queries
    for share in promise.SHARES:
        yield f"{100 * share:g}% opposed", *promise.opposed_filter(data.points, data.queries, share)


def _searching(data: Dataset, targets: Targets) -> Iterator[Sequence[str]]:
    index, graph = engines.build_ours(data), engines.faiss_index(data, "HNSW32")
    for case, allowed, queries in _filters(data):
        race = _race(data, index, graph, allowed, queries)
        [(measured, ours)] = race.front(OURS)
        theirs, scan = (race.rate(name, RECALL) for name in (GRAPH, SCAN))
        cell = f"{theirs:,.0f}"
        if math.isnan(theirs):  # it is then held to the best recall that it has
            recall, theirs = race.front(GRAPH)[-1]
            cell = f"{theirs:,.0f} at recall {recall:.2f}"
        targets.at_least(f"{data.name}, {case}: recall", measured, RECALL)
        targets.at_least(f"{data.name}, {case}: × {GRAPH}", ours / theirs, 3)
        targets.at_least(f"{data.name}, {case}: × {SCAN} of the matches", ours / scan, 1)
        yield case, f"{ours:,.0f}", f"{measured:.3f}", cell, f"{scan:,.0f}"


def _evaluating(data: Dataset, targets: Targets) -> Iterator[Sequence[str]]:
    count, rng = len(data.points), np.random.default_rng(0)
    metadata = [
        orjson.dumps({"genre": f"g{g}", "year": 1900 + y, "tags": [f"t{t}", f"t{g + 60}"]})
        for g, y, t in rng.integers(60, size=(count, 3)).tolist()
    ]
    matcher = Matcher(TextList(metadata))
    matcher.prepare(count)  # as the server does after writes
    kinds: dict[str, Callable[[int], object]] = {
        "Equality": lambda i: {"genre": f"g{i}"},
        "A range": lambda i: {"year": {"$gte": 1900 + i}},
        "$in, on lists": lambda i: {"tags": {"$in": [f"t{i + j}" for j in range(10)]}},
        "$or of $ne and a range": lambda i: {
            "$or": [{"genre": {"$ne": f"g{i}"}}, {"year": {"$gt": 1900 + i, "$lt": 1960}}]
        },
    }
    scan = statistics.median(timed(partial(data.points.dot, q))[1] for q in data.queries[:30])
    for kind, document in kinds.items():
        masks = (partial(matcher.mask, parse_filter(document(i)), count) for i in range(30))
        seconds = statistics.median(timed(mask)[1] for mask in masks)
        targets.at_most(f"{data.name}: {kind}, × a NumPy scan", seconds / scan, 0.25)
        yield kind, f"{1000 * seconds:.2f}", f"{seconds / scan:.3f}"


def run(names: Sequence[str], targets: Targets) -> None:
    from threadpoolctl import threadpool_limits

    data = load(names[0])
    with threadpool_limits(1):
        title = f"Filtered queries a second on {data.name}. Ours is asked for a recall@10 of "
        title += f"{RECALL}, and {GRAPH} is interpolated to it"
        table(title, ("Matching", OURS, "Its recall", GRAPH, SCAN), _searching(data, targets))
        table("A filter not seen before", ("Filter", "ms", f"× {SCAN}"), _evaluating(data, targets))
