"""Scans that pass over most points by their ceilings, against scoring every point."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from orthoplex.database.query.ranking import by_comparison as scorings
from orthoplex.database.query.ranking.ranker import QueryOptions
from orthoplex.database.query.ranking.scan import Exact, Scan
from orthoplex.database.state.loading import Loading
from orthoplex.database.state.state import Host
from orthoplex.database.state.vectors.dense_index import DenseIndex
from orthoplex.database.state.vectors.multi_index import MultiIndex
from orthoplex.index.vectors.space import METRICS
from orthoplex.storage.records import Batch, CollectionRecord

COUNT, DIM = 3000, 20
IDS = [str(n) for n in np.random.default_rng(0).permutation(COUNT)]
SCORINGS = {
    "plain": (1, None),
    "best": (4, partial(scorings.best_example, 2)),
    "only unliked": (2, partial(scorings.best_example, 0)),
    "sum": (4, partial(scorings.weighted_sum, [2, -1, 0, 0.5])),
    "nil sum": (2, partial(scorings.weighted_sum, [0, 0])),
    "narrow context": (12, scorings.context_loss),
    "context": (4, scorings.context_loss),
    "no context": (0, scorings.context_loss),
    "discovery": (5, scorings.discovery),
}


def loaded(metric):
    """With copies, near copies, zero vectors and vectors that are too long to have a code."""
    rng = np.random.default_rng(1)
    vectors = rng.standard_normal((COUNT, DIM)).astype("f4")
    vectors[:200], vectors[200:400] = vectors[0], vectors[200] + 1e-4 * vectors[200:400]
    vectors[400:403], vectors[403] = 0, 1e14 * vectors[403]
    multi = {"m": {"kind": "multi", "dim": DIM, "metric": metric, "part": 2}}
    record = CollectionRecord("c", DIM, metric, {}, {"vectors": multi}, 1, 0, 1, 1)
    lists = {id: vectors[row : row + 1 + row % 6].tobytes() for row, id in enumerate(IDS)}
    loading = Loading(record)
    loading.add(Batch(IDS, vectors, [b"{}"] * COUNT, parts={2: lists}))
    return loading.state(Host(), 1), vectors


def every_score(state, space, examples, scoring):
    values = state.index(space).values(np.arange(COUNT))
    table = np.reshape([space.similarities(values, each) for each in examples], (-1, COUNT))
    return scoring(Exact(table)) if scoring else table[0]


@pytest.mark.parametrize("name", ["", "m"])
@pytest.mark.parametrize("metric", METRICS)
def test_the_best_are_those_of_scoring_every_point(metric, name):
    (state, vectors), rng = loaded(metric), np.random.default_rng(2)
    space = state.schema.spaces[name]
    spaces = [space] if name else [space, replace(space, metric="dot")]
    for space in spaces:
        for count, scoring in SCORINGS.values():
            for first, k in [(0, 10), (200, 30), (1000, 1), (1001, 300)]:
                rows = [first, *rng.integers(500, COUNT - 3, 11)][:count]
                examples = [vectors[row : row + (3 if name else 1)].tobytes() for row in rows]
                scores = every_score(state, space, examples, scoring)
                ranked = sorted(zip((-scores).tolist(), IDS, strict=True))
                for limit in (None, ranked[k // 2][0]):
                    options = QueryOptions(k, max_distance=limit)
                    hits = Scan(space, examples, options, scoring).run(state)
                    best = [hit for hit in ranked[:k] if limit is None or hit[0] <= limit]
                    assert [*zip(hits.distances, hits.points.ids, strict=True)] == best


@pytest.mark.parametrize(("name", "kind"), [("", DenseIndex), ("m", MultiIndex)])
def test_few_points_are_scored_exactly(monkeypatch, name, kind):
    (state, vectors), read, values = loaded("cosine"), [], kind.values
    monkeypatch.setattr(kind, "values", lambda self, at: read.extend(at) or values(self, at))
    for count, scoring in SCORINGS.values():
        read.clear()
        examples = [vector.tobytes() for vector in vectors[2000 : 2000 + count]]
        Scan(state.schema.spaces[name], examples, QueryOptions(), scoring).run(state)
        assert 10 <= len(read) < COUNT / 5 or not count
