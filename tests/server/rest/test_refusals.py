"""Bad input gets the contract's error, naming the cause, and changes nothing."""

import json

import pytest

from tests.rest import clustered, packed, refusal

GOOD = {"id": "new", "vector": [1, 2, 3]}
NAN, INFINITY = float("nan"), float("inf")


def nested(depth):
    return json.loads('{"a":' * depth + "1" + "}" * depth)


@pytest.fixture(scope="module")
def docs(api):
    collection = api.create(3, "cosine", name="refusals")
    collection.put(clustered(5, 3))
    return collection


@pytest.fixture(autouse=True)
def unchanged(docs):
    yield
    info = docs.info()
    assert (info["count"], info["version"], info["index"]["asked"]) == (5, 1, {})


@pytest.mark.parametrize(
    ("fields", "code", "message"),
    [
        ({"vector": [1, 2]}, "dimension_mismatch", ".vector has 2 values; 'refusals' takes 3"),
        ({"vector": []}, "dimension_mismatch", ".vector has 0 values"),
        ({"vector": packed([1, 2, 3, 4])}, "dimension_mismatch", ".vector has 4 values"),
        ({"vector": [0, 0, 0]}, "invalid_vector", ".vector is zero"),
        ({"vector": [1e-60, 0, 0]}, "invalid_vector", ".vector is zero"),
        ({"vector": [1, NAN, 3]}, "invalid_vector", ".vector holds NaN"),
        ({"vector": [1, INFINITY, 3]}, "invalid_vector", ".vector holds infinity"),
        ({"vector": packed([1, NAN, 3])}, "invalid_vector", ".vector holds NaN"),
        ({"vector": [1, 1e39, 3]}, "invalid_vector", ".vector has a value past the range"),
        ({"vector": [1, 10**400, 3]}, "invalid_vector", ".vector "),
        ({"vector": [1, True, 3]}, "invalid_vector", ".vector must be a list of numbers"),
        ({"vector": [1, "2", 3]}, "invalid_vector", ".vector must be a list of numbers"),
        ({"vector": [[1, 2, 3]]}, "invalid_vector", ".vector must be a list of numbers"),
        ({"vector": "1, 2, 3"}, "invalid_vector", ".vector is a string, but not valid base64"),
        ({"vector": "éééé"}, "invalid_vector", ".vector is a string, but not valid base64"),
        ({"vector": "AAAA"}, "invalid_vector", ".vector decodes to 3 bytes"),
        ({"id": ""}, "invalid_id", ".id has 0 bytes"),
        ({"id": "é" * 257}, "invalid_id", ".id has 514 bytes"),
        ({"id": 1.5}, "invalid_id", ".id must be a string or an integer"),
        ({"id": True}, "invalid_id", ".id must be a string or an integer"),
        ({"metadata": [1]}, "invalid_metadata", ".metadata must be an object"),
        ({"metadata": {"a": [NAN]}}, "invalid_metadata", ".metadata holds NaN"),
        ({"metadata": nested(33)}, "invalid_metadata", ".metadata is nested more than 32 deep"),
        ({"metadata": {"a": "x" * 2**20}}, "limit_exceeded", ".metadata has 1,048,584 bytes"),
        ({"payload": {}}, "unknown_field", " has the unknown field 'payload'"),
    ],
)
def test_a_bad_point_refuses_its_whole_batch(docs, fields, code, message):
    status, got_code, got = refusal(docs.send("insert", points=[GOOD, GOOD | fields, GOOD]))
    assert (status, got_code) == (422, code)
    assert got.startswith("points[1]" + message)


@pytest.mark.parametrize(
    ("route", "body", "status", "code", "message"),
    [
        ("insert", {}, 422, "invalid_request", "points is required"),
        ("insert", {"point": []}, 422, "unknown_field", "the body has the unknown field 'point'"),
        ("insert", {"points": [{"id": 1}]}, 422, "invalid_request", "points[0].vector is required"),
        ("insert", {"points": [GOOD] * 10_001}, 422, "limit_exceeded", "more than 10,000"),
        ("delete", {}, 422, "invalid_request", "exactly one of 'ids' and 'filter'"),
        ("delete", {"ids": [0], "filter": {}}, 422, "invalid_request", "exactly one of"),
        ("delete", {"ids": [0, None]}, 422, "invalid_id", "ids[1] must be a string"),
        ("delete", {"filter": {"a": {"$nee": 1}}}, 422, "invalid_filter", "operator '$nee'"),
        ("metadata", {"ids": [0]}, 422, "invalid_request", "must have 'replace', or else"),
        ("metadata", {"ids": [0], "replace": None}, 422, "invalid_request", "must have 'replace'"),
        ("metadata", {"ids": [0], "replace": {}, "set": {}}, 422, "invalid_request", "or else"),
        ("metadata", {"set": {}}, 422, "invalid_request", "exactly one of 'ids' and 'filter'"),
        ("metadata", {"ids": [0], "set": {"a": NAN}}, 422, "invalid_metadata", "set holds NaN"),
        ("count", {"min_version": 2}, 409, "version_not_reached", "is at 1"),
        ("get", {"ids": [0] * 10_001}, 422, "limit_exceeded", "ids has more than 10,000"),
        ("scroll", {"limit": 0}, 422, "invalid_request", "limit must be greater than or equal"),
        ("query", {"k": 1}, 422, "invalid_request", "exactly one of 'vector' and 'id'"),
        ("query", {"vector": ""}, 422, "dimension_mismatch", "vector has 0 values"),
        ("query", {"vector": [0, 0, 0]}, 422, "invalid_vector", "vector is zero"),
        ("query", {"id": "nobody"}, 404, "point_not_found", "has no point 'nobody'"),
        ("query", {"id": 0, "top_k": 1}, 422, "unknown_field", "'top_k'"),
        ("query", {"id": 0, "k": 10_001}, 422, "invalid_request", "k must be less than or equal"),
        ("query", {"id": 0, "k": "3"}, 422, "invalid_request", "k must be a valid integer"),
        ("query", {"id": 0, "recall": 95}, 422, "invalid_request", "recall must be less than"),
        ("query", {"id": 0, "max_distance": NAN}, 422, "invalid_request", "must be a finite"),
        ("query", {"id": 0, "include": ["all"]}, 422, "invalid_request", "include[0] must be"),
        ("query", {"id": 0, "min_version": 2}, 409, "version_not_reached", "is at 1"),
        ("query/batch", {"vectors": [[1, 2, 3], [1]]}, 422, "dimension_mismatch", "vectors[1] has"),
        ("near", {"vector": [1, 2, 3], "radius": -1}, 422, "invalid_request", "radius must be"),
        ("evaluate", {"vectors": []}, 422, "invalid_request", "vectors must have at least 1"),
        ("rebuild", {"index": {"tables": 0}}, 422, "invalid_settings", "tables must be"),
        ("rebuild", {"index": {"L": 4}}, 422, "unknown_field", "index has the unknown field 'L'"),
        ("rebuild", {"index": {"width": 2}}, 422, "invalid_settings", "width belongs to"),
        ("rebuild?wait=true", {}, 422, "unknown_field", "in the body, not the URL"),
        ("search", {}, 404, "not_found", "there is no route"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_names_its_cause(docs, route, body, status, code, message):
    got_status, got_code, got = refusal(docs.send(route, **body))
    assert (got_status, got_code) == (status, code)
    assert message in got


@pytest.mark.parametrize("route", ["insert", "query"])
@pytest.mark.parametrize(
    ("content", "status", "message"),
    [
        (b'{"points": [', 400, "line 1 column 12"),
        (b"{'id': 1}", 400, "not valid JSON"),
        (b'{"id": "\xff"}', 400, "not valid JSON"),
        (b'{"id": "\\ud800"}', 400, "not valid JSON"),
        (b'{"id": 1} {}', 400, "trailing characters"),
        (b"[]", 422, "the body must be an object"),
        (b"[" * 100_000, 422, "nested more than 32 deep"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_broken_json_is_refused(api, docs, route, content, status, message):
    got_status, _, got = refusal(api.post(f"{docs.path}/{route}", content=content))
    assert got_status == status
    assert message in got


@pytest.mark.parametrize(
    ("fields", "status", "message"),
    [
        ({"name": "refusals"}, 409, "the collection 'refusals' already exists"),
        ({"name": "a/b"}, 422, "name may hold only letters"),
        ({"name": "a\n"}, 422, "name may hold only letters"),
        ({"name": ".."}, 422, "name cannot be"),
        ({"name": "n" * 129}, 422, "name must have at most 128"),
        ({"dim": 16_385}, 422, "dim must be less than or equal to 16384"),
        ({"metric": "hamming"}, 422, "metric must be 'cosine', 'l2', 'dot' or 'l1'"),
        ({"metric": "l1", "index": {"family": "hyperplane"}}, 422, "use p-stable"),
    ],
)
def test_a_bad_collection_is_not_made(api, fields, status, message):
    response = api.post("/v1/collections", json={"name": "never", "dim": 3} | fields)
    got_status, _, got = refusal(response)
    assert got_status == status
    assert message in got
    assert api.get("/v1/collections/never").status_code == 404


@pytest.mark.parametrize("name", ["missing", "REFUSALS", "a%00b", "%ff", "n" * 5000])
def test_an_unknown_collection_is_404(api, name):
    path = f"/v1/collections/{name}"
    for response in (
        api.get(path),
        api.delete(path),
        api.post(f"{path}/query", json={"id": 1}),
        api.post(f"{path}/insert", json={"points": [GOOD]}),
    ):
        assert refusal(response)[:2] == (404, "collection_not_found")


def test_a_wrong_method_is_405(api, docs):
    assert refusal(api.get(f"{docs.path}/query"))[:2] == (405, "method_not_allowed")


def test_a_radius_is_refused_under_dot(api):
    products = api.create(2, "dot")
    assert "'dot'" in refusal(products.send("near", vector=[1, 2], radius=1))[2]
    assert "'dot'" in refusal(products.send("duplicates", radius=1))[2]


def test_an_answer_that_could_not_be_held_is_refused(api):
    wide = api.create(1)
    wide.put([[i] for i in range(1100)], metadata=[{"text": "x" * 2000}] * 1100)
    for k in (1100, 100):  # too many hits; too many bytes
        response = wide.send("query/batch", vectors=[[0]] * 10_000, k=k)
        assert refusal(response)[:2] == (413, "answer_too_large")
