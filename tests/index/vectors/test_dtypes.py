"""Rows that are stored as float16 or uint8, against brute force on the stored values."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.promise import outcomes
from benchmarks.truth import distances_to
from orthoplex.index import Index
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.saving import read_file, write_file
from orthoplex.index.vectors.checks import VectorError
from orthoplex.index.vectors.space import METRICS
from orthoplex.index.view import View

NARROW = ["float16", "uint8"]
SHAPES = {  # each gives values that fit
    ("float16", "plain"): lambda x: x,
    ("float16", "far from the origin"): lambda x: 8 * x + 3000,
    ("float16", "subnormal"): lambda x: x * 1e-5,
    ("float16", "one huge constant"): lambda x: np.c_[np.full(len(x), 6e4), x[:, 1:] / 1000],
    ("uint8", "plain"): lambda x: np.round(100 + 20 * x).clip(0, 255),
}


def clustered(count, dim=48):
    rng = np.random.default_rng(0)
    centres = rng.standard_normal((40, dim))
    spread = rng.standard_normal((count, 10)) @ rng.standard_normal((10, dim)) / 5
    return centres[rng.integers(40, size=count)] + spread + rng.standard_normal((count, dim)) / 10


def filled(points, metric, dtype):
    index = Index(points.shape[1], metric, dtype=dtype)
    index.add(points)
    return index


def test_every_float16_is_read_as_numpy_reads_it(native):
    values = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    for special in values[~np.isfinite(values)][::97]:
        assert native.first_invalid(np.array([[1] * 16, [special] * 16], "f2"), False) == 1
    values = values[np.isfinite(values)]
    for dim in (1, 16):  # one value at a time, and a vector of them
        points = values.reshape(-1, dim)
        index = Index(dim, "dot", dtype="float16", tables=1)
        index.add(points)
        found = index.search(np.eye(dim), len(points), exact=True)
        assert_array_equal(-found.distances, np.take_along_axis(points.T, found.rows, 1))


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("dtype", NARROW)
def test_distances_are_exact_for_the_stored_values(native, dtype, metric):
    for dim in (1, 7, 16, 83, 1025):
        given = SHAPES[dtype, "plain"](clustered(501, dim))
        points, query = given[1:].astype(dtype), (given[0] + 0.1).astype("f4")
        index = filled(given[1:], metric, dtype)
        found, expected = index.search(query, 5, exact=True), distances_to(points, query, metric)
        assert_allclose(found.distances[0], np.sort(expected)[:5], rtol=1e-11, atol=1e-12)
        assert_allclose(found.distances[0], expected[found.rows[0]], rtol=1e-11, atol=1e-12)
        if metric != "dot":
            assert not index.search(points[:9], 1).distances.any(), "a copy is at 0 exactly"


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize(("dtype", "shape"), SHAPES)
def test_the_recall_holds_with_and_without_links(dtype, shape, metric):
    given = SHAPES[dtype, shape](clustered(6060))
    points, queries = given[60:].astype(dtype), given[:60].astype("f4")
    index, walked = filled(points, metric, dtype), 0
    for step in (lambda: None, index.link)[: 1 + (shape == "plain")]:
        step()
        (outcome,) = outcomes(index, points, queries, ks=[10], targets=[0.9])
        assert outcome.measured >= 0.9
        walked = outcome.by_links
    assert walked or shape != "plain" or metric in ("l1", "dot")


@pytest.mark.parametrize("dtype", NARROW)
def test_no_wider_copy_is_kept(dtype, tmp_path):
    points, sizes = SHAPES[dtype, "plain"](clustered(1000, 1536)).astype(dtype), []
    for count in (100, 1000):
        filled(points[:count], "cosine", dtype).save(tmp_path / "file")
        sizes.append((tmp_path / "file").stat().st_size)
    assert (sizes[1] - sizes[0]) / 900 < points[0].nbytes + 350
    view = View.empty(1536, "l2", Settings(), dtype).updated(points[:99], range(50))
    assert_array_equal(view.compacted(Settings()).vectors, points[50:99], strict=True)


@pytest.mark.parametrize("dtype", NARROW)
def test_the_type_survives_saving_and_pickling(dtype, tmp_path):
    points, path = SHAPES[dtype, "plain"](clustered(300)), tmp_path / "file"
    index = filled(points[:200], "l2", np.dtype(dtype))
    index.save(path)
    assert_array_equal(np.load(path)["vectors"], points[:200].astype(dtype), strict=True)
    copies = [Index.load(path), Index.load(path, mmap=False), pickle.loads(pickle.dumps(index))]
    write_file(path, {k: v for k, v in read_file(path, False).items() if "built/" not in k})
    with pytest.warns(UserWarning, match="build the saved index again"):
        copies.append(Index.load(path))
    index.add(points[200:])
    for copy in copies:
        copy.add(points[200:])
        assert copy.dtype == dtype
        assert_array_equal(*(each.search(points, exact=True).distances for each in (copy, index)))


@pytest.mark.parametrize(
    ("dtype", "value", "reason"),
    [
        ("float16", 65520, "too large for float16"),
        ("float16", -1e300, "too large for float16"),
        ("float16", np.nan, "holds NaN"),
        ("float16", 1e-9, "zero once rounded to float16"),
        *[("uint8", each, "whole number from 0 to 255") for each in (256, -1, 0.5, np.nan, np.inf)],
        ("uint8", 0, "is zero,"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(dtype, value, reason):
    index = Index(2, dtype=dtype)
    with pytest.raises(VectorError, match=f"vector 1 .*{reason}"):
        index.add([[255, 1], [value, 0], [1, -1e6]])
    assert not len(index)


@pytest.mark.parametrize("dtype", ["float64", "half", "", None, float, 16])
def test_another_type_is_refused(dtype):
    with pytest.raises(ValueError, match="dtype must be one of float32, float16, uint8"):
        Index(2, dtype=dtype)
