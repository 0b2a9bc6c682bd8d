"""A view under cosine holds zero vectors, at distance 1 from all."""

import numpy as np
import pytest

from orthoplex.index.lsh.settings import Settings
from orthoplex.index.snapshot import from_arrays, to_arrays
from orthoplex.index.view import View


def true_distances(vectors, query):
    lengths = np.linalg.norm(vectors.astype(float), axis=1) * np.linalg.norm(query.astype(float))
    return 1 - vectors.astype(float) @ query / np.where(lengths > 0, lengths, 1)


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_exact_searches_agree_with_brute_force(share):
    rng = np.random.default_rng(0)
    vectors = rng.standard_normal((300, 4)).astype("f4")
    vectors[rng.random(300) < share] = 0
    queries = np.vstack([vectors[:20], np.zeros((1, 4), "f4")])
    view = View.empty(4, "cosine", Settings()).updated(vectors[:200])
    view = from_arrays(to_arrays(view.updated(vectors[200:], removing=range(0, 300, 7))))
    for k, limit, wanted in ((5, 2, 0.03), (400, 2, 1), (200, 1, 1), (200, 0.9, 0.8)):
        mask = rng.random(300) < wanted
        how = {"allowed": view.select(mask), "exclude": range(21), "max_distance": limit}
        found = view.search(queries, k, exact=True, tie_key=lambda row: -row, **how)
        for own, (query, rows) in enumerate(zip(queries, found.rows, strict=True)):
            distances = true_distances(vectors, query)
            near = {*np.flatnonzero(mask & view.live & (distances <= limit)).tolist()} - {own}
            best = sorted(near, key=lambda row: (distances[row], -row))[:k]
            assert rows.tolist() == best + [-1] * (k - len(best))
            assert found.distances[own, : len(best)] == pytest.approx(distances[best])


@pytest.mark.parametrize("step", [1, 2])
def test_no_link_leads_to_one(step):
    vectors = np.random.default_rng(0).standard_normal((4500, 64)).astype("f4")
    vectors[::step] = 0  # at the centre, they would be the nearest rows to every other
    view = View.of(vectors, len(vectors), "cosine", Settings(links=16), 1).linked()
    others = np.flatnonzero(vectors.any(axis=1))
    assert np.isin(view.links.graph.links[others], others).all()
    found = view.search(np.ones(64), 10)
    assert found.distances[0, -1] == pytest.approx(
        np.sort(true_distances(vectors, np.ones(64)))[9], abs=0.03
    )


def test_putting_many_ties_in_order_counts_against_patience():
    view = View.of(np.zeros((5000, 2), "f4"), 5000, "cosine", Settings(), 1)
    assert view.search([1, 0], patience=1e-4) is None
    assert view.search([1, 0], 2, patience=1).rows.tolist() == [[0, 1]]
