"""Searches among a list of rows, against brute force and against the same rows as bits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from orthoplex.index.results import Selection
from orthoplex.index.vectors.space import METRICS

from .twins import similarities
from .views import built

SIZE = 30_000


@pytest.fixture(scope="module")
def points():
    rng = np.random.default_rng(0)
    points = (rng.standard_normal((SIZE, 6)) @ rng.standard_normal((6, 70))).astype("f4")
    points[1::100], points[2::100], points[3::1000] = points[::100], 0, 1e20
    return points


def distances_to(points, query, metric):
    alike = similarities(points, query, metric)
    return {"cosine": 1 - alike, "l2": np.sqrt(np.abs(alike))}.get(metric, -alike)


@pytest.mark.parametrize("metric", METRICS)
def test_a_list_of_any_length_is_searched_as_its_bits_are(native, points, metric):
    view, rng = built(points, metric), np.random.default_rng(1)
    special = [0, 1, 2, 3, 102, SIZE - 1]
    queries, own, plans = points[[*special, *range(10, 40)]], [*special, *range(10, 40)], set()
    for count, recall in [(0, 0.95), (20, 0.95), (450, 0.95), (450, 1), (9000, 0.95), (9000, 1)]:
        rows = np.union1d(rng.choice(SIZE, count, replace=False), special[:count]).astype(int)
        listed, bits = Selection.of_rows(rows, SIZE), view.select(np.isin(np.arange(SIZE), rows))
        found, twin = (
            view.search(queries, 5, recall, allowed=among, exclude=own, tie_key=lambda row: -row)
            for among in (listed, bits)
        )
        assert "bits" not in vars(listed)
        assert found.candidates.max() <= len(rows) or len(rows) > SIZE / 64
        assert_array_equal(found.rows, twin.rows)
        plans.update(found.plans)
        reached = []
        for query, left_out, distances in zip(queries, own, found.distances, strict=True):
            best = np.sort(distances_to(points[rows[rows != left_out]], query, metric))[:5]
            reached += [*np.isclose(distances[: len(best)], best[:, None], 1e-9, 1e-9).any(axis=0)]
        assert sum(reached) >= recall * len(reached)
    assert {"exact", "scan"} <= plans


def test_a_view_of_a_few_rows_finds_only_those(points):
    rows = np.arange(5, SIZE, 300)
    view = built(points).among(Selection.of_rows(rows, SIZE))
    assert view.near(points[305], 0.01).rows.tolist() == [[305]]
    assert view.near(points[306], 0.01).rows.tolist() == [[-1]]
    found = view.search(points[306], 200)
    assert_allclose(
        found.distances[0, :100], np.sort(distances_to(points[rows], points[306], "l2"))
    )
    assert found.candidates.tolist() == [100]


@pytest.mark.parametrize("rows", [[3, 2], [1, 1], [-1], [SIZE]])
def test_a_list_that_is_out_of_order_or_of_range_is_refused(points, rows):
    with pytest.raises(ValueError, match="out of order or of range"):
        built(points[:100]).search(points[0], allowed=Selection.of_rows(rows, SIZE))


def test_a_filter_that_is_used_again_still_holds_all_its_rows_and_no_others(native, points):
    view = built(points)
    mask = np.random.default_rng(2).random(SIZE) < 0.9
    allowed, own = view.select(mask), np.arange(10, 90).repeat(2)
    queries = points[own[::-1]], points[own]
    for each in queries:
        found = view.search(each, 1, 0.01, allowed=allowed, exclude=np.roll(own, 1))
        alone = [
            view.search(query, 1, 0.01, allowed=view.select(mask), exclude=[row]).rows[0]
            for query, row in zip(each, np.roll(own, 1), strict=True)
        ]
        assert_array_equal(found.rows, alone)
    assert "lsh" in found.plans
