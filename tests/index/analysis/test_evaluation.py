"""Recall as the index measures it, against the benchmarks' own measure."""

import numpy as np
import pytest

from benchmarks import promise
from benchmarks.awkward import Recipe
from orthoplex.index.analysis.evaluation import asks_for, scored, summarised, try_queries
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.view import View


def test_evaluate_leaves_a_stored_point_out_of_its_own_answer():
    recipe = Recipe(clusters=1, blur=10)
    points, queries = recipe.make(10_000, 200)
    view = View.empty(96, "cosine", Settings()).updated(points)
    (outcome,) = promise.outcomes(recipe.index(points, "cosine"), points, queries, None, [1], [0.3])

    def measured(vectors, own):
        return summarised(scored([try_queries(view, vectors, own, 1, 0.3)], 1), 1, 0.3).recall

    assert measured(queries, np.full(200, -1)) == pytest.approx(outcome.measured)
    assert measured(points[:200], np.arange(200)) == pytest.approx(outcome.measured, abs=0.12)
    assert outcome.measured < 0.87  # a point that could find itself would score 1


def test_evaluate_names_the_lowest_recall_that_met_the_target():
    recipe = Recipe(blur=1.0, clusters=1000)
    points, queries = recipe.make(10_000, 100)
    index = recipe.index(points, "cosine")
    trial = try_queries(index._view, queries, np.full(100, -1), 10, 0.95)
    outcomes = promise.outcomes(index, points, queries, None, [10], asks_for(0.95))
    lowest = next(outcome.target for outcome in outcomes if outcome.measured >= 0.95)
    assert 0.05 < summarised(scored([trial], 10), 10, 0.95).ask == lowest < 0.95
