"""How far recent vectors have moved, and when that calls for a rebuild."""

import math

import numpy as np
import pytest

from benchmarks.awkward import Recipe
from orthoplex.index.analysis.drift import drift
from orthoplex.index.analysis.staleness import reason_to_rebuild
from tests.index.views import built


def test_more_of_the_same_is_no_drift():
    points, _ = Recipe(dim=24).make(60_000, 50)
    for added in (100, 3000):
        view = built(points[:10_000]).updated(points[10_000 : 10_000 + added])
        assert drift(view) < 0.05
        assert reason_to_rebuild(view) is None


def test_drift_is_the_renyi_divergence_and_calls_for_a_rebuild():
    # Four places that the hashes tell apart, of which recent vectors use one: ln 4.
    places = np.eye(4, 50, dtype=np.float32)
    view = built(np.tile(places, (2500, 1))).updated(np.tile(places[0], (2000, 1)))
    assert drift(view) == pytest.approx(math.log(4), abs=0.1)
    assert reason_to_rebuild(view) == "drift"
    assert drift(view.compacted(view.asked)) == 0
