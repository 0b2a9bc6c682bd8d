"""Exact distances against NumPy, on each instruction set that this CPU has."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.truth import distances_to
from orthoplex.index import Index
from orthoplex.index.vectors.space import METRICS
from tests.index.native.samples import DIMS, sample


@pytest.mark.parametrize("metric", METRICS)
def test_exact_distances(native, metric):
    for dim in DIMS:
        points, query = sample(9, dim), sample(1, dim, seed=2)[0]
        index = Index(dim, metric, tables=1)
        index.add(points)
        found = index.search(query, 9, exact=True)
        expected = distances_to(points, query, metric)
        assert_allclose(found.distances[0], np.sort(expected), rtol=1e-11, atol=1e-12)
        assert_allclose(found.distances[0], expected[found.rows[0]], rtol=1e-11, atol=1e-12)
        if metric != "dot":
            assert not index.search(points, 1, exact=True).distances.any(), "a copy is at 0 exactly"
