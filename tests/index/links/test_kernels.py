"""The kernels behind linking, and the audit's table, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.awkward import Recipe
from orthoplex.index.links.audit import ESCAPES, audit_table
from orthoplex.index.lsh.settings import Settings
from orthoplex.index.results import Selection
from orthoplex.index.view import View
from tests.index import twins

POINTS, _ = Recipe(dim=37, clusters=30).make(5000, 1)
ROWS = np.arange(len(POINTS), dtype=np.uint32)


def built():
    return View.empty(37, "l2", Settings()).updated(POINTS)


def linker_of(native, view):
    return native.Linker(view.store, view.layout, view.tables)


@pytest.mark.parametrize(("degree", "found"), [(8, 40), (19, 40), (32, 5)])
def test_links_are_chosen_by_vamanas_rule(native, degree, found):
    view, rng = built(), np.random.default_rng(degree)
    links = np.repeat(ROWS[:, None], degree, axis=1)
    links[:, 0] = ROWS[::-1]
    own, others = (rng.integers(5000, size=(5000, n), dtype=np.uint32) for n in (found, 6))
    counts = rng.integers(7, size=5000, dtype=np.uint8)
    pools = [[*links[row], *own[row], *others[row, : counts[row]]] for row in range(40)]
    linker_of(native, view).choose(links, own, 0, others, counts, ROWS[:40])
    x = twins.decoded(view)
    assert links[:40].tolist() == [
        twins.chosen_links(x, *each, degree) for each in enumerate(pools)
    ]


def test_sources_are_listed_by_rank(native):
    found = np.random.default_rng(0).integers(60, size=(40, 7), dtype=np.uint32)
    sources, counts = np.zeros((60, 5), np.uint32), np.zeros(60, np.uint8)
    native.list_sources(found, 20, sources, counts)
    listed = [row[:count].tolist() for row, count in zip(sources, counts, strict=True)]
    assert listed == twins.sources(found, 20, 60, 5)


def test_chords_are_between_directions(native):
    view, chords = built(), np.empty((100, 4), np.float32)
    links = np.random.default_rng(0).integers(5000, size=(5000, 8), dtype=np.uint32)
    linker_of(native, view).chords(links, 4900, chords)
    x = twins.decoded(view)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    assert_allclose(chords, np.linalg.norm(x[4900:, None] - x[links[4900:, :4]], axis=2), atol=1e-4)


def test_the_buckets_of_clumped_and_unlinked_rows_are_marked(native):
    view = built().linked().updated(POINTS[:4200] + 1)
    graph, segments = view.links.graph, view.tables.segments
    clumped = Selection(graph.clumped, 0).mask(graph.rows)
    assert 0.02 <= clumped.mean() + 1e-3 <= 0.041
    expected = twins.marked_buckets(segments, np.append(clumped, np.ones(4200, bool)))
    assert_array_equal(Selection(view.links.marks, 0).mask(len(expected)), expected)


def test_links_lead_to_the_nearest_points(native):
    links = built().linked().links.graph.links
    for row in range(0, 5000, 100):
        nearest = np.argsort(np.linalg.norm(POINTS - POINTS[row], axis=1))[1:3]
        assert set(nearest) <= set(links[row])


@pytest.mark.parametrize("correlation", [0.01, 0.3, 0.999])
def test_the_audits_table_agrees_with_a_simulation(correlation):
    rng, level, weight = np.random.default_rng(0), 17, 1 / correlation - 1
    stay = []
    for m in range(1, 11):
        missed, going = np.full(40_000, m), True
        for _ in range(m):
            chance = rng.beta(weight * (1 - ESCAPES[level]), weight * ESCAPES[level], len(missed))
            caught = rng.binomial(missed, chance) * going
            missed, going = missed - caught, caught > 0
        stay.append(missed.mean())
    expected = np.maximum.accumulate(stay) / np.arange(1, 11)
    assert_allclose(audit_table(correlation, correlation).losses[:10, level], expected, rtol=0.04)
