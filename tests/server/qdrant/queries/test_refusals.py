"""A bad query gets a 4xx that names its cause, and one at a limit is answered."""

import pytest

NAME = "queries-refusals"
PATH = f"/collections/{NAME}"
NEAR = {"query": [1, 0]}
SPARSE = {"indices": [1], "values": [0.5]}
PAIR = {"positive": [1, 0], "negative": [0, 1]}
HUGE = 2**64 - 1


@pytest.fixture(scope="module", autouse=True)
def collection(http):
    schema = {"vectors": {"size": 2, "distance": "Cosine"}, "sparse_vectors": {"words": {}}}
    http.put(PATH, json=schema).raise_for_status()
    payload = {"n": 2, "word": "a", "many": [1, 2, 3, 4], "long": 10**30}
    points = [{"id": 1, "vector": [1, 0], "payload": payload}, {"id": 2, "vector": [1, 1]}]
    http.put(f"{PATH}/points", json={"points": points}).raise_for_status()
    yield
    http.delete(PATH)


def refused(http, route, body):
    response = http.post(f"{PATH}/{route}", json=body)
    assert response.status_code != 200, response.text
    return response.status_code, response.json()["status"]["error"]


def found(http, body):
    response = http.post(f"{PATH}/points/query", json=body)
    assert response.status_code == 200, response.text
    return response.json()["result"]["points"]


def formula(expression, **defaults):
    return {"prefetch": NEAR, "query": {"formula": expression, "defaults": defaults}}


def feedback(**naive):
    graded = [{"example": [1, 0], "score": 9}, {"example": [0, 1], "score": 0}]
    strategy = {"naive": {"a": 1, "b": 1, "c": 1} | naive}
    return {"relevance_feedback": {"target": [1, 0], "feedback": graded, "strategy": strategy}}


def prefetched(depth):
    return NEAR | {"prefetch": [prefetched(depth - 1)]} if depth else NEAR


def negated(depth):
    return {"sum": [{"neg": negated(depth - 2)}]} if depth > 0 else 1


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"query": SPARSE}, "query must be a list of numbers, as"),
        ({"query": [1, 0], "using": "words"}, "query must be an object of 'indices' and 'values'"),
        ({"query": {"image": "hi", "model": "m"}}, "inference"),
        (NEAR | {"using": "text"}, "vector name error: text"),
        (NEAR | {"with_vector": ["text"]}, "vector name error: text"),
        (NEAR | {"prefetch": [NEAR, {"query": [1, 0, 0]}]}, "prefetch[1].query has 3 values"),
        (NEAR | {"with_payload": ["a..b"]}, "with_payload.include[0] is not a key"),
        (NEAR | {"top_k": 3}, "unknown field 'top_k'"),
        ({"query": {}}, "exactly one kind"),
        ({"query": {"nearest": 1, "sample": "random"}}, "exactly one kind"),
        ({"query": {"sample": "random", "mmr": {}}}, "'mmr', which needs 'nearest'"),
        ({"score_threshold": 0.5}, "score_threshold needs a query"),
        ({"prefetch": NEAR}, "prefetch needs a query"),
        ({"query": {"order_by": "n"}, "score_threshold": 0}, "with an order_by query"),
        (
            {"query": {"order_by": {"key": "n", "start_from": "soon"}}},
            "start_from must be a number",
        ),
        ({"query": {"fusion": "rrf"}}, "a fusion, which needs a prefetch"),
        ({"query": {"fusion": "rrf"}, "prefetch": NEAR, "using": "words"}, "cannot be combined"),
        ({"query": {"rrf": {"weights": [1, 2]}}, "prefetch": NEAR}, "2 weights for 1 prefetches"),
        ({"query": {"recommend": {"negative": [1]}}}, "needs a positive example"),
        ({"query": {"recommend": {"strategy": "best_score"}}}, "a positive or a negative example"),
        ({"query": {"recommend": {"positive": [1] * 1001}}}, "more than 1,000"),
        ({"query": {"context": [PAIR | {"negative": SPARSE}]}}, "an example in query must be"),
        ({"query": feedback(b=400)}, "not finite"),
        ({"query": {"text": "a"}}, "using must name the payload field"),
        ({"query": {"formula": 1}}, "a formula, which needs a prefetch"),
        (formula("n"), "for 'n', in the point or in the defaults, but point '2' has no value"),
        (formula("word", word=1), "point '1' has something else"),
        (formula("many", many=1), "point '1' has something else"),
        (formula({"datetime_key": "n"}), "expected a datetime"),
        (formula({"geo_distance": {"origin": {"lat": 0, "lon": 0}, "to": "n"}}), "a geo point"),
        (formula("$score[x]"), "query.formula names a score"),
        (formula(1, **{"$score": "high"}), "query.defaults must be a valid number"),
        (formula(True), "query.formula must be a valid number"),
        (formula({"sum": [1, {"root": 2}]}), "query.formula.sum[1] has the unknown field 'root'"),
        (formula({"neg": 1, "abs": 1}), "exactly one field"),
        (formula({"key": "n"}), "together with a test"),
        (formula({"datetime": "soon"}), "must be an RFC 3339 date"),
        (formula({"div": {"left": 1, "right": 0}}), "division is a non-finite number"),
        (formula({"ln": 0}), "ln is a non-finite number"),
        (formula({"sqrt": -1}), "sqrt is a non-finite number"),
        (formula({"mult": [1e30, 1e30]}), "the score is a non-finite number"),
        (formula({"sum": [1] * 1000}), "over 1,000 terms"),
        (formula(negated(64)), "nested over 64 deep"),
        (prefetched(65), "nested over 64 deep"),
        (NEAR | {"prefetch": [NEAR | {"prefetch": [NEAR] * 128}] * 2}, "over 256 searches"),
    ],
)
def test_a_bad_query_names_its_cause(http, body, cause):
    status, message = refused(http, "points/query", body)
    assert (status, cause in message) == (400, True), message


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"query": {"indices": [1, 1], "values": [1, 2]}, "using": "words"}, "must be unique"),
        ({"query": {"indices": [1], "values": []}, "using": "words"}, "same length as indices"),
        (NEAR | {"limit": 0}, "limit"),
        (NEAR | {"prefetch": {"limit": 0}}, "prefetch[0].limit"),
        ({"query": {"nearest": 1, "mmr": {"diversity": 2}}}, "query.mmr.diversity must be"),
        ({"query": {"nearest": 1, "mmr": {"candidates_limit": 16_385}}}, "candidates_limit"),
        ({"query": {"rrf": {"k": 0}}, "prefetch": NEAR}, "query.rrf.k"),
        ({"query": feedback(b=-1)}, "naive.b"),
        (formula({"max": []}), "query.formula.max"),
        (formula({"exp_decay": {"x": 1, "midpoint": 1}}), "midpoint"),
        (formula({"lin_decay": {"x": 1, "scale": 0}}), "scale"),
    ],
)
def test_a_value_out_of_range_gets_422(http, body, cause):
    status, message = refused(http, "points/query", body)
    assert (status, cause in message) == (422, True), message


GROUPED = NEAR | {"group_by": "n"}


@pytest.mark.parametrize(
    ("route", "body", "expected", "cause"),
    [
        ("points/query", {"query": 7}, 404, "No point with id 7 found"),
        ("points/query", {"query": 1, "using": "words"}, 404, "Vector with name"),
        ("points/query", {"query": 1, "lookup_from": {"collection": "x"}}, 404, "Collection x not"),
        ("points/query/groups", GROUPED | {"with_lookup": "x"}, 404, "Collection x not found"),
        ("points/query/groups", GROUPED | {"group_size": 0}, 422, "group_size"),
        ("points/query/groups", GROUPED | {"group_by": ""}, 400, "group_by is not a key"),
        ("points/query/groups", NEAR, 400, "group_by is required"),
        ("points/recommend", {"positive": [], "limit": 1}, 400, "needs a positive example"),
        ("points/discover", {"limit": 1}, 400, "needs a target or a context"),
        ("points/scroll", {"order_by": "n", "offset": 1}, 400, "offset cannot be used"),
        ("points/search/matrix/pairs", {"sample": 1}, 422, "sample"),
        ("facet", {"key": "n", "limit": 0}, 422, "limit"),
    ],
)
def test_other_refusals(http, route, body, expected, cause):
    status, message = refused(http, route, body)
    assert (status, cause in message) == (expected, True), message


@pytest.mark.parametrize(
    "body",
    [
        prefetched(64),
        NEAR | {"prefetch": [NEAR] * 256},
        NEAR | {"limit": HUGE, "prefetch": {"limit": HUGE}},
        formula(negated(62)),
        formula({"sum": [1] * 999}),
        formula({"mult": [{"key": "n", "range": {"gt": 0}}, "n"]}),
        formula({"div": {"left": 0, "right": "nowhere"}}),
        {"query": {"context": None}},
        {"query": {"discover": {"target": [1, 0], "context": None}}},
        {"query": {"sample": "random"}, "limit": HUGE},
    ],
)
def test_a_query_at_an_edge_is_answered(http, body):
    assert sorted(point["id"] for point in found(http, body)) == [1, 2]


def test_a_point_stands_once_for_each_number_however_few_points_there_are(http):
    points = found(http, {"query": {"order_by": "many"}, "limit": HUGE, "offset": 1})
    assert [point["order_value"] for point in points] == [2, 3, 4]


def test_an_integer_of_any_length_is_a_value(http):
    assert found(http, {"query": {"order_by": "long"}})[0]["order_value"] == 10**30
    facet = http.post(f"{PATH}/facet", json={"key": "long"}).json()["result"]
    assert facet == {"hits": [{"value": 10**30, "count": 1}]}
    grouped = http.post(f"{PATH}/points/query/groups", json=NEAR | {"group_by": "long"})
    assert [group["id"] for group in grouped.json()["result"]["groups"]] == [10**30]


def test_mmr_with_no_candidates_finds_nothing(http):
    assert found(http, {"query": {"nearest": [1, 0], "mmr": {"candidates_limit": 0}}}) == []
