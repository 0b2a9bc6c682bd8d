"""The recall promise, against brute force. benchmarks/ runs the same checks on more data."""

import pytest

from benchmarks import promise
from benchmarks.awkward import SINGLE, Recipe, mixed
from benchmarks.dealt import Dealt

SETTINGS = [
    {"tables": 4, "hashes": 1},
    {"tables": 100, "hashes": 3, "polytope_dim": 16, "seed": 5},
    {"projection": {"kind": "srht", "dim": 32}},
    {"projection": {"kind": "gaussian", "dim": 48}},
    {"projection": {"kind": "sparse", "dim": 64}},
    {"projection": {"kind": "none"}},
    {"rotation": "gaussian", "tables": 8, "projection": {"kind": "srht", "dim": 64}},
    {"rotation": "discrete", "tables": 8, "projection": {"kind": "sparse", "dim": 64}},
    {"family": "hyperplane"},
    {"family": "hyperplane", "rotation": "gaussian"},
    {"family": "p-stable"},
    {"family": "p-stable", "rotation": "discrete", "projection": {"kind": "none"}},
]


def check(index, points, queries, **options):
    outcomes = list(promise.outcomes(index, points, queries, **options))
    assert [outcome for outcome in outcomes if not outcome.kept] == []
    return outcomes


@pytest.fixture(scope="module")
def plain():
    return Recipe(dim=48).make(30_000, 600)


@pytest.mark.parametrize("metric", ["cosine", "l2", "dot"])
def test_tables_give_the_recall_asked_for(native, plain, metric):
    points, queries = plain
    outcomes = check(Recipe(dim=48).index(points, metric), points, queries, ks=(1, 10))
    assert min(outcome.by_tables for outcome in outcomes) > 0.9


def test_l1_is_hashed_where_that_pays():
    recipe = Recipe(dim=48, blur=0.05)
    points, queries = recipe.make(8000, 200)
    outcomes = check(recipe.index(points, "l1"), points, queries, ks=(1, 10))
    assert min(outcome.by_tables for outcome in outcomes) > 0.9


@pytest.mark.parametrize("number", range(len(SINGLE)), ids=lambda number: str(SINGLE[number]))
def test_recall_holds_on_awkward_data(number):
    recipe, metric = SINGLE[number], ("l2", "cosine", "dot")[number % 3]
    points, queries = recipe.make(12_000, 200)
    check(recipe.index(points, metric), points, queries, ks=(10,))


@pytest.mark.parametrize(("seed", "metric"), list(enumerate(["cosine", "l2", "dot", "l1"])))
def test_recall_holds_on_data_awkward_in_several_ways(seed, metric):
    points, queries = mixed(seed).make(8000, 100)
    check(mixed(seed).index(points, metric), points, queries, ks=(10, 100))


@pytest.mark.parametrize("seed", range(6))
def test_dot_far_from_the_origin_where_all_queries_share_their_neighbours(seed):
    recipe = Recipe(offset=1000 / 3**seed)
    points, queries = recipe.make(30_000, 200, seed)
    check(recipe.index(points, "dot"), points, queries, ks=(1, 10), targets=(0.8, 0.95))


def test_like_queries_with_few_buckets_above_the_threshold():
    recipe = mixed(9)
    points, queries = recipe.make(30_000, 500, 37)
    check(recipe.index(points, "l2"), points, queries[:100], ks=(100,), targets=(0.99,))


def test_dot_with_norms_that_differ_a_hundredfold():
    recipe = Recipe(norm_range=100)
    points, queries = recipe.make(20_000, 300)
    check(recipe.index(points, "dot"), points, queries, ks=(1, 10))


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_recall_holds_with_any_settings(settings):
    recipe = Recipe(dim=48, blur=0.3)
    points, queries = recipe.make(30_000, 200)
    outcomes = check(recipe.index(points, "l2", **settings), points, queries, ks=(10,))
    assert outcomes[0].by_tables > 0.5


@pytest.mark.parametrize("share", promise.SHARES)
def test_recall_holds_under_a_filter(plain, share):
    points, queries = plain
    index = Recipe(dim=48).index(points, "cosine")
    check(index, points, queries[:200], allowed=promise.random_filter(points, share), ks=(10,))
    allowed, opposite = promise.opposed_filter(points, queries, share)
    check(index, points, opposite, allowed=allowed, ks=(10,))


def test_a_lower_recall_is_less_work():
    recipe = Recipe(blur=1.0, clusters=3000)
    points, queries = recipe.make(40_000, 100)
    index = recipe.index(points, "cosine")
    work = [index.search(queries, 5, recall).candidates.mean() for recall in (0.5, 0.9, 0.99)]
    assert work[0] < work[1] < work[2]


@pytest.mark.parametrize(("shards", "metric"), [(2, "cosine"), (3, "dot"), (4, "l2")])
def test_the_merged_answers_of_shards_give_the_recall_asked_for(shards, metric):
    points, queries = Recipe(dim=48).make(15_000 * shards, 200)
    dealt = Dealt(points, metric, shards)
    assert check(dealt, points, queries, ks=(1, 10, 100))[0].by_tables > 0.9
    check(dealt, points, queries, allowed=promise.random_filter(points, 0.5), ks=(10,))


def test_a_shard_works_less_than_an_index_that_answers_alone(plain):
    points, queries = plain
    view = Recipe(dim=48).index(points, "cosine")._view
    work = [view.search(queries, shards=shards).probes.mean() for shards in (1, 2, 8)]
    assert work[0] > work[1] > work[2]
