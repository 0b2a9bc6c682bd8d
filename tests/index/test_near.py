"""The (R, c) query, its planner, and all pairs within a radius."""

import math

import numpy as np
import pytest

from benchmarks.awkward import Recipe
from benchmarks.planted import planted
from benchmarks.truth import distances_to
from orthoplex.index.analysis.duplicates import pairs_within
from orthoplex.index.lsh.planning import plan
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.view import View


def built(points, metric, settings=None):
    return View.empty(points.shape[1], metric, settings or Settings()).updated(points)


@pytest.mark.parametrize("planned", [False, True])
@pytest.mark.parametrize(
    ("metric", "radius", "c"), [("cosine", 0.15, 3), ("l2", 0.3, 3), ("l1", 0.5, 8)]
)
def test_near_succeeds_as_often_as_stated(metric, radius, c, planned):
    points, queries = planted(10_000, 64, 500, metric, radius)
    for success in (0.8, 0.99):
        settings = plan(10_000, 64, radius, c, success, metric).settings if planned else None
        found = built(points, metric, settings).near(queries, radius, c, success)
        hit = found.rows[:, 0] >= 0
        assert hit.mean() >= success - 0.005
        assert found.distances[hit].max() <= c * radius


def test_near_never_answers_beyond_c_radii():
    points, queries = planted(10_000, 64, 200, "l2", 0.61)
    view = built(points, "l2")
    assert (view.near(queries, 0.3, 2).rows == -1).all()
    assert (view.near(queries, 0.611, 1).rows >= 0).mean() > 0.98


def test_a_plan_follows_the_formulas():
    made = plan(10**6, 3000, 0.125, 4, 0.9)  # chords of 0.5 and 1
    assert made.settings.polytope_dim >= 8
    assert made.rho == pytest.approx(math.log(made.p1) / math.log(made.p2))
    assert made.hashes == math.ceil(math.log(10**6) / math.log(1 / made.p2))
    assert made.tables == math.ceil(math.log(10) / made.p1**made.hashes)
    assert made.projection_dim == math.ceil(4 * math.log(10**6) / (0.6**2 / 2 - 0.6**3 / 3))
    assert made.memory_bytes > 10**6 * (4 * 3000 + 4 * made.tables)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ((1000, 8, 0.1, 1, 0.9), "c above 1"),
        ((1000, 8, 1.5, 2, 0.9), "no two directions"),
        ((10**9, 8, 0.5, 1.01, 0.9), "more than an index can have"),
        ((1000, 8, 0.1, 2, 0.9, "dot"), "dot is not one"),
    ],
)
def test_an_impossible_plan_is_refused(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        plan(*arguments)


@pytest.mark.parametrize("metric", ["cosine", "l2", "l1"])
def test_duplicates_finds_the_true_pairs(metric):
    points, _ = Recipe(dim=16, clusters=1500, blur=0.2).make(5000, 1)
    points[100:160] = points[99]  # more partners than are first asked for
    apart = [distances_to(points[i + 1 :], points[i], metric) for i in range(len(points))]
    radius = {"cosine": 0.03, "l2": 1.0, "l1": 3.2}[metric]
    true = {(a, a + 1 + b) for a, row in enumerate(apart) for b in np.flatnonzero(row <= radius)}
    assert len(true) > 3000

    pairs = pairs_within(built(points, metric), radius, 0.95, 10**6)
    found = list(zip(pairs.a.tolist(), pairs.b.tolist(), strict=True))
    assert len(set(found)) == len(found) >= 0.95 * len(true)
    assert set(found) <= true
    assert pairs.distances == pytest.approx([apart[a][b - a - 1] for a, b in found], abs=1e-12)
    assert (np.diff(pairs.distances) >= 0).all()
    assert not pairs.truncated


def test_duplicates_says_when_the_limit_cut_its_answer():
    view = built(np.arange(50, dtype=np.float32)[:, None] ** 2, "l2").updated(removing=[0])
    cut, whole = pairs_within(view, 9, 1, 4), pairs_within(view, 9, 1, 5)
    assert (cut.distances.tolist(), cut.truncated) == ([3, 5, 7, 8], True)
    assert (whole.distances.tolist(), whole.truncated) == ([3, 5, 7, 8, 9], False)


def test_duplicates_among_thousands_of_copies_stops_at_the_limit():
    pairs = pairs_within(built(np.ones((5000, 8), np.float32), "l2"), 0, 0.95, 100)
    assert (len(pairs.a), pairs.truncated) == (100, True)
