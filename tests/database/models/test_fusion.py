"""How `q` weighs meaning against words."""

import math

import numpy as np
import pytest

from tests.database.models.conftest import EMBED
from tests.database.models.endpoint import DIM, vector_of

Q = "the red fox"


def at_cosine(cosine):
    """A vector of the length 1, at that cosine from the query's."""
    along, across = np.linalg.qr(np.array([vector_of(Q), np.ones(DIM)]).T)[0].T
    along *= np.sign(along @ vector_of(Q))
    return cosine * along + math.sqrt(1 - cosine**2) * across


def loaded(db, name, points, metric="cosine"):
    points |= {f"the word{n}": 0.1 - n / 1000 for n in range(120)}
    db.create_collection(name, metric=metric, embed=EMBED)
    db.insert(name, points, [*map(at_cosine, points.values())], [{"body": id} for id in points])


def test_the_scores_are_those_of_the_manual(db, name):
    loaded(db, name, {"a vixen": 0.8, "red fox": 0.3, "red red hen": 0.5})
    dense, words = db.query(name, vector_of(Q), k=100), db.query(name, text={"body": Q}, k=100)
    most = sum(math.log(124 / (having + 0.5)) for having in (120, 2, 1))
    expected = {hit.id: (1 - hit.distance / dense.distances[-1]) ** 2 for hit in dense}
    expected |= {hit.id: expected.get(hit.id, 0) + 0.4 * hit.score / most for hit in words}
    found = db.query(name, q=Q, k=200)
    assert {hit.id: hit.score for hit in found[:20]} == pytest.approx(
        dict(sorted(expected.items(), key=lambda each: -each[1])[:20]), abs=1e-6
    )
    assert (len(found), found.ids[:5]) == (123, db.query(name, q=Q, k=5).ids)


@pytest.mark.parametrize("metric", ["cosine", "l2", "dot"])
@pytest.mark.parametrize(("cosine", "first"), [(0.8, "a vixen"), (0.25, "red fox")])
def test_the_part_that_is_surer_decides(opened, endpoint, name, metric, cosine, first):
    unit = {"index": 0, "embedding": at_cosine(1).tolist()}
    endpoint.before = lambda texts: (200, {"data": [unit]})
    loaded(opened, name, {"a vixen": cosine, "red fox": -0.5}, metric)
    assert opened.query(name, q=Q).ids[0] == first


def test_max_distance_leaves_the_scores_of_the_points_within_it(opened, name):
    loaded(opened, name, {"a vixen": 0.9, "a cub": 0.8, "a hen": 0.5, "red fox": -0.5})
    every, near = (opened.query(name, q=Q, k=200, max_distance=d) for d in (None, 0.3))
    assert every.ids[:2] == near.ids[:2] == ["a vixen", "a cub"]
    assert every.scores[:2].tolist() == near.scores[:2].tolist()
    assert ("a hen" in every.ids, "a hen" in near.ids) == (True, False)


def test_one_point_or_none(opened, name):
    opened.create_collection(name, embed=EMBED)
    assert opened.query(name, q=Q).ids == []
    opened.insert(name, ["a"], metadata=[{"body": Q}])
    assert [opened.query(name, q=q).ids for q in (Q, "?", "hen")] == [["a"]] * 3
