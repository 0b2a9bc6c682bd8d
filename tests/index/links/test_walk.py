"""The recall promise where queries walk, against brute force, also when the links mislead."""

from copy import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks import misleading, promise
from benchmarks.awkward import SINGLE, Recipe, mixed
from benchmarks.dealt import Dealt
from tests.index.test_recall import check

RECIPE = Recipe(dim=48, blur=0.8)
POINTS, QUERIES = RECIPE.make(20_000, 400)


def linked(points, metric, recipe=RECIPE, **settings):
    index = recipe.index(points, metric, **settings)
    index.link()
    return index


def check_walks(index, points, queries, **options):
    assert max(outcome.by_links for outcome in check(index, points, queries, **options)) > 0.9


@pytest.fixture(scope="module")
def index():
    return linked(POINTS, "cosine")


@pytest.mark.parametrize("metric", ["cosine", "l2", "dot"])
def test_a_walk_gives_the_recall_asked_for(native, metric):
    check_walks(linked(POINTS[:12_000], metric), POINTS[:12_000], QUERIES[:200], ks=(1, 10))


def test_a_walk_looks_at_fewer_points_for_the_same_recall(index):
    def work(searched):
        asks = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99, 0.999)
        outcomes = promise.outcomes(searched, POINTS, QUERIES, ks=[10], targets=asks)
        ask = next(outcome.target for outcome in outcomes if outcome.measured >= 0.98)
        return searched.search(QUERIES, 10, ask).candidates.mean()

    assert work(index) < 0.7 * work(RECIPE.index(POINTS, "cosine"))


ASKS = (0.001, 0.01, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.89, 0.9, 0.95, 0.99)


@pytest.mark.parametrize("k", [1, 10, 100])
@pytest.mark.parametrize("tuned", [False, True])
def test_asking_for_less_is_never_more_work(index, k, tuned):
    searched = copy(index)
    if tuned:
        searched.tune(QUERIES[100:], k, 0.9)
    answers = [searched.search(QUERIES[:100], k, ask) for ask in ASKS]
    assert set(answers[0].plans) == {"walk"}
    for counted in (lambda found: found._work, lambda found: found.candidates + found.probes):
        work = np.array([counted(found).sum() for found in answers])
        assert (work >= 0.99 * np.maximum.accumulate(work)).all(), work
        assert work[-1] > 1.5 * work[0]


@pytest.mark.parametrize("k", [1, 10, 100])
@pytest.mark.parametrize("share", [0.7, 0.4, 0.28, 0.1])
def test_asking_for_less_under_a_filter_is_never_more_work(index, k, share):
    allowed = promise.random_filter(POINTS, share)
    answers = [index.search(QUERIES[:100], k, ask, allowed=allowed) for ask in ASKS]
    work = np.array([found._work.sum() for found in answers])
    assert (work >= 0.99 * np.maximum.accumulate(work)).all(), work


@pytest.mark.parametrize("make", [misleading.noisy_copies, misleading.blends])
def test_recall_holds_for_queries_unlike_the_points(index, make):
    check_walks(index, POINTS, make(POINTS, 200), targets=(0.5, 0.95))


def test_recall_holds_with_links_drawn_at_random(index):
    scrambled = copy(index)
    misleading.scramble_links(scrambled)
    check_walks(scrambled, POINTS, QUERIES)


def test_recall_holds_after_removals_and_under_filters():
    points, queries = RECIPE.make(30_000, 400)  # so that a quarter are still worth a walk
    index = linked(points, "cosine")
    for share in (0.5, 0.25):
        thinned, live = copy(index), promise.random_filter(points, share)
        thinned.remove(np.flatnonzero(~live))
        assert_array_equal(thinned.search(queries).rows, index.search(queries, allowed=live).rows)
        check_walks(thinned, points, queries, allowed=live, ks=(10,))
        allowed, opposite = promise.opposed_filter(points, queries, share)
        check(index, points, opposite, allowed=allowed, ks=(10,))


@pytest.mark.long
@pytest.mark.parametrize(
    ("cosine", "clumps", "known"),
    [(1, 25, True), (1, 25, False), (1, 300, True), (0.95, 300, True)],
)
def test_recall_holds_for_clumps_that_no_link_leads_to(cosine, clumps, known):
    points, hidden, queries = misleading.hidden_clumps(10, 10, cosine, clumps, 1000, 15_000, 96)
    index = misleading.with_hidden_clumps(points, hidden, known)
    check_walks(index, np.vstack([points, hidden]), queries, ks=(10,), targets=(0.8, 0.95))


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_recall_holds_on_awkward_data(seed):
    points, queries = mixed(seed).make(8000, 100)
    index = linked(points, ("cosine", "l2", "dot")[seed % 3], mixed(seed))
    check(index, points, queries, ks=(10,))


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [
        {"tables": 4, "hashes": 1, "links": 9},
        {"projection": {"kind": "srht", "dim": 32}},
        {"rotation": "gaussian", "tables": 8, "links": 16},
        {"family": "hyperplane"},
    ],
    ids=str,
)
def test_the_audit_alone_keeps_the_promise_with_any_settings(settings):
    index = linked(POINTS, "l2", **settings)
    misleading.scramble_links(index)
    assert check(index, POINTS, QUERIES, ks=(10, 100), targets=(0.5, 0.8, 0.95))[0].by_links > 0.5


def test_shards_walk_too():
    dealt = Dealt(POINTS, "l2", 2)
    dealt.link()
    check_walks(dealt, POINTS, QUERIES[:200])


def test_max_distance_keeps_what_lies_within_it(index):
    exact = index.search(QUERIES, 10, exact=True).distances
    limit = float(np.median(exact))
    found = index.search(QUERIES, 10, max_distance=limit)
    assert "walk" in found.plans
    assert found.distances[found.rows >= 0].max() <= limit
    assert (found.rows >= 0).sum() >= 0.95 * (exact <= limit).sum()


def test_an_answer_does_not_depend_on_other_queries(index):
    together = index.search(QUERIES[:50], 10, 0.3)
    for place in reversed(range(50)):
        alone = index.search(QUERIES[place], 10, 0.3)
        assert_array_equal(alone.rows[0], together.rows[place])
        assert alone.candidates[0] == together.candidates[place]


def test_queries_that_all_lean_one_way_find_their_nearest():
    """They share their neighbours, so a few that the tables miss count many times."""
    recipe = Recipe(queries="one-way")
    points, queries = recipe.make(30_000, 500, SINGLE.index(recipe))
    found = promise.outcomes(linked(points, "l2", recipe), points, queries, ks=[1])
    assert [outcome for outcome in found if not outcome.kept] == []
