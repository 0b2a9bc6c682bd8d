"""Vectors that are stored as float16 or uint8, through both APIs."""

import numpy as np
import pytest

from tests.reference import distances
from tests.rest import NAMES, Remote, clustered, packed, refusal

DIM = 24
VECTORS, QUERIES = clustered(600, DIM), clustered(4, DIM, seed=1)
HALVES = VECTORS.astype(np.float16).astype(np.float32)
HALF = {"dim": 2, "dtype": "float16"}


def given(dtype):
    """What is sent, and what is then stored."""
    if dtype == "float16":
        return VECTORS, HALVES
    return (np.clip(128 + 30 * VECTORS, 0, 255).round(),) * 2


def qdrant(api, method, path, **body):
    return api.request(method, f"/collections/{path}", json=body)


@pytest.mark.parametrize("metric", ["cosine", "l2", "dot", "l1"])
@pytest.mark.parametrize("dtype", ["float16", "uint8"])
def test_distances_are_exact_for_the_stored_values_which_are_read_back(api, metric, dtype):
    sent, kept = given(dtype)
    about = {"dim": DIM, "metric": metric, "dtype": dtype}
    docs = api.create(DIM, metric, dtype=dtype, vectors={"named": about})
    points = [
        {"id": f"{i:03}", "vector": packed(v), "vectors": {"named": v.tolist()}}
        for i, v in enumerate(sent)
    ]
    docs.call("insert", points=points)
    read = [*docs.scrolled(include=["vector", "vectors"])]
    assert [p["vector"] for p in read] == [p["vectors"]["named"] for p in read] == kept.tolist()
    for query, using in zip(QUERIES, [None, "named"] * 2, strict=True):
        exact = distances(kept, query, metric)
        hits = docs.call("query", vector=packed(query), using=using, recall=1)["hits"]
        assert [int(hit["id"]) for hit in hits] == np.argsort(exact, kind="stable")[:10].tolist()
        assert [hit["distance"] for hit in hits] == pytest.approx(np.sort(exact)[:10], rel=1e-6)
    [hit] = docs.call("query", id="007", k=1, recall=1)["hits"]
    assert hit["distance"] == pytest.approx(np.delete(distances(kept, kept[7], metric), 7).min())
    info = docs.info()
    assert (info["dtype"], info["vectors"]["named"]["dtype"]) == (dtype, dtype)


def test_every_read_answers_as_it_does_for_the_same_values_in_float32(api):
    narrow, wide = api.create(DIM, dtype="float16"), api.create(DIM)
    metadata = [{"y": float(v[0] - v[1])} for v in HALVES]
    for docs, vectors in (narrow, VECTORS), (wide, HALVES):
        docs.put(vectors, metadata=metadata)
        docs.call("delete", ids=[str(i) for i in range(0, 600, 7)])
        docs.call("rebuild", wait=True)
    query = QUERIES[0].tolist()
    for body in [
        {"like": ["1", "2"], "unlike": ["3"], "recall": 1},
        {"direction": query},
        {"vector": query, "diversity": 0.5, "recall": 1},
        {"vector": query, "recall": 1, "rescore": {"vector": QUERIES[1].tolist()}},
    ]:
        found, expected = (docs.call("query", **body)["hits"] for docs in (narrow, wide))
        assert [hit["id"] for hit in found] == [hit["id"] for hit in expected]
    found, expected = (docs.call("duplicates", radius=2, recall=1) for docs in (narrow, wide))
    assert [(p["a"], p["b"]) for p in found["pairs"]] == [
        (p["a"], p["b"]) for p in expected["pairs"]
    ]
    assert found["pairs"]
    found, expected = (docs.call("fit", field="y")["vector"] for docs in (narrow, wide))
    assert found == pytest.approx(expected, abs=1e-5)
    assert narrow.call("near", vector=HALVES[1].tolist(), radius=0.01)["hit"]["distance"] == 0
    assert narrow.send("evaluate").is_success
    assert narrow.info()["index"]["memory_bytes"] < wide.info()["index"]["memory_bytes"]


def test_a_multi_vector_is_ranked_by_its_stored_values(api):
    docs = api.create(
        0, vectors={"m": {"kind": "multi", "dim": DIM, "metric": "dot", "dtype": "float16"}}
    )
    sent, kept = VECTORS.reshape(-1, 3, DIM), HALVES.reshape(-1, 3, DIM)
    points = [{"id": f"{i:03}", "vectors": {"m": each.tolist()}} for i, each in enumerate(sent)]
    docs.call("insert", points=points)
    assert [p["vectors"]["m"] for p in docs.scrolled(include=["vectors"])] == kept.tolist()
    scores = (kept.astype(np.float64) @ QUERIES.T).max(axis=1).sum(axis=1)
    hits = docs.call("query", vector=QUERIES.tolist(), using="m")["hits"]
    assert [hit["score"] for hit in hits] == pytest.approx(np.sort(scores)[::-1][:10], rel=1e-8)
    assert docs.info()["vectors"]["m"]["memory_bytes"] < 0.6 * VECTORS.nbytes


@pytest.mark.parametrize("route", ["insert", "vectors"])
@pytest.mark.parametrize(
    ("bad", "reason"), [([1, 65520], "too large for float16"), ([1e-9, 0], "once rounded")]
)
@pytest.mark.parametrize(
    ("name", "place"),
    [(None, "points[1].vector "), ("d", "points[1].vectors"), ("m", "points[1].vectors")],
)
def test_a_value_that_does_not_fit_is_refused_with_its_place(api, route, bad, reason, name, place):
    docs = api.create(
        2, "cosine", dtype="float16", vectors={"d": HALF, "m": HALF | {"kind": "multi"}}
    )
    docs.put([[1, 2], [3, 4]])
    points = [
        {"id": id, **({"vectors": {name: value}} if name else {"vector": value})}
        for id, value in enumerate([[65504, -65519], bad])
    ]
    status, code, message = refusal(docs.send(route, points=points))
    assert (status, code, docs.info()["version"]) == (422, "invalid_vector", 1)
    assert message.startswith(place)
    assert reason in message
    assert docs.call(route, points=points[:1])["count"] == 1
    assert len(docs.nearest(bad)) > 0  # a query is not stored, and so need not fit


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"dim": 2, "dtype": "float64"}, "dtype must be 'float32'"),
        ({"vectors": {"a": {"dim": 2}}, "dtype": "float16"}, "has 'dtype' but no 'dim'"),
        ({"vectors": {"a": {"kind": "sparse", "dtype": "float16"}}}, "takes no 'dtype'"),
    ],
)
def test_a_dtype_that_means_nothing_is_refused(api, body, words):
    status, _, message = refusal(api.post("/v1/collections", json={"name": next(NAMES), **body}))
    assert (status, words in message) == (422, True), message


def test_a_name_is_added_again_only_with_its_own_dtype(api):
    docs = api.create(2)
    asked = [("h", HALF), ("h", HALF), ("h", {"dim": 2}), ("f", {"dim": 2})]
    asked += [("f", HALF | {"dtype": "float32"}), ("f", HALF)]
    statuses = [api.put(f"{docs.path}/vectors/{n}", json=about).status_code for n, about in asked]
    assert statuses == [200, 200, 409, 200, 200, 409]
    assert (docs.info()["dtype"], docs.info()["vectors"]["f"]["dtype"]) == ("float32", "float32")
    shown = qdrant(api, "GET", docs.name).json()["result"]["config"]["params"]["vectors"]
    assert [shown[name].get("datatype") for name in ("", "h", "f")] == [None, "float16", None]


@pytest.mark.parametrize(
    ("datatype", "dtype", "kept"),
    [
        ("float16", "float16", [0.0999755859375, 300]),
        ("uint8", "uint8", [0, 255]),
        ("turbo4", "float32", [float(np.float32(0.1)), 300]),
    ],
)
@pytest.mark.parametrize("names", [[""], ["a"], ["a", "b"]])
def test_qdrants_datatype_is_the_dtype(api, datatype, dtype, kept, names):
    docs, params = Remote(api, next(NAMES)), {"size": 2, "distance": "Dot", "datatype": datatype}
    vectors = params if names == [""] else dict.fromkeys(names, params)
    qdrant(api, "PUT", docs.name, vectors=vectors).raise_for_status()
    vector = dict.fromkeys(names, (0.1, 300))
    operations = [
        {"upsert": {"points": [{"id": 1, "vector": vector}, {"id": 2, "vector": {}}]}},
        {"update_vectors": {"points": [{"id": 2, "vector": vector}]}},
    ]
    qdrant(api, "POST", f"{docs.name}/points/batch", operations=operations).raise_for_status()
    info, points = docs.info(), [*docs.scrolled(include=["vector", "vectors"])]
    if len(names) == 2:
        info, points = info["vectors"]["b"], [{"vector": p["vectors"]["b"]} for p in points]
    assert (info["dtype"], [p["vector"] for p in points]) == (dtype, [kept] * 2)


def test_qdrants_cosine_takes_zero_but_no_vector_that_would_become_zero(api):
    name, params = next(NAMES), {"size": 2, "distance": "Cosine", "datatype": "float16"}
    qdrant(api, "PUT", name, vectors=params).raise_for_status()
    points = [{"id": id, "vector": v} for id, v in enumerate([[0, 0], [3, 4], [1e-9, 0]])]
    refused = qdrant(api, "PUT", f"{name}/points", points=points).json()["status"]["error"]
    assert "points[2].vector is zero once rounded to float16" in refused
    qdrant(api, "PUT", f"{name}/points", points=points[:2]).raise_for_status()
    found = qdrant(api, "POST", f"{name}/points/query", query=[3, 4]).json()["result"]["points"]
    assert [p["score"] for p in found] == pytest.approx([1, 0])
