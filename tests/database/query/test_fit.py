"""`fit` and `direction`, against NumPy and scikit-learn."""

import numpy as np
import pytest

from tests.index.analysis.lasso import lasso_by_scikit_learn
from tests.rest import packed, refusal

COUNT, DIM = 12_000, 6  # so that even each of four shards sketches its rows
RNG = np.random.default_rng(0)
VECTORS = RNG.normal(1, RNG.uniform(0.5, 2, DIM), (COUNT, DIM)).astype(np.float32)
RATINGS = VECTORS @ [2, 0, 0, -1, 0, 0] + 4 + RNG.normal(0, 0.5, COUNT)


@pytest.fixture(scope="module")
def rated(api):
    docs = api.create(DIM, "cosine")
    metadata = [{"row": n, "r": {"v": r}, "good": r > 5} for n, r in enumerate(RATINGS.tolist())]
    docs.put(VECTORS, metadata=metadata)
    return docs


def model(answer):
    return [answer["intercept"], *answer["vector"]]


def least_squares(vectors, targets):
    return pytest.approx(np.linalg.lstsq(np.c_[np.ones(len(vectors)), vectors], targets)[0], 1e-4)


@pytest.mark.parametrize("count", [COUNT, 200])
@pytest.mark.parametrize(("field", "targets"), [("r.v", RATINGS), ("good", RATINGS > 5)])
def test_a_fit_is_least_squares_on_the_points_that_match(rated, count, field, targets):
    answer = rated.call("fit", field=field, filter={"row": {"$lt": count}})
    assert model(answer) == least_squares(VECTORS[:count], targets[:count])
    assert answer["points"] == count
    assert answer["r2"] == pytest.approx(1 - answer["noise"] ** 2 / targets[:count].var(), abs=0.04)


def test_copies_of_a_point_do_not_raise_r2(api):
    rng, docs = np.random.default_rng(0), api.create(64)
    vectors, noise = rng.normal(size=(60, 64)), [{"f": x} for x in rng.normal(size=60).tolist()]
    docs.put(np.tile(vectors, (5, 1)), metadata=noise * 5)
    assert docs.call("fit", field="f")["r2"] < 0.1


def test_a_few_kinds_of_point_are_all_learnt(api):
    docs = api.create(2)
    docs.put([[0, 1], [1, 0]] * 50, metadata=[{"f": False}, {"f": True}] * 50)
    assert docs.call("fit", field="f")["r2"] == pytest.approx(1)


def test_a_sparse_fit_is_the_lasso(rated):
    answer = rated.call("fit", field="r.v", sparse=True)
    expected = lasso_by_scikit_learn(VECTORS, RATINGS, answer["penalty"])
    assert model(answer) == pytest.approx(expected, abs=1e-5)
    assert np.flatnonzero(answer["vector"]).tolist() == [0, 3]
    assert answer["noise"] == pytest.approx(0.5, abs=0.02)


def test_a_direction_finds_the_highest_products_whatever_the_metric(rated):
    direction = rated.call("fit", field="r.v")["vector"]
    products = VECTORS.astype(np.float64) @ np.float32(direction)
    best = np.argsort(-products)
    hits = rated.call("query", direction=direction, k=5, offset=5)["hits"]
    assert [int(hit["id"]) for hit in hits] == best[5:10].tolist()
    assert [hit["score"] for hit in hits] == pytest.approx(products[best[5:10]])

    inner = {"direction": packed(direction), "filter": {"row": {"$lt": 99}}}
    answers = rated.call("query/batch", queries=[inner, {"searches": [inner]}], k=3)["results"]
    for answer in answers:
        assert [int(hit["id"]) for hit in answer["hits"]] == best[best < 99][:3].tolist()
    nothing = rated.call("query", direction=[0] * DIM, k=2)["hits"]
    assert [(hit["id"], hit["score"]) for hit in nothing] == [("0", 0), ("1", 0)]


def test_it_learns_only_from_live_points_that_have_the_vector_and_a_number(api):
    docs = api.create(1, vectors={"v": {"dim": DIM}, "s": {"kind": "sparse"}})
    values = [*RATINGS[:90].tolist(), None, "4", {"a": 1}, [], 3, 3]
    points = [
        {"id": n, "vector": [0], "vectors": {"v": packed(VECTORS[n])}, "metadata": {"f": 2**70}}
        for n in range(len(values))
    ]
    docs.call("insert", points=points)
    for n, value in enumerate(values):  # each edit makes a new row for the same vector
        points[n]["metadata"] = {"f": value}
    docs.call("insert", points=points[5:])
    for n in range(5):
        docs.call("metadata", ids=[n], set={"f": values[n]})
    docs.call("delete", ids=[94])
    docs.call("vectors", points=[{"id": 95, "vectors": {"v": None}}])
    answer = docs.call("fit", field="f", using="v")
    assert (model(answer), answer["points"]) == (least_squares(VECTORS[:90], RATINGS[:90]), 90)
    for route, body in [("fit", {"field": "f"}), ("query", {"direction": [1]})]:
        assert "needs a dense vector" in refusal(docs.send(route, using="s", **body))[2]


def test_a_field_that_cannot_be_fitted_is_refused_with_the_reason(api):
    docs = api.create(1)
    metadata = [{"same": 1, "list": [n, 1], "huge": 10 ** (40 * n), "s": "a"} for n in range(12)]
    docs.put([[n] for n in range(12)], metadata=metadata)
    reasons = {"same": "the same", "list": "several values", "huge": "too large", "s": "in 0 of"}
    for field, reason in reasons.items():
        status, code, message = refusal(docs.send("fit", field=field))
        assert (status, code) == (422, "invalid_request")
        assert message.startswith(f"the field '{field}' ")
        assert reason in message
    assert "in 0 of" in refusal(api.create(1).send("fit", field="f"))[2]


@pytest.mark.parametrize(
    ("body", "code"),
    [
        ({"direction": [1]}, "dimension_mismatch"),
        ({"direction": [float("nan")] * DIM}, "invalid_vector"),
        ({"direction": [1] * DIM, "id": 1}, "invalid_request"),
        ({"direction": [1] * DIM, "max_distance": 1}, "invalid_request"),
    ],
)
def test_a_bad_direction_is_refused(rated, body, code):
    assert refusal(rated.send("query", **body))[:2] == (422, code)
