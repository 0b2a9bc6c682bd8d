"""Bad input, and what we lack: each gets a 4xx in Qdrant's form that names it."""

import json
import random

import pytest

PATH = "/collections/qdrant-refusals"
DENSE = {"size": 2, "distance": "Cosine"}
SPARSE = {"indices": [1], "values": [0.5]}
RING = [{"lat": lat, "lon": lon} for lat, lon in [(0, 0), (0, 9), (9, 9), (9, 0), (0, 0)]]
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


def index(type, **params):
    return {"field_name": "a", "field_schema": {"type": type, **params}}


def nested(depth):
    return {"must": [nested(depth - 1)]} if depth else {}


@pytest.mark.parametrize(
    ("body", "expected", "cause"),
    [
        ({"vectors": {"a": DENSE}, "sparse_vectors": {"a": {}}}, 400, "a dense and a sparse"),
        ({"vectors": DENSE | {"multivector_config": {"comparator": "sum"}}}, 400, "be 'max_sim'"),
        ({"vectors": DENSE | {"datatype": "int8"}}, 400, "vectors.datatype must be 'float32'"),
        ({"vectors": DENSE | {"size": 16_385}}, 422, "vectors.size must be less than"),
        ({"vectors": DENSE | {"distance": "cosine"}}, 400, "vectors.distance must be 'Cosine'"),
        ({"vectors": DENSE | {"memory": "pinned"}}, 422, "only an index can be 'pinned'"),
        ({"vectors": {f"v{i}": DENSE for i in range(65)}}, 400, "at most 64 vector names"),
        ({"sparse_vectors": {"": {}}}, 422, "at least 1 character"),
        ({"sharding_method": "custom"}, 400, "sharding_method"),
        ({"shard_number": 0}, 422, "shard_number must be greater"),
        ({"hnsw_config": {"ef_construct": 3}}, 422, "Validation error in JSON body: [hnsw_config"),
        ({"hnsw_config": {"m": "many"}}, 400, "Format error in JSON body: hnsw_config.m must be"),
        ({"quantization_config": {}}, 400, "exactly one of scalar, product"),
        ({"quantization_config": {"scalar": {"type": "int8", "quantile": 2}}}, 422, "quantile"),
        ({"vector": DENSE}, 400, "unknown field 'vector'"),
    ],
)
def test_a_bad_collection_is_not_made(http, name, body, expected, cause):
    status, message = refused(http, f"PUT /collections/{name}", body)
    assert (status, cause in message) == (expected, True), message
    assert http.get(f"/collections/{name}").status_code == 404


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (after_a_good_point(id="doc-1"), "points[1].id must be an unsigned integer or a UUID"),
        *((after_a_good_point(id=id), "points[1].id") for id in ("1", -1, 2**64, 1.0, True)),
        (after_a_good_point(vector=[1, 2, 3]), "expected dim: 2, got 3 (points[1].vector has 3"),
        (after_a_good_point(vector=[1, float("nan")]), "points[1].vector holds NaN"),
        (after_a_good_point(vector=[1, 1e39]), "points[1].vector must be a list of numbers"),
        (after_a_good_point(vector=[[1, 0], [0, 1]]), "must be a list of numbers, as"),
        (
            after_a_good_point(vector={"": [1, 0], "bm25": SPARSE}),
            "Not existing vector name error: bm25",
        ),
        (after_a_good_point(vector={"": SPARSE}), "must be a list of numbers, as"),
        (after_a_good_point(vector={"b": [1, 0]}), "Not existing vector name error: b"),
        (after_a_good_point(vector={"image": "hi", "model": "m"}), "inference"),
        (after_a_good_point(payload={"a": "x" * 2**20}), "the limit is 1 MiB"),
        (after_a_good_point() | {"update_mode": "insert"}, "update_mode must be"),
        (after_a_good_point() | {"update_filter": {"mast": []}}, "unknown field 'mast'"),
        (after_a_good_point() | {"shard_key": 0}, "shard_key is not supported"),
        ({"points": [POINT] * 10_001}, "points has more than 10,000"),
        ({"points": [POINT] * 9000 + [{"id": 2}]}, "points[9000].vector is required"),
        ({}, "exactly one of 'points' and 'batch'"),
    ],
)
def test_a_bad_upsert_writes_nothing(http, body, cause):
    status, message = refused(http, "PUT C/points", body)
    assert (status, cause in message) == (400, True), message


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("PUT C/points", {"batch": {"ids": [2, 3], "vectors": [[1, 0]]}}, "2 ids but 1 vectors"),
        ("PUT C/points", after_a_good_point(vector={"s": SPARSE | {"values": []}}), "same length"),
        (
            "PUT C/points",
            after_a_good_point(vector={"s": {"indices": [1, 1], "values": [1, 2]}}),
            "must be unique",
        ),
        ("PUT C/points", after_a_good_point(vector=[[1, 0], [1]]), "of the same dimension"),
        ("PUT C/points/vectors", {"points": [{"id": 1, "vector": {}}]}, "must specify vectors"),
        ("POST C/points/vectors/delete", {"points": [1], "vector": []}, "vector must have at"),
        ("POST C/points/count", {"filter": {"must": {"slice": {"total": 2, "index": 2}}}}, "less"),
        ("PUT C/index", index("integer", lookup=False, range=False), "'lookup' and 'range'"),
        ("PATCH C", {"optimizers_config": {"deleted_threshold": 2}}, "deleted_threshold must be"),
        ("PUT C/vectors/" + "v" * 201, {"sparse": {}}, "over 200 characters"),
        ("POST C/points/count?timeout=0", {}, "timeout: value 0 invalid"),
        ("GET /collections/a%09b/exists", None, "is not a collection's name"),
    ],
)
def test_a_value_that_makes_no_sense_gets_422(http, route, body, cause):
    status, message = refused(http, route, body)
    assert (status, message[:16], cause in message) == (422, "Validation error", True), message


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ({"key": "at", "geo_radius": {"radius": 1}}, "must_not[0].geo_radius.center is required"),
        ({"key": "at", "geo_radius": {"radius": 1, "center": {"lat": 91, "lon": 0}}}, "-90 to 90"),
        ({"key": "at", "geo_polygon": {"exterior": {"points": RING[:-1]}}}, "at least 4 points"),
        ({"slice": {"total": 0, "index": 0}}, "needs a total from 1"),
        ({"key": "a", "match": {"value": 0.5}}, "value must be a string or an integer"),
        ({"key": "a", "match": {"value": None}}, "match must have exactly one field"),
        ({"key": "a", "match": {"regex": "."}}, "unknown field 'regex'"),
        ({"key": "a"}, "together with a test"),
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
        (
            "POST C/points/payload",
            {"payload": {"a": 2}, "points": [1, 7]},
            404,
            "No point with id 7",
        ),
        ("POST C/points/payload/clear", {"points": [1], "filter": {}}, 400, "exactly one of"),
        ("POST C/points/delete", {}, 400, "exactly one of 'points' and 'filter'"),
        ("GET C/points/7", None, 404, "Not found: No point with id 7 found"),
        ("POST C/points/count?exact=1", {}, 400, "unknown option 'exact'"),
        ("POST /collections/nowhere/points/count", {}, 404, "`nowhere` doesn't exist"),
        ("PUT /collections/a%20b", {"vectors": DENSE}, 400, "name may hold only"),
        ("PATCH C", {"vectors": {"v": {}}}, 400, "Not existing vector name error: v"),
        ("PATCH C", {"sparse_vectors": {"s": {}}}, 400, "Not existing vector name error: s"),
        ("PUT C/index", index("number"), 400, "type must be 'keyword'"),
        ("PUT C/index", index("text", tokenizer="ngram"), 400, "tokenizer must be 'word'"),
        ("PUT C/index", index("text", stopwords="klingon"), 400, "no list of stop words for"),
        ("PUT C/index", index("text", stemmer={"type": "snowball"}), 400, "must have 'language'"),
        ("PUT C/index", index("text", min_token_len=3, max_token_len=2), 400, "not be more than"),
        ("PUT C/index", index("keyword", nested="b"), 400, "outside the list"),
        ("PUT C/vectors/v", {}, 400, "exactly one of 'dense' and 'sparse'"),
        ("POST C/points/vectors/delete", {"points": [1], "vector": ["", "v"]}, 400, "error: v"),
        ("POST C/points/vectors/delete", {"points": [1, 7], "vector": [""]}, 404, "with id 7"),
        ("POST C/points/batch", {"operations": [{}]}, 400, "exactly one of upsert, delete"),
        (f"POST /collections/{'n' * 128}/shards", {}, 404, "{name}/shards"),
        ("GET /cluster", None, 404, "does not support GET '/cluster'"),
        ("GET C/shards/0/snapshots", None, 404, "does not support GET"),
        ("POST /qdrant.Points/Query", None, 404, "does not support gRPC"),
    ],
)
def test_other_refusals(http, route, body, expected, cause):
    status, message = refused(http, route, body)
    assert (status, cause in message) == (expected, True), message


FILTER = {
    "must": [{"key": "a[].b", "match": {"any": [1]}}, {"key": "a", "range": {"gt": 1}}],
    "should": [{"has_id": [1]}, {"is_empty": {"key": "a"}}, {"key": "a", "match": {"text": "x"}}],
    "min_should": {
        "min_count": 1,
        "conditions": [
            {"key": "at", "geo_polygon": {"exterior": {"points": RING}}},
            {"key": "at", "geo_radius": {"center": RING[0], "radius": 5}},
            {"slice": {"total": 2, "index": 1}},
            {"has_vector": ""},
        ],
    },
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
    ("PUT", "/index", index("text", stopwords={"languages": ["english"]}, scoring=True)),
    ("PUT", "", {"vectors": {"v": DENSE}, "sparse_vectors": {"s": {}}, "metadata": {"a": 1}}),
    ("PATCH", "", {"vectors": {"": {"hnsw_config": {"m": 1}}}, "metadata": {"a": None}}),
    ("PUT", "/vectors/s", {"sparse": {"modifier": "idf", "datatype": "uint8"}}),
    ("PUT", "/points/vectors", {"points": [{"id": 1, "vector": {"s": SPARSE}}]}),
    (
        "POST",
        "/points/batch",
        {"operations": [{"delete_vectors": {"filter": {}, "vector": ["s"]}}]},
    ),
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
        expected = 409 if (method, route) == ("PUT", "") else 200
        assert http.request(method, path + route, json=body).status_code == expected
    for method, route, body in WELL_FORMED * 60:
        sent = json.dumps(spoilt(body, rng))
        response = http.request(method, path + route, content=sent)
        assert response.status_code in (200, 400, 404, 409, 422), (route, sent, response.text)
