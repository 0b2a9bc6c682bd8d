"""Bad input, and what we lack: each gets a 4xx in Qdrant's form that names it."""

import json
import random

import pytest

PATH = "/collections/qdrant-refusals"
DENSE = {"size": 2, "distance": "Cosine"}
SPARSE = {"indices": [1], "values": [0.5]}
POINT = {"id": 1, "vector": [1, 0], "payload": {"a": 1}}


@pytest.fixture(scope="module", autouse=True)
def collection(http):
    http.put(PATH, json={"vectors": DENSE}).raise_for_status()
    http.put(f"{PATH}/points", json={"points": [POINT]}).raise_for_status()
    yield
    http.delete(PATH)


def refused(http, route, body=None):
    """The status and message. Checks that the collection is as it was."""
    method, path = route.replace(" C", f" {PATH}").split()
    response = http.request(method, path, content=json.dumps(body))
    assert response.json().keys() == {"status", "time"}, response.text
    page = http.post(f"{PATH}/points/scroll", json={"with_vector": True}).json()
    assert page["result"]["points"] == [POINT]
    return response.status_code, response.json()["status"]["error"]


def after_a_good_point(**fields):
    return {"points": [{"id": 2, "vector": [0, 1]}, POINT | fields]}


def nested(depth):
    return {"must": [nested(depth - 1)]} if depth else {}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"vectors": {"a": DENSE}, "sparse_vectors": {"a": {}}}, "a dense and a sparse vector"),
        ({"vectors": DENSE | {"multivector_config": {"comparator": "sum"}}}, "must be 'max_sim'"),
        ({"vectors": DENSE | {"datatype": "int8"}}, "vectors.datatype must be 'float32'"),
        ({"vectors": DENSE | {"size": 16_385}}, "vectors.size must be less than"),
        ({"vectors": DENSE | {"distance": "cosine"}}, "vectors.distance must be 'Cosine'"),
        ({"vectors": DENSE, "sharding_method": "custom"}, "sharding_method"),
        ({"vector": DENSE}, "unknown field 'vector'"),
    ],
)
def test_a_bad_collection_is_not_made(http, name, body, cause):
    status, message = refused(http, f"PUT /collections/{name}", body)
    assert (status, cause in message) == (400, True), message
    assert http.get(f"/collections/{name}").status_code == 404


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (after_a_good_point(id="doc-1"), "points[1].id must be an unsigned integer or a UUID"),
        *((after_a_good_point(id=id), "points[1].id") for id in ("1", -1, 2**64, 1.0, True)),
        (after_a_good_point(vector=[1, 2, 3]), "points[1].vector has 3 values"),
        (after_a_good_point(vector=[0, 0]), "points[1].vector is zero"),
        (after_a_good_point(vector=[1, float("nan")]), "points[1].vector holds NaN"),
        (after_a_good_point(vector=[1, 1e39]), "points[1].vector must be a list of numbers"),
        (after_a_good_point(vector=[[1, 0], [0, 1]]), "must be a list of numbers, as"),
        (after_a_good_point(vector={"": [1, 0], "bm25": SPARSE}), "no vector named 'bm25'"),
        (after_a_good_point(vector={"": SPARSE}), "must be a list of numbers, as"),
        (after_a_good_point(vector={"b": [1, 0]}), "has no vector named 'b'"),
        (after_a_good_point(vector={"text": "hi", "model": "m"}), "inference"),
        (after_a_good_point(payload={"a": "x" * 2**20}), "the limit is 1 MiB"),
        (after_a_good_point() | {"update_mode": "insert_only"}, "update_mode"),
        (after_a_good_point() | {"update_filter": {"must": []}}, "update_filter is not supported"),
        (after_a_good_point() | {"shard_key": 0}, "shard_key is not supported"),
        ({"batch": {"ids": [2, 3], "vectors": [[1, 0]]}}, "batch has 2 ids but 1 vectors"),
        ({"points": [POINT] * 10_001}, "points has more than 10,000"),
        ({"points": [POINT] * 9000 + [{"id": 2}]}, "points[9000].vector is required"),
        ({}, "exactly one of 'points' and 'batch'"),
    ],
)
def test_a_bad_upsert_writes_nothing(http, body, cause):
    status, message = refused(http, "PUT C/points", body)
    assert (status, cause in message) == (400, True), message


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ({"key": "at", "geo_radius": {"radius": 1}}, "must_not[0].geo_radius is not supported"),
        ({"slice": {"total": 2, "index": 0}}, "slice is not supported"),
        ({"key": "a", "match": {"value": 0.5}}, "value must be a string or an integer"),
        ({"key": "a", "match": {"value": None}}, "match must have exactly one field"),
        ({"key": "a", "match": {"regex": "."}}, "unknown field 'regex'"),
        ({"key": "a", "match": {"value": 1}, "range": {"gt": 0}}, "exactly one test"),
        ({"key": "a"}, "exactly one test"),
        ({"match": {"value": 1}}, "must have 'key'"),
        ({"key": "a b", "match": {"value": 1}}, "key is not a key"),
        ({"key": "a" + ".a" * 32, "match": {"value": 1}}, "more than 32 steps"),
        ({"key": "a", "range": {"gt": "yesterday"}}, "range.gt must be a number or an RFC 3339"),
        ({"key": "a", "range": {"gt": 1, "lt": "2024-01-01"}}, "mixes numbers and dates"),
        ({"nested": {"key": "a", "filter": {"must": {"has_id": [1]}}}}, "has_id inside nested"),
        ({"must": [{"is_null": {"key": f"f{i}"}} for i in range(257)]}, "over 256 fields"),
        ({"must": [{"never read": 1}] * 30_001}, "over 10,000 conditions"),
        (nested(32), "nested more than 32 deep"),
    ],
)
def test_a_bad_filter_deletes_nothing(http, condition, cause):
    status, message = refused(http, "POST C/points/delete", {"filter": {"must_not": [condition]}})
    assert (status, cause in message) == (400, True), message


@pytest.mark.parametrize(
    ("route", "body", "expected", "cause"),
    [
        ("POST C/points/payload", {"payload": {"a": 2}, "points": [1, 7]}, 404, "no point '7'"),
        ("POST C/points/payload/clear", {"points": [1], "filter": {}}, 400, "exactly one of"),
        ("POST C/points/delete", {}, 400, "exactly one of 'points' and 'filter'"),
        ("GET C/points/7", None, 404, "has no point '7'"),
        ("POST C/points/count?exact=1", {}, 400, "unknown option 'exact'"),
        ("POST /collections/nowhere/points/count", {}, 404, "no collection 'nowhere'"),
        ("PUT /collections/a%20b", {"vectors": DENSE}, 400, "name may hold only"),
        ("PATCH C", {"metadata": {"a": 1}}, 400, "metadata is not supported"),
        (
            "PUT C/index",
            {"field_name": "a", "field_schema": {"type": "text", "tokenizer": "prefix"}},
            400,
            "tokenizer",
        ),
        (
            "PUT C/index",
            {"field_name": "a[].b", "field_schema": {"type": "keyword", "nested": "a"}},
            400,
            "a nested index",
        ),
        (f"POST /collections/{'n' * 128}/points/batch", {}, 404, "/points/batch"),
        ("POST /collections/aliases", {}, 404, "/collections/aliases"),
        ("GET /snapshots", None, 404, "does not support GET '/snapshots'"),
        ("POST /qdrant.Points/Query", None, 404, "does not support gRPC"),
    ],
)
def test_other_refusals(http, route, body, expected, cause):
    status, message = refused(http, route, body)
    assert (status, cause in message) == (expected, True), message


FILTER = {
    "must": [{"key": "a[].b", "match": {"any": [1]}}, {"key": "a", "range": {"gt": 1}}],
    "should": [{"has_id": [1]}, {"is_empty": {"key": "a"}}, {"key": "a", "match": {"text": "x"}}],
    "must_not": {
        "nested": {"key": "a", "filter": {"must": {"key": "b", "values_count": {"lt": 2}}}}
    },
}
READ = {"with_payload": {"exclude": ["a[].b"]}, "with_vector": [""]}
QUERY = {"query": {"nearest": [1, 0], "mmr": {"diversity": 1}}, "score_threshold": 0, "offset": 0}
WELL_FORMED = [
    ("PUT", "/points", {"points": [POINT | {"vector": {"": [1, 0]}}]}),
    ("PUT", "/points", {"batch": {"ids": [1], "vectors": {"": [[1, 0]]}, "payloads": [{}]}}),
    ("PUT", "/index", {"field_name": "a", "field_schema": {"type": "text", "stemmer": None}}),
    ("PUT", "", {"vectors": {"v": DENSE}, "metadata": {"a": 1}}),
    ("POST", "/points", {"ids": [1], **READ}),
    ("POST", "/points/count", {"filter": FILTER}),
    ("POST", "/points/scroll", {"offset": 1, "limit": 1, **READ}),
    ("POST", "/points/query/batch", {"searches": [QUERY | READ, {"query": 1}]}),
    ("POST", "/points/search", {"vector": {"name": "", "vector": [1, 0]}, "limit": 1}),
    ("POST", "/points/payload", {"payload": {"b": 1}, "key": "a[]", "points": [1]}),
    ("POST", "/points/payload/delete", {"keys": ["a[0].b"], "filter": {}}),
]
ODD_VALUES = [
    None,
    True,
    0,
    -1,
    10**400,
    1e308,
    float("nan"),
    "",
    "\0",
    [],
    [[]],
    [None],
    {},
    {"": {}},
]


def spoilt(value, rng):
    """With one part, at any depth, replaced by an odd value."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.15:
        return rng.choice(ODD_VALUES)
    copy = value.copy()
    place = rng.choice([*value] if isinstance(value, dict) else range(len(value)))
    copy[place] = spoilt(value[place], rng)
    return copy


def test_no_body_gives_a_server_error(http, name):
    rng, path = random.Random(0), f"/collections/{name}"
    http.put(path, json={"vectors": DENSE}).raise_for_status()
    for method, route, body in WELL_FORMED:
        assert http.request(method, path + route, json=body).status_code == (200 if route else 409)
    for method, route, body in WELL_FORMED * 60:
        sent = json.dumps(spoilt(body, rng))
        response = http.request(method, path + route, content=sent)
        assert response.status_code in (200, 400, 404, 409), (route, sent, response.text)
