"""`orthoplex export`, and ingesting what it wrote."""

import json
from pathlib import Path

import httpx
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from orthoplex.cli import export

IDS = ["007", "7", " padded ", "9007199254740993", "1.0", "9.1E+15", "é\x00\n", "\ufeffa", "NaN"]
METADATA = [
    {},
    {"metadata": {"id": 1}, "vector": [1, 2], "id": "other"},
    {"big": 10**30 + 1, "odd": 2**53 + 1, "float": 0.1 + 0.2, "whole": 1.0, "zero": -0.0},
    {"null": None, "empty": "", "list": [], "deep": {"a": [{"b": None}]}},
    {"text": "NUL \x00, \u2028, \r\n and 🙂", "": "no name", "007": "007"},
]


def awkward_vectors():
    """Every kind of finite float32, by drawing its bits."""
    bits = np.random.default_rng(2).integers(0, 2**32, (300, 40), dtype=np.uint32)
    bits[0, :6] = [0x80000000, 1, 0x7F7FFFFF, 0x15AE43FD, 0x95AE43FD, 0x15AE43FE]
    bits[1] = 0
    vectors = bits.view(np.float32)
    vectors[~np.isfinite(vectors)] = 1
    return vectors


def exactly(points):
    return {p.id: (p.vector.tobytes(), json.dumps(p.metadata)) for p in points}


@pytest.mark.parametrize("file", ["a.jsonl", "a.jsonl.gz", "a.parquet"])
def test_export_and_ingest_round_trip_bit_for_bit(orthoplex, client, name, monkeypatch, file):
    vectors = awkward_vectors()
    ids = IDS + [f"p{row}" for row in range(len(vectors) - len(IDS))]
    metadata = METADATA * (len(vectors) // len(METADATA))
    client.create_collection(name, 40, "l2")
    client.insert(name, ids, vectors, metadata)
    monkeypatch.setattr(export, "MAX_ITEMS", 64)  # several pages

    assert orthoplex("export", file, "--collection", name, "--json").json["written"] == len(ids)
    assert orthoplex("ingest", file, "--collection", f"{name}.copy").status == 0

    assert client.get_collection(f"{name}.copy").metric == "l2"
    sent = zip(ids, vectors, metadata, strict=True)
    expected = {id: (vector.tobytes(), json.dumps(extra)) for id, vector, extra in sent}
    assert exactly(client.points(f"{name}.copy")) == expected


DENSE = {"size": 2, "distance": "Euclid"}
MULTI = DENSE | {"multivector_config": {"comparator": "max_sim"}}
# How Qdrant's API makes a collection, and the vectors of its points.
SHAPES = {
    "plain": ({"vectors": DENSE | {"distance": "Cosine"}}, [[1, 0]]),
    "l2": ({"vectors": DENSE}, [[1, 2]]),
    "one name": ({"vectors": {"image": DENSE}}, [{"image": [1, 2]}]),
    "one name, which a point lacks": ({"vectors": {"size": DENSE}}, [{}, {"size": [1, 2]}]),
    "no name, and a point that lacks it": ({"vectors": DENSE}, [{}, [1, 2]]),
    "multi with no name": ({"vectors": MULTI}, [[[1, 2], [3, 4]]]),
    "one name and sparse": (
        {"vectors": {"image": DENSE}, "sparse_vectors": {"words": {"modifier": "idf"}}},
        [{"image": [1, 2]}],
    ),
    "settings": (
        {
            "vectors": {"image": DENSE | {"on_disk": True}, "": DENSE | {"hnsw_config": {"m": 4}}},
            "sparse_vectors": {"words": {"index": {"on_disk": True}}},
            "metadata": {"owner": "me"},
            "optimizers_config": {"indexing_threshold": 0},
            "quantization_config": {"scalar": {"type": "int8"}},
            "on_disk_payload": False,
            "strict_mode_config": {"enabled": False, "max_query_limit": 1},
        },
        [{"image": [1, 2]}],
    ),
    "none": ({"vectors": {}}, [{}]),
}


@pytest.mark.parametrize(
    ("file", "by_folder"), [("a.jsonl", False), ("a.parquet", False), ("a.jsonl", True)]
)
@pytest.mark.parametrize("is_empty", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_copy_is_the_same_in_both_apis(
    orthoplex, client, server, name, shape, is_empty, file, by_folder
):
    """With `by_folder`, the copy is made from a copy that no server had."""

    def qdrant(method, path, **body):
        answer = httpx.request(method, f"{server.url}/collections/{path}", json=body or None)
        assert answer.status_code == 200, answer.text
        return answer.json()["result"]

    def seen(name):
        info, ours = qdrant("GET", name), client.get_collection(name)
        points = qdrant("POST", f"{name}/points/scroll", with_vector=True)["points"]
        named = {vector: about.settings for vector, about in ours.vectors.items()}
        settings = ours.dim, ours.metric, named, ours.text, ours.expiry
        return info["config"], info["payload_schema"], points, settings

    config, vectors = SHAPES[shape]
    qdrant("PUT", name, **config)
    if shape != "plain":
        text = {"type": "text", "tokenizer": "prefix", "min_token_len": 2}
        qdrant("PUT", f"{name}/index", field_name="title", field_schema=text)
        client.set_text(name, "body", language="de", stopwords=True)
        client.set_expiry(name, "until", 60)
    if not is_empty:
        points = [{"id": n, "vector": v, "payload": {"title": "a"}} for n, v in enumerate(vectors)]
        qdrant("PUT", f"{name}/points", points=points)

    assert orthoplex("export", file, "--collection", name).err == ""
    if by_folder:
        folder = ("--collection", "between", "--data-dir", "db")
        assert orthoplex("ingest", file, *folder).status == 0
        Path(file).unlink()
        assert orthoplex("export", file, *folder).err == ""
    done = orthoplex("ingest", file, "--collection", f"{name}.copy", '--index={"tables": 3}')
    assert done.status == 0, done.err
    assert seen(f"{name}.copy") == seen(name)


STRICT = {"enabled": True, "upsert_max_batchsize": 1, "max_points_count": 2, "write_rate_limit": 1}


def strict_mode(server, name):
    found = httpx.get(f"{server.url}/collections/{name}").json()
    return found["result"]["config"].get("strict_mode_config")


@pytest.fixture
def exported(orthoplex, server, client, name):
    """The file of a collection whose strict mode would refuse its own points."""
    client.create_collection(name, 1, "l2", index={"tables": 5})
    client.insert(name, [*"abcd"], [[1], [2], [3], [4]])
    client.set_expiry(name, "until")
    body = {"strict_mode_config": STRICT}
    httpx.patch(f"{server.url}/collections/{name}", json=body).raise_for_status()
    assert orthoplex("export", "a.jsonl", "--collection", name).status == 0
    return "a.jsonl"


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_copy_has_the_index_settings_expiry_and_strict_mode(
    orthoplex, server, client, name, exported, monkeypatch, is_interrupted
):
    def interrupt(*_):
        raise KeyboardInterrupt

    command = "ingest", exported, "--collection", f"{name}.copy"
    if is_interrupted:
        with monkeypatch.context() as patched:
            patched.setattr("orthoplex.ingest.loading.load.enable_strict_mode", interrupt)
            assert orthoplex(*command).status == 130
    assert orthoplex(*command).status == 0
    copy = client.get_collection(f"{name}.copy")
    assert (copy.count, copy.index.asked, copy.expiry["field"]) == (4, {"tables": 5}, "until")
    assert strict_mode(server, copy.name) == STRICT


def test_a_collection_that_exists_gets_no_expiry_or_strict_mode(
    orthoplex, server, client, name, exported
):
    client.create_collection(own := f"{name}.own", 1, "l2")
    assert (
        "does not get the file's strict" in orthoplex("ingest", exported, "--collection", own).err
    )
    found = client.get_collection(own)
    assert (found.count, found.expiry, strict_mode(server, own)) == (4, None, None)


def test_an_export_of_the_first_release_has_its_metric(ingest, client, name):
    rows = pa.table({"id": ["a"], "vector": [[1.0]]}, metadata={"orthoplex.metric": "l1"})
    pq.write_table(rows, "a.parquet")
    assert ingest("a.parquet").status == 0
    assert client.get_collection(name).metric == "l1"


def test_a_filtered_export_to_standard_output(orthoplex, client, name):
    client.create_collection(name, 1)
    client.insert(name, ["a", "b"], [[0.1], [2]], [{"n": 1}, {"n": 2}])
    done = orthoplex("export", "-", "--collection", name, "--filter", '{"n": 1}')
    assert done.out == '{"id":"a","vector":[0.1],"metadata":{"n":1}}\n'


def test_a_failed_export_leaves_the_earlier_file(orthoplex, client, name):
    client.create_collection(name, 1)
    Path("a.jsonl").write_text("earlier")
    done = orthoplex("export", "a.jsonl", "--collection", name, "--filter", '{"n": {"$no": 1}}')
    assert (done.status, "$no" in done.err) == (1, True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("a.jsonl", "earlier")]


def test_an_unknown_suffix_is_refused(orthoplex, name):
    done = orthoplex("export", "a.csv", "--collection", name)
    assert (done.status, ".jsonl or .parquet" in done.err) == (1, True)
