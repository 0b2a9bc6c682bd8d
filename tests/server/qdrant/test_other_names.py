"""The second names that Qdrant's server takes for some fields, and that its schema leaves out."""

import pytest

DOT = {"size": 2, "distance": "Dot"}
SCALAR = {"scalar": {"type": "int8"}}
SIZES = {"max_segment_size": 5, "memmap_threshold": 6, "indexing_threshold": 7}
GRAPH = {"hnsw_config": {"full_scan_threshold_kb": 77}}
TUNING = GRAPH | {"quantization": SCALAR}
OPTIMIZER = {"optimizer_config": {f"{name}_kb": size for name, size in SIZES.items()}}


@pytest.fixture
def call(http, name):
    def call(method, path="", **body):
        answer = http.request(method, f"/collections/{name}{path}", json=body or None)
        assert answer.is_success, answer.text
        return answer.json()["result"]

    return call


@pytest.mark.parametrize("later", [False, True])
def test_settings_are_shown_under_their_first_names(call, later):
    if later:
        call("PUT", vectors={"v": DOT})
        call("PATCH", vectors={"v": TUNING}, **TUNING, **OPTIMIZER)
    else:
        call("PUT", vectors={"v": DOT | TUNING}, **TUNING, **OPTIMIZER)
    config = call("GET")["config"]
    assert config["optimizer_config"].items() >= SIZES.items()
    for settings in (config, config["params"]["vectors"]["v"]):
        assert settings["quantization_config"] == SCALAR
        assert settings["hnsw_config"]["full_scan_threshold"] == 77


def test_a_point_may_call_its_vector_vectors(call):
    call("PUT", vectors={"a": DOT, "b": DOT})
    call("PUT", "/points", points=[{"id": 1, "vectors": {"a": [1, 2]}}])
    call("PUT", "/points/vectors", points=[{"id": 1, "vectors": {"b": [3, 4]}}])
    assert call("GET", "/points/1")["vector"] == {"a": [1, 2], "b": [3, 4]}
    call("POST", "/points/vectors/delete", points=[1], vectors=["a"])
    [point] = call("POST", "/points", ids=[1], with_vectors=True)
    assert point["vector"] == {"b": [3, 4]}


@pytest.mark.parametrize(
    ("route", "sought"), [("search", "vector"), ("recommend", "positive"), ("discover", "target")]
)
def test_the_older_routes_may_call_their_limit_top(call, route, sought):
    call("PUT", vectors=DOT)
    call("PUT", "/points", batch={"ids": [1, 2, 3], "vectors": [[1, 0], [2, 0], [3, 0]]})
    body = {sought: [[1, 0]] if route == "recommend" else [1, 0], "top": 2}
    hits = call("POST", f"/points/{route}", **body)
    assert [hit["id"] for hit in hits] == [3, 2]
    assert call("POST", f"/points/{route}/batch", searches=[body]) == [hits]


def test_a_field_under_both_its_names_is_refused(call, http, name):
    call("PUT", vectors=DOT)
    points = [{"id": 1, "vector": [1, 2], "vectors": [3, 4]}]
    answer = http.put(f"/collections/{name}/points", json={"points": points})
    assert (answer.status_code, "'vectors'" in answer.text) == (400, True)


def test_an_index_may_call_its_schema_field_type(call):
    call("PUT")
    call("PUT", "/index", field_name="f", field_type="keyword")
    assert call("GET")["payload_schema"]["f"]["data_type"] == "keyword"


def test_a_language_may_be_given_by_qdrants_code(call):
    call("PUT")
    stemmed = "ar hy da nl en fi fr de el hu it no pt ro ru es sv ta tr"
    stopped = "ar eu ca zh da nl en fi fr de el hu id it jp no pt ro ru sl es sv tr"
    choices = [{"stemmer": {"type": "snowball", "language": code}} for code in stemmed.split()]
    for choice in (*choices, *({"stopwords": code} for code in stopped.split())):
        call("PUT", "/index", field_name="f", field_schema={"type": "text", **choice})
