"""`Index.tune`, against brute force. Work is what the kernel counts, so no test here is timed."""

import pickle
from copy import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from benchmarks import misleading, promise
from benchmarks.awkward import SINGLE, Recipe
from orthoplex.index import Index
from orthoplex.index.analysis.live_queries import RecentQueries, Watch

RECIPE = Recipe(dim=48, blur=0.8)
POINTS, QUERIES = RECIPE.make(20_000, 900)
SAMPLE, LIKE = QUERIES[:500], QUERIES[500:]


def recall_of(index, queries, k=10, recall=0.95, points=POINTS):
    [outcome] = promise.outcomes(index, points, queries, ks=[k], targets=[recall])
    return outcome.measured


def work(index, queries=LIKE, *arguments, **options):
    return index.search(queries, *arguments, **options)._work


@pytest.fixture(scope="module")
def plain():
    index = RECIPE.index(POINTS, "cosine")
    index.link()
    return index


@pytest.fixture(scope="module")
def tuned(plain):
    index = copy(plain)
    index.tune(SAMPLE)
    return index


def test_like_queries_get_the_target_for_much_less_work(native, plain):
    index = copy(plain)
    audited = work(index).sum()
    said = index.tune(SAMPLE)
    assert (said.queries, said.k, said.target, said.withdrawn) == (500, 10, 0.95, None)
    assert said == index.tuned
    assert 0.95 <= recall_of(index, LIKE) == pytest.approx(said.recall, abs=0.02)
    assert work(index).sum() < 0.6 * audited
    assert index.search(LIKE).expected_recall.min() >= 0.949


@pytest.mark.parametrize(
    ("metric", "k", "recall", "links"),
    [("l2", 100, 0.9, None), ("dot", 10, 0.9, None), ("cosine", 1, 0.8, None), ("l2", 10, 0.9, 0)],
)
def test_any_metric_k_and_target_with_links_or_without(metric, k, recall, links):
    points = POINTS[:12_000]
    index = RECIPE.index(points, metric, links=links)
    index.link()
    like = LIKE * (7 if metric == "dot" else 1)  # a query's length changes no neighbour
    before = work(index, like, k, recall).sum()
    index.tune(SAMPLE[:300], k, recall)
    assert recall_of(index, like, k, recall, points) >= recall
    assert work(index, like, k, recall).sum() < 0.95 * before


@pytest.mark.long
@pytest.mark.parametrize("number", range(0, len(SINGLE), 3))
def test_like_queries_get_the_target_on_awkward_data(number):
    points, queries = SINGLE[number].make(8000, 600)
    index = SINGLE[number].index(points, ("l2", "cosine", "dot", "l1")[number % 4])
    index.link()
    index.tune(queries[:300])
    assert recall_of(index, queries[300:], points=points) >= 0.95


def test_links_that_lead_nowhere_leave_the_tables_to_check(plain):
    index = copy(plain)
    misleading.scramble_links(index)
    index.tune(SAMPLE)
    assert recall_of(index, LIKE) >= 0.95


@pytest.mark.parametrize(
    "options",
    [
        {"k": 11},
        {"recall": 0.96},
        {"exact": True},
        {"max_distance": 0.5},
        {"allowed": promise.random_filter(POINTS, 0.9)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_other_searches_are_audited_as_before(plain, tuned, options):
    assert_array_equal(work(tuned, LIKE[:50], **options), work(plain, LIKE[:50], **options))


def test_a_query_that_lies_farther_out_than_the_sample_is_audited(plain, tuned):
    far = np.random.default_rng(0).standard_normal((100, 48)).astype(np.float32)
    assert recall_of(tuned, far) >= 0.95
    assert tuned.search(far).probes.mean() > 5 * tuned.search(LIKE).probes.mean()


@pytest.mark.parametrize("count", [1, 2, 20])
def test_too_few_different_queries_leave_every_search_audited(plain, count):
    index = copy(plain)
    said = index.tune(SAMPLE[:count].repeat(50, axis=0))
    assert (said.queries, said.speedup) == (count, 1)
    assert_array_equal(work(index), work(plain))


def test_an_index_of_fewer_than_k_points_stays_exact():
    index = Index(48)
    index.add(POINTS[:3])
    assert index.tune(SAMPLE).recall == 1
    assert (index.search(LIKE).rows >= 0).sum() == 3 * len(LIKE)


def test_untune_goes_back_to_auditing(plain, tuned):
    index = copy(tuned)
    index.untune()
    assert index.tuned is None
    assert_array_equal(work(index), work(plain))


def test_with_no_vectors_it_fits_the_recent_queries(plain, tuned):
    index = copy(plain)
    index.search(LIKE, allowed=np.ones(len(POINTS), bool))
    with pytest.raises(ValueError, match="recent searches"):
        index.tune()
    index.search(SAMPLE[:15])
    index.search(SAMPLE[:15])
    index.search(SAMPLE[15:-1])
    index.search(SAMPLE[-1].tolist())
    assert index.tune().queries == 500
    assert_array_equal(work(index), work(tuned))


def test_it_is_saved_and_fitted_again_after_a_rebuild(tuned, tmp_path):
    tuned.save(tmp_path / "tuned")
    for index in Index.load(tmp_path / "tuned"), pickle.loads(pickle.dumps(tuned)):
        assert index.tuned == tuned.tuned
        assert_array_equal(work(index), work(tuned))
    index.rebuild(links=0)
    assert index.tuned != tuned.tuned
    assert set(index.search(LIKE).plans) <= {"lsh", "scan"}
    assert recall_of(index, LIKE) >= 0.95
    less = work(index).sum()
    index.untune()
    assert less < work(index).sum()


def test_points_that_have_no_links_yet_are_found():
    points, queries = RECIPE.make(24_200, 900)
    index = RECIPE.index(points[:20_000], "cosine")
    index.link()
    audited = index.search(queries).probes.mean()
    index.tune(queries[:500])
    index.add(points[20_000:])
    assert index._view.unlinked == 4200
    assert index.search(queries).probes.mean() < audited / 5
    assert recall_of(index, queries[500:], points=points) >= 0.95
    assert_array_equal(index.search(points[-300:]).rows[:, 0], np.arange(23_900, 24_200))


def test_it_is_not_used_once_half_of_the_points_have_gone(plain, tuned):
    indexes = copy(plain), copy(tuned)
    for index in indexes:
        index.remove(np.arange(10_000))
    assert_array_equal(*map(work, indexes))
    assert "the index has changed" in index.tuned.withdrawn
    index.rebuild()
    assert index.tuned.withdrawn is None


def test_a_stream_of_unlike_queries_withdraws_it():
    points, like, unlike = misleading.easy_and_hard(16_000, 600)
    index = RECIPE.index(points, "l2")
    index.link()
    index.tune(like[:300])
    for _ in range(50):
        index.search(like)
    assert recall_of(index, unlike, points=points) < 0.9
    assert index.tuned.withdrawn is None
    for _ in range(15):
        index.search(unlike)
    assert "short of 0.95" in index.tuned.withdrawn
    assert recall_of(index, unlike, points=points) >= 0.95


@pytest.mark.parametrize("lost", [0.1, 0.5, 1])
def test_the_watch_tells_a_shortfall_from_bad_luck_however_misses_are_spread(tuned, lost):
    def shortfall(mean, queries):
        misses = lost * (np.random.default_rng(0).random(queries) < mean / lost)
        (watch := Watch(tuned._tuning.tuning, RecentQueries(48), 0)).weigh(misses)
        return watch.shortfall

    assert shortfall(0.05, 10_000) is None
    assert "live queries got a recall of" in shortfall(0.1, 2000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SAMPLE[:0],), "needs some points, and queries"),
        ((SAMPLE[:, :5],), "the index takes 48"),
        ((SAMPLE * 0,), "is zero"),
        ((SAMPLE, 0), "k must be"),
        ((SAMPLE, 10, 1), "below 1"),
        ((SAMPLE, 10, float("nan")), "below 1"),
    ],
)
def test_bad_input_leaves_the_tuning_as_it_was(tuned, arguments, message):
    before = tuned.tuned
    with pytest.raises(ValueError, match=message):
        tuned.tune(*arguments)
    assert tuned.tuned is before
