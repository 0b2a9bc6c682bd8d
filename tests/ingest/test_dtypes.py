"""`ingest --store-as`, and copies of collections that store float16."""

import json
from pathlib import Path

import httpx
import numpy as np
import pytest

from orthoplex.client import ConflictError

VECTORS = np.random.default_rng(0).standard_normal((40, 6)).astype(np.float32)
HALVES = VECTORS.astype(np.float16)


def test_a_file_with_no_ids_finds_its_rounded_rows_again(ingest, client, name):
    np.save("a.npy", VECTORS)
    assert ingest("a.npy", "--store-as", "float16").status == ingest("a.npy").status == 0
    assert (client.get_collection(name).dtype, client.count(name)) == ("float16", 40)
    assert np.array_equal(client.get(name, range(40)).vectors, HALVES)
    assert "stores float16, not float32" in ingest("a.npy", "--store-as", "float32").err


@pytest.mark.parametrize(
    ("dtype", "bad", "fault"),
    [
        ("float16", [1, 7e4], "value 1 of the vector does not fit float16"),
        ("float16", [1e-9, 0], "the vector is zero once rounded to float16"),
        ("uint8", [1, 0.5], "value 1 of the vector does not fit uint8"),
        ("uint8", [256, 1], "value 0 of the vector does not fit uint8"),
    ],
)
def test_a_row_that_does_not_fit_is_a_bad_row(ingest, client, name, dtype, bad, fault):
    rows = [{"id": str(i), "vector": v} for i, v in enumerate([[1, 2], bad, [3, 4]])]
    Path("a.jsonl").write_text("\n".join(map(json.dumps, rows)))
    assert f"line 2: {fault}" in ingest("a.jsonl", "--store-as", dtype).err
    ingest("a.jsonl", "--skip-bad")
    assert [point.id for point in client.points(name)] == ["0", "2"]


@pytest.mark.parametrize("file", ["a.jsonl", "a.parquet"])
@pytest.mark.parametrize("made_by", ["ours", "qdrant"])
def test_a_copy_keeps_each_dtype_and_value(orthoplex, server, client, name, file, made_by):
    if made_by == "ours":
        named = {"h": {"dim": 6, "dtype": "float16"}, "f": {"dim": 6}}
        client.create_collection(name, 6, dtype="float16", vectors=named)
        client.insert(name, range(40), dict.fromkeys(["", "h", "f"], VECTORS))
    else:
        body = {"vectors": {"text": {"size": 6, "distance": "Dot", "datatype": "float16"}}}
        httpx.put(f"{server.url}/collections/{name}", json=body, trust_env=False).raise_for_status()
        client.insert(name, range(40), VECTORS)
    assert orthoplex("export", file, "--collection", name).status == 0
    copy = f"{name}.copy"
    assert orthoplex("ingest", file, "--collection", copy).status == 0
    found, points = client.get_collection(copy), client.get(copy, range(40))
    assert found.dtype == "float16"
    assert np.array_equal(points.vectors, HALVES)
    if made_by == "ours":
        assert [found.vectors[each].dtype for each in "hf"] == ["float16", "float32"]
        assert np.array_equal([p.vectors["f"] for p in points], VECTORS)


def test_a_copy_of_qdrants_uint8_may_be_stored_as_float32(orthoplex, server, client, name):
    body = {"vectors": {"text": {"size": 2, "distance": "Dot", "datatype": "uint8"}}}
    httpx.put(f"{server.url}/collections/{name}", json=body, trust_env=False).raise_for_status()
    client.insert(name, ["1"], [[1, 255]])
    assert orthoplex("export", "a.jsonl", "--collection", name).status == 0
    copy = f"{name}.copy"
    assert orthoplex("ingest", "a.jsonl", "--collection", copy, "--store-as", "float32").status == 0
    assert client.get_collection(copy).dtype == "float32"


def test_a_collection_that_exists_is_refused_if_another_dtype_was_asked_for(client, name):
    half = {"dim": 2, "dtype": "float16"}
    client.create_collection(name, **half, vectors={"h": half, "f": {"dim": 2}})
    client.create_collection(name, 2, vectors={"h": {"dim": 2}}, exist_ok=True)
    with pytest.raises(ConflictError, match="dtype float16"):
        client.create_collection(name, 2, dtype="float32", exist_ok=True)
    with pytest.raises(ConflictError, match="'f' of dtype float32"):
        client.create_collection(name, vectors={"f": half}, exist_ok=True)
    assert client.add_vector(name, "more", **half).vectors["more"].settings["dtype"] == "float16"
