"""The bounds that exact scans rest on: they must always hold, and mostly be close."""

import numpy as np
import pytest

from orthoplex.index.vectors.space import METRICS

from ..twins import similarities
from ..views import built

SHAPES = {
    "plain": lambda x: x,
    "far from the origin": lambda x: x + 1e4,
    "tiny": lambda x: x * 1e-24,
    "huge": lambda x: x * 1e25,
    "one large coordinate": lambda x: x * np.r_[1e4, np.ones(x.shape[1] - 1)],
    "lengths of all sizes": lambda x: x * np.logspace(-25, 25, len(x))[::-1, None],
    "copies and zeros": lambda x: x[np.arange(len(x)) % 7] * (np.arange(len(x)) % 5 > 0)[:, None],
}


NARROW_SHAPES = {
    "float16": lambda x: x.astype("f2"),
    "float16 far from the origin": lambda x: (x + 1e3).astype("f2"),
    "float16 of all sizes": lambda x: (x * np.logspace(-8, 4, len(x))[::-1, None]).astype("f2"),
    "float16 with one huge constant": lambda x: np.c_[x[:, :1] * 0 + 6e4, x[:, 1:] / 1e3].astype(
        "f2"
    ),
    "uint8": lambda x: (50 * x + 60).clip(0, 255).astype("u1"),
}
SHAPES |= NARROW_SHAPES
CLOSE = {"plain": 1, "float16": 0.01, "uint8": 0.01}


def drawn(shape, dim):
    points = SHAPES[shape](np.random.default_rng(dim).standard_normal((300, dim)))
    return points if shape in NARROW_SHAPES else points.astype("f4")


def check(bounds, side, exact, close):
    assert not (side * (exact - bounds) > 0).any()
    if close:
        assert np.isnan(bounds).mean() < 0.05
        assert np.nanmax(np.abs(exact - bounds)) < close * np.ptp(exact)


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", SHAPES)
def test_codes_bound_the_similarities(native, metric, shape):
    for dim in (1, 5, 64, 131):
        points = drawn(shape, dim)
        view, rows = built(points, metric), np.random.default_rng(0).permutation(300)[:299]
        examples = np.vstack([points[[1, 150, 299]], np.zeros((1, dim), "f4")]).repeat(2, axis=0)
        for products in (False, True):
            sides = [1, -1] * 4
            table = view.similarity_bounds(examples, sides, rows, products)
            for bounds, side, example in zip(table, sides, examples, strict=True):
                exact = similarities(points[rows], example, "dot" if products else metric)
                check(bounds, side, exact, 0.1 * CLOSE.get(shape, 0) * (dim > 1 and example.any()))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", SHAPES)
def test_an_exact_search_that_reads_codes_misses_nothing(native, metric, shape):
    points = drawn(shape, 37)
    noise = 1 + 1e-3 * np.random.default_rng(1).standard_normal((5, *points.shape))
    points = np.vstack([points, *(points * noise)]).astype(points.dtype)
    view, queries = built(points, metric), points[::97]
    found = view.search(queries, 7, exact=True)
    whole = view.search(queries, len(points), exact=True)  # which measures every vector
    np.testing.assert_array_equal(found.rows, whole.rows[:, :7])


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("shape", SHAPES)
def test_float32_bounds_max_sim(native, metric, shape):
    offsets = np.cumsum([0, *range(1, 24)])
    values = np.random.default_rng(0).permutation(23)
    for dim, count in [(1, 1), (7, 3), (32, 8), (130, 21)]:
        vectors = drawn(shape, dim)
        query = vectors[100 : 100 + count].astype("f4") * np.float32(1.001)
        pairs = np.array([similarities(vectors[: offsets[-1]], each, metric) for each in query])
        exact = np.maximum.reduceat(pairs, offsets[:-1], axis=1).sum(axis=0)[values]
        for side in (1, -1):
            bounds = np.empty(23)
            native.bound_max_sim(
                METRICS.index(metric), query, side, vectors, offsets, values, bounds
            )
            check(bounds, side, exact, 1e-3 * (shape in CLOSE and dim > 1))
