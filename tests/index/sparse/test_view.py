"""Sparse vectors: every answer equals that of NumPy, to the last bit."""

from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

from orthoplex.index.results import Selection
from orthoplex.index.sparse import SparseVectors, SparseView
from orthoplex.index.sparse.kernels import SEGMENT_ROWS

from . import twins
from .twins import INDICES, KINDS_OF_VALUE, part, random_query, random_vectors


def built(vectors, cuts=()):
    view = SparseView.empty()
    for start, stop in pairwise([0, *cuts, len(vectors.offsets) - 1]):
        view = view.updated(part(vectors, start, stop))
    return view


def without(view, rows):
    return view.updated(SparseVectors.empty(), rows)


def first_by(keys):
    return lambda rows, count: keys[rows].argsort()[:count].tolist()


def searched(view, *arguments):
    return tuple(array.tolist() for array in view.search(*arguments))


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other)


def of(*rows):
    return SparseVectors(
        np.cumsum([0, *map(len, rows)]),
        np.array([index for row in rows for index in row], np.uint32),
        np.array([value for row in rows for value in row.values()], np.float32),
    )


@pytest.mark.parametrize("kind", KINDS_OF_VALUE)
@pytest.mark.parametrize(("rows", "queries"), [(70, 40), (5000, 60), (SEGMENT_ROWS + 3000, 12)])
def test_search_is_exact(native, kind, rows, queries):
    rng = np.random.default_rng(rows)
    vectors, live = random_vectors(rng, rows, kind), rng.random(rows) < 0.9
    view = without(
        built(vectors, [rows // 3, rows - 12, rows - 3, rows - 1]), np.flatnonzero(~live)
    )
    assert len(view.postings.segments) > 2
    keys = rng.permutation(rows)
    for _ in range(queries):
        query, k = random_query(rng, kind), int(rng.choice([1, 10, 300, 10**6]))
        mask = rng.random(rows) < rng.choice([1, 1, 0.3, 0.01])
        scores, allowed = twins.products(vectors, *query), Selection.of(mask & live)
        assert searched(view, *query, k) == twins.best(scores, live, k)
        by_key = searched(view, *query, k, allowed, first_by(keys))
        assert by_key == twins.best(scores, mask & live, k, keys)
        np.testing.assert_array_equal(view.products(np.arange(rows), *query), scores)


@pytest.mark.parametrize("terms", [2, 3, 5])
def test_a_few_rare_terms_are_summed_exactly(native, terms):
    """Such lists are merged. They share rows, the first and the last of a segment among them."""
    rng, rows = np.random.default_rng(terms), SEGMENT_ROWS + 500
    having = [0, SEGMENT_ROWS - 1, SEGMENT_ROWS, *rng.choice(rows, 900, replace=False)]
    entries = [{}] * rows
    for place, row in enumerate(having):
        shared = [term for term in range(terms) if place < 3 or rng.random() < 0.3]
        entries[row] = {term: rng.integers(-2, 4) for term in shared}
    vectors, query = of(*entries), (range(terms), rng.integers(1, 3, terms) / 10)
    view, scores, keys = built(vectors), twins.products(vectors, *query), rng.permutation(rows)
    for k in (1, 10, 150, rows):
        mask = rng.random(rows) < rng.choice([1, 0.7])
        found = searched(view, *query, k, Selection.of(mask), first_by(keys))
        assert found == twins.best(scores, mask, k, keys)


def test_rounding_does_not_decide_which_rows_are_found(native):
    rng = np.random.default_rng(0)
    shuffles = [rng.permutation([1e8, 0.1, 0.3, 1e-9, 7e-8, 3]) for _ in range(3000)]
    vectors, query = of(*(dict(enumerate(row)) for row in shuffles)), (range(6), [0.1] * 6)
    scores = twins.products(vectors, *query)
    assert 1 < len(set(scores)) < 10  # equal but for the order of the sum
    assert searched(built(vectors), *query, 5) == twins.best(scores, np.ones(3000, bool), 5)


def test_only_rows_that_share_an_index_are_found(native):
    view = built(of({1: 0.0}, {}, {2: 5.0}, {1: -2.0, 3: 1.0}))
    assert searched(view, [1, 9], [1.0, 1.0], 9) == ([0, 3], [0.0, -2.0])
    assert searched(view, [], [], 9) == searched(SparseView.empty(), [1], [1.0], 9) == ([], [])


@pytest.mark.parametrize("kind", ["signed", "counts"])
def test_merged_segments_hold_the_lists_of_all_their_rows(native, kind):
    vectors = random_vectors(np.random.default_rng(1), SEGMENT_ROWS, kind)
    (segment,) = built(vectors, [50_000, 60_000, 65_000, 65_535]).postings.segments
    assert_same(segment.arrays(), twins.inverted(vectors))
    assert segment.arrays()[3].dtype == (np.uint8 if kind == "counts" else np.float32)
    assert_same(segment.vectors(np.arange(9, 700)), part(vectors, 9, 700))


def test_single_appends_leave_few_segments_and_older_views_alone(native):
    rng = np.random.default_rng(2)
    vectors, views, live = random_vectors(rng, 600), [SparseView.empty()], np.zeros(600, bool)
    lives = []
    for row in range(600):
        removing = rng.integers(0, row + 1, rng.integers(0, 3) // 2 * 2)
        views[-1].updated(random_vectors(rng, 3))  # discarded
        views.append(views[-1].updated(part(vectors, row, row + 1), removing))
        live[row] = True
        live[removing] = False
        lives.append(live.copy())
    assert max(len(view.postings.segments) for view in views) <= 10
    for view, live in list(zip(views[1:], lives, strict=True))[::21]:
        query = random_query(rng)
        assert (view.count, view.live.tolist()) == (live.sum(), live[: view.rows].tolist())
        assert searched(view, *query, 5) == twins.best(twins.products(vectors, *query), live, 5)
        assert_same(view.vectors(range(view.rows)), part(vectors, 0, view.rows))


@pytest.mark.parametrize("share", [1, 0.9, 0])
def test_frequencies_count_live_rows(native, share):
    rng = np.random.default_rng(3)
    vectors, live = random_vectors(rng, 70_001), rng.random(70_001) < share
    view = without(built(vectors, [69_003]), np.flatnonzero(~live))
    indices = [*INDICES[:60], 77]
    having = view.postings.frequencies([*map(int, indices)], view.rows, view.alive)
    assert having == twins.frequencies(vectors, indices, live)


def test_compacting_keeps_the_live_rows_in_order():
    view = without(built(of({1: 1.0}, {2: 2.0, 5: 3.0}, {}, {1: 4.0})), [0])
    small = view.compacted()
    assert (small.rows, small.count, small.built_rows, view.built_rows) == (3, 3, 3, 0)
    assert_same(small.vectors([2, 0, 1, 2]), of({1: 4.0}, {2: 2.0, 5: 3.0}, {}, {1: 4.0}))
    assert small.sizes([0, 1, 2]).tolist() == [2, 0, 1]
    assert searched(small, [1], [2.0], 5) == ([2], [8.0])
    assert small.nbytes < view.nbytes


def test_threads_search_side_by_side():
    rng = np.random.default_rng(4)
    view, queries = built(random_vectors(rng, 20_000)), [random_query(rng) for _ in range(300)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda query: searched(view, *query, 10), queries))
    assert found == [searched(view, *query, 10) for query in queries]


def test_a_view_survives_its_arrays():
    rng = np.random.default_rng(5)
    view = without(built(random_vectors(rng, 300)).compacted(), [3, 299])
    arrays = {name: a.copy() for name, a in view.to_arrays().items()}
    copy, more, query = SparseView.from_arrays(arrays), random_vectors(rng, 9), random_query(rng)
    assert (copy.rows, copy.count, copy.built_rows) == (300, 298, 300)
    assert searched(copy.updated(more), *query, 400) == searched(view.updated(more), *query, 400)
    assert SparseView.from_arrays(SparseView.empty().to_arrays()).rows == 0


@pytest.mark.parametrize(
    ("name", "damaged"),
    [
        ("offsets", np.array([0, 2, 4])),
        ("offsets", np.array([-1, 2, 3])),
        ("offsets", np.zeros(0, np.int64)),
        ("indices", np.array([1, 2, 1])),
        ("segment_0", None),
        ("segment_0", np.array([0, 2, 0, 0, 0, 0, 99], np.uint64)),
        ("values", None),
        ("alive", np.zeros(0, np.uint64)),
        ("header", np.array([0, 0])),
        ("header", np.array([2, 3])),
    ],
)
def test_damaged_arrays_are_refused(name, damaged):
    arrays = built(of({1: 1.0, 2: 1.0}, {1: 1.0})).to_arrays() | {name: damaged}
    with pytest.raises(ValueError, match="damaged"):
        SparseView.from_arrays({name: a for name, a in arrays.items() if a is not None})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda view: view.search([1, 1], [1, 2], 1), "repeat"),
        (lambda view: view.search([1], [np.inf], 1), "finite"),
        (lambda view: view.search([1], [1e300], 1), "over 1e200"),
        (lambda view: view.search([1], [1, 2], 1), "for each index"),
        (lambda view: view.search([2**32], [1], 1), "whole numbers"),
        (lambda view: view.search([1], [1], 0), "at least 1"),
        (lambda view: view.search([1], [1], 1, SparseView.empty().alive), "too short"),
        (lambda view: view.products([1], [1], [1]), "from 0 to 0"),
        (lambda view: view.vectors([-1]), "from 0 to 0"),
        (lambda view: view.updated(of({2: 1, 1: 1})), "must ascend"),
        (lambda view: view.updated(of({}), [2]), "from 0 to 1"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(built(of({1: 1.0})))
