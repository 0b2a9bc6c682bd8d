"""What other systems return and export, and records of any depth."""

import base64
import json
import tracemalloc
from datetime import datetime
from pathlib import Path
from uuid import UUID

import bson
import numpy as np
import pyarrow as pa
import pytest
from bson import json_util
from bson.binary import Binary, BinaryVectorDtype

from orthoplex.ingest.files.json_formats import documents
from orthoplex.ingest.files.table import FileError

from ..samples import (
    BARE,
    IDS,
    METADATA,
    POINTS,
    VECTORS,
    jsonl,
    parquet,
    piped,
    read,
    table,
    write,
)

ROWS = VECTORS.tolist()


def each(make):
    return [make(*point) for point in POINTS]


def packed(vector, dtype="<f4", prefix=b""):
    return base64.b64encode(prefix + np.array(vector, dtype).tobytes()).decode()


def batch_result(id, *vectors):
    data = [{"object": "embedding", "index": n, "embedding": v} for n, v in enumerate(vectors)]
    body = {"object": "list", "data": data, "model": "small", "usage": {"total_tokens": 9}}
    response = {"status_code": 200, "request_id": f"r{id}", "body": body}
    return {"id": f"batch_req_{id}", "custom_id": id, "response": response, "error": None}


def search_answer(hits):
    return {"took": 3, "_shards": {"total": 1}, "hits": {"total": {"value": 6}, "hits": hits}}


def chroma(points):
    ids, vectors, metadata = map(list, zip(*points, strict=True))
    included = ["embeddings", "metadatas", "documents"]
    return {
        "ids": ids,
        "embeddings": vectors,
        "metadatas": metadata,
        "uris": None,
        "included": included,
    }


HITS = each(
    lambda i, v, m: {
        "_index": "i",
        "_id": i,
        "_score": 1.0,
        "_source": m | {"dense": v},
        "sort": [0.5, 7],
    }
)
QDRANT = each(lambda i, v, m: {"id": i, "payload": m, "vector": v})
SCORED = [point | {"version": 3, "score": 0.5} for point in QDRANT]
PINECONE = each(lambda i, v, m: {"id": i, "values": v, "metadata": m})
WEAVIATE = each(
    lambda i, v, m: {
        "class": "Film",
        "creationTimeUnix": 1,
        "id": i,
        "properties": m,
        "vector": v,
        "vectorWeights": None,
    }
)
MILVUS = each(lambda i, v, m: {"id": i, "distance": 0.5, "entity": m | {"id": i, "dense": v}})

# Each is the values in a file, one after another.
EXPORTS = {
    "Elasticsearch: hits": HITS,
    "Elasticsearch: a search": [search_answer(HITS)],
    "Elasticsearch: scrolled pages": [search_answer(part) for part in (HITS[:4], HITS[4:], [])],
    "Elasticsearch: msearch": [{"responses": [search_answer(HITS[:1]), search_answer(HITS[1:])]}],
    "Elasticsearch: mget": [{"docs": [hit | {"found": True} for hit in HITS]}],
    "Elasticsearch: fields": each(
        lambda i, v, m: {"_index": "i", "_id": i, "_source": m, "fields": {"dense": v}}
    ),
    "Elasticsearch: base64": each(
        lambda i, v, m: {"_id": i, "_source": m | {"my_vector": packed(v, ">f4")}}
    ),
    "Elasticsearch: bulk": [
        line for i, v, m in POINTS for line in ({"index": {"_id": i}}, m | {"emb": v})
    ],
    "Qdrant: points": QDRANT,
    "Qdrant: scroll": [{"result": {"points": QDRANT, "next_page_offset": None}, "status": "ok"}],
    "Qdrant: scrolled pages": [{"result": {"points": part}} for part in (QDRANT[:5], QDRANT[5:])],
    "Qdrant: search": [{"result": SCORED, "status": "ok", "time": 0.01}],
    "Qdrant: searches": [{"result": [SCORED[:2], SCORED[2:]], "status": "ok"}],
    "Qdrant: queries": [{"result": [{"points": SCORED[:2]}, {"points": SCORED[2:]}]}],
    "Qdrant: one at a time": [{"result": point, "status": "ok", "time": 0.01} for point in QDRANT],
    "Qdrant: a named vector": [point | {"vector": {"text": point["vector"]}} for point in QDRANT],
    "Qdrant: a batch": [{"batch": {"ids": IDS, "vectors": ROWS, "payloads": METADATA}}],
    "Pinecone: upsert": [{"vectors": PINECONE, "namespace": "n"}],
    "Pinecone: fetch": [
        {"vectors": dict(zip(IDS, PINECONE, strict=True)), "usage": {"readUnits": 1}}
    ],
    "Pinecone: query": [
        {"results": [], "matches": [p | {"score": 0.5} for p in PINECONE], "namespace": ""}
    ],
    "Weaviate: objects": [{"deprecations": [], "objects": WEAVIATE, "totalResults": 6}],
    "Weaviate: a named vector": [
        o | {"vector": None, "vectors": {"default": o["vector"]}} for o in WEAVIATE
    ],
    "Weaviate: GraphQL": [
        {
            "data": {
                "Get": {
                    "Film": each(
                        lambda i, v, m: m | {"_additional": {"id": i, "vector": v, "distance": 0.5}}
                    )
                }
            }
        }
    ],
    "Weaviate: its client": each(
        lambda i, v, m: {
            "uuid": i,
            "metadata": {"score": None},
            "properties": m,
            "references": None,
            "vector": {"default": v},
            "collection": "Film",
        }
    ),
    "Milvus: import": [{"rows": each(lambda i, v, m: {"pk": i, "intro": v, "$meta": m})}],
    "Milvus: query": [
        {"code": 0, "cost": 0, "data": each(lambda i, v, m: {"id": i, "vector": v} | m)}
    ],
    "Milvus: search": [[MILVUS[:3], MILVUS[3:]]],
    "Chroma: get": [chroma(POINTS)],
    "Chroma: pages": [chroma(POINTS[:3]), chroma(POINTS[3:])],
    "Chroma: query": [
        {
            key: [chroma(POINTS[:2])[key], chroma(POINTS[2:])[key]]
            for key in ("ids", "embeddings", "metadatas")
        }
        | {"distances": [[0.1] * 2, [0.2] * 4], "documents": None}
    ],
    "any envelope": [{"query": {"vector": ROWS[0]}, "out": {"results": PINECONE}}],
    "an array of pages": [[{"points": QDRANT[:3]}, {"points": QDRANT[3:]}]],
}
SAVINGS = {
    "a.jsonl": lambda values: jsonl(values).encode(),
    "a.json": lambda values: "\n".join(json.dumps(v, indent=2) for v in values).encode(),
    "windows.txt": lambda values: jsonl(values).replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("file", SAVINGS)
@pytest.mark.parametrize("export", EXPORTS)
def test_each_system_gives_the_same_points(export, file):
    assert read(Path(file), SAVINGS[file](EXPORTS[export])) == POINTS


@pytest.mark.parametrize("chunk", [64, 700, 2500])
@pytest.mark.parametrize("export", EXPORTS)
def test_and_so_it_does_when_it_is_too_large_to_hold(monkeypatch, export, chunk):
    monkeypatch.setattr(documents, "CHUNK", chunk)
    assert read(Path("a.json"), SAVINGS["a.json"](EXPORTS[export])) == POINTS


def test_a_deep_array_is_streamed(monkeypatch):
    monkeypatch.setattr(documents, "CHUNK", 1 << 14)

    def peak(hits):
        file = write(Path("a.json"), json.dumps(search_answer(HITS[:1] * hits)))
        tracemalloc.start()
        with file.open("rb") as raw, piped(raw) as opened:
            assert sum(1 for _ in opened.points) == hits
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4000) < 1.5 * peak(1000)


def test_wrappers_are_removed_in_tables_too():
    texts = list(map(json.dumps, METADATA))
    assert read(Path("a.parquet"), parquet({"id": IDS, "vector": ROWS, "$meta": texts})) == POINTS
    assert read(Path("a.parquet"), parquet({"id": IDS, "vector": ROWS, "payload": texts})) == POINTS
    rows = [["id", "vector", "payload"], *zip(IDS, ROWS, texts, strict=True)]
    assert read(Path("a.csv"), table(rows)) == POINTS
    nested = {"doc": [{"id": id, "out": {"pooled": vector}} for id, vector, _ in BARE]}
    assert read(Path("a.parquet"), parquet(nested)) == BARE


@pytest.mark.parametrize("items", [[], [{"n": 1}, {"n": 2}], [{"span": [1, 2]}] * 2])
def test_a_record_with_a_field_a_dimension_is_not_split_at_its_lists(items):
    records = [{"d0": 0.5, "d1": 1, "d2": 2, "items": items}] * 2
    assert read(Path("a.jsonl"), jsonl(records)) == [
        (id, [0.5, 1, 2], {"items": items}) for id in "01"
    ]


@pytest.mark.parametrize("name", ["a.jsonl", "download"])
def test_a_request_that_is_too_large_to_hold_keeps_its_id(monkeypatch, name):
    monkeypatch.setattr(documents, "CHUNK", 4096)
    points = read(Path(name), jsonl(batch_result(id, *ROWS * 200) for id in "ab"))
    assert [id for id, _, _ in points] == [f"{id}:{n}" for id in "ab" for n in range(1200)]


def test_openai_batch_output():
    failed = {"id": "b", "custom_id": "late", "response": None, "error": {"message": "expired"}}
    results = [failed, batch_result("one", ROWS[0]), batch_result("two", *ROWS[1:3])]
    assert read(Path("a.jsonl"), jsonl(results)) == [
        "line 1: the request 'late' failed: expired",
        ("one", ROWS[0], {}),
        ("two:0", ROWS[1], {}),
        ("two:1", ROWS[2], {}),
    ]
    assert read(Path("a.jsonl"), jsonl(batch_result(i, packed(v)) for i, v, _ in BARE)) == BARE


@pytest.mark.parametrize("dump", [jsonl, json.dumps])
@pytest.mark.parametrize(
    ("vector", "values"),
    [
        ([0.5, 2], [0.5, 2]),
        ([{"$numberDouble": "0.5"}, {"$numberInt": "2"}], [0.5, 2]),
        ({"$binary": {"base64": packed([0.5, 2], prefix=b"\x27\0"), "subType": "09"}}, [0.5, 2]),
        ({"$binary": {"base64": packed([-3, 2], "i1", b"\x03\0"), "subType": "09"}}, [-3, 2]),
        ({"$binary": {"base64": packed([0xA0], "u1", b"\x10\5"), "subType": "09"}}, [1, 0, 1]),
        ({"$binary": packed([0.5, 2]), "$type": "00"}, [0.5, 2]),
    ],
)
def test_mongodb_extended_json(dump, vector, values):
    document = {
        "_id": {"$oid": "65f0a1b2c3d4e5f607182930"},
        "plot_embedding": vector,
        "at": [{"$date": {"$numberLong": "86400500"}}, {"$date": "1970-01-02T00:00:00.500Z"}],
        "shop": {"views": {"$numberLong": "9007199254740993"}, "price": {"$numberDecimal": "2.50"}},
        "owner": {"$binary": {"base64": packed(range(16), "u1"), "subType": "04"}},
        "odd": {"$date": None},
    }
    metadata = {
        "at": ["1970-01-02T00:00:00.500Z"] * 2,
        "shop": {"views": 9007199254740993, "price": 2.5},
        "owner": "00010203-0405-0607-0809-0a0b0c0d0e0f",
        "odd": {"$date": None},
    }
    assert read(Path("a.json"), dump([document])) == [
        ("65f0a1b2c3d4e5f607182930", values, metadata)
    ]


@pytest.mark.parametrize(
    "options", [json_util.CANONICAL_JSON_OPTIONS, json_util.RELAXED_JSON_OPTIONS]
)
def test_what_mongodbs_library_writes(options):
    document = {
        "_id": bson.Int64(2**60),
        "embedding": Binary.from_vector([0.5, 2], BinaryVectorDtype.FLOAT32),
        "at": [datetime(1969, 7, 20, 20, 17), datetime(2024, 1, 2, 3, 4, 5, 251_000)],
        "seen": bson.Timestamp(86_400, 7),
        "key": Binary.from_uuid(UUID(int=7)),
        "shop": bson.DBRef("shops", bson.ObjectId("ab" * 12)),
    }
    metadata = {
        "at": ["1969-07-20T20:17:00Z", "2024-01-02T03:04:05.251Z"],
        "seen": "1970-01-02T00:00:00Z",
        "key": str(UUID(int=7)),
        "shop": {"$ref": "shops", "$id": "ab" * 12},
    }
    content = json_util.dumps(document, json_options=options)
    assert read(Path("a.json"), content) == [(str(2**60), [0.5, 2], metadata)]


def test_a_date_of_mongodbs_becomes_one_that_filters_read():
    dates = [{"$date": f"2024-03-14T01:02:03.500{zone}"} for zone in ("+0100", "+01:00")]
    [(_, _, metadata)] = read(Path("a.jsonl"), jsonl([{"vector": [0.5, 2], "at": dates}]))
    assert metadata == {"at": ["2024-03-14T00:02:03.500Z", "2024-03-14T01:02:03.500+01:00"]}


def test_a_malformed_wrapper_of_mongodbs_stays_as_it_is():
    odd = [
        {"$oid": "short"},
        {"$oid": None},
        {"$uuid": "x"},
        {"$date": {"$numberLong": "9" * 18}},
        {"$numberDecimal": "x"},
        {"$timestamp": {}},
        {"$binary": 1, "$type": "00"},
        {"$binary": {"base64": "", "subType": "09"}},
        {"$binary": {"base64": "AAAA", "subType": "04"}},
    ]
    content = jsonl([{"id": "a", "vector": [0.5, 2], "odd": odd}])
    assert read(Path("a.jsonl"), content) == [("a", [0.5, 2], {"odd": odd})]


U, V = [0.5, 1.5, 2.5], [3.5, 4.5, 5.5]
SPARSE = {"indices": [1, 7, 8, 9], "values": [0.5, 0.5, 0.5, 0.5]}


@pytest.mark.parametrize(
    ("record", "metadata"),
    [
        ({"input_ids": [101, 9, 9, 102], "out": {"pooled": U}}, {"input_ids": [101, 9, 9, 102]}),
        (
            {"member_ids": [1, 2], "attention_mask": [1], "ada": U},
            {"member_ids": [1, 2], "attention_mask": [1]},
        ),
        ({"box": V, "a": {"b": [{"embedding": U, "n": 1}]}}, {"box": V, "a": {"b": [{"n": 1}]}}),
        ({"ada": U, "metadata": {"box": V}}, {"box": V}),
        (
            {"ada": U, "items": [{"xy": [1.5, 2]}, {"xy": [1.5, 2]}]},
            {"items": [{"xy": [1.5, 2]}] * 2},
        ),
        ({"embedding": {"values": U}}, {}),
        ({"ada": U, "stats": {"counts": [1, 2, 3, 4]}}, {"stats": {"counts": [1, 2, 3, 4]}}),
        ({"embedding": [U], "ids": [1, 2]}, {"ids": [1, 2]}),
        ({"vector": U, "custom_id": 1, "response": "ok"}, {"custom_id": 1, "response": "ok"}),
        ({"embedding": "mini", "values": U}, {"embedding": "mini"}),
        ({"out": {"dense": U, "bm25": SPARSE}}, {"out": {"bm25": SPARSE}}),
        ({"vector": U, "payload": {"a": 1}, "kind": "mine"}, {"payload": {"a": 1}, "kind": "mine"}),
        ({"vector": U, "payload": {"id": 4}}, {"id": 4}),
        ({"features": {"type": 0, "size": 3, "indices": [0, 1, 2], "values": U}}, {}),
    ],
)
def test_the_vector_is_told_from_other_lists(record, metadata):
    assert read(Path("a.jsonl"), jsonl([{"id": "a"} | record])) == [("a", U, metadata)]


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ({"emb": {"image": U, "text": V}}, "'emb.image', 'emb.text' could be the vector"),
        ({"_source": {"title_vector": U, "body_vector": V}}, "could be the vector"),
        ({"scores": [0.5], "out": {"pooled": V}}, "'scores', 'out.pooled' could be the vector"),
        ({"input_ids": [101, 102]}, "'input_ids' do not look like a vector"),
        ({"sparse": SPARSE}, "no column holds vectors"),
    ],
)
def test_a_vector_in_doubt_takes_a_flag(record, message):
    with pytest.raises(FileError, match=f"{message}.*--vector-column"):
        read(Path("a.jsonl"), jsonl([{"id": "a"} | record]))


@pytest.mark.parametrize(
    "path", ["vector.text", "text", "$.vector.text", "result.points[].vector.text", "Vector.Text"]
)
def test_flags_take_paths(path):
    point = {"id": 1, "payload": {"doc": {"key": "k", "n": 2}}, "vector": {"image": U, "text": V}}
    flags = {"vector_column": path, "id_column": "doc.key", "skip_columns": ["vector.image"]}
    assert read(Path("a.json"), json.dumps({"result": {"points": [point]}}), **flags) == [
        ("k", V, {"id": 1, "doc": {"n": 2}})
    ]


def test_the_chunks_of_a_document_are_points():
    docs = [
        {"id": id, "t": "x", "chunks": [{"embedding": U}] * n} for id, n in (("a", 1), ("b", 2))
    ]
    assert read(Path("a.jsonl"), jsonl(docs)) == [
        (id, U, {"t": "x"}) for id in ("a:0", "b:0", "b:1")
    ]
    late = read(Path("a.jsonl"), jsonl(docs[:1] * 40 + docs))[-1]
    assert "'chunks' holds 2 records" in late
    assert len(read(Path("a.jsonl"), jsonl(docs[:1] * 40 + docs), records="chunks")) == 43


@pytest.mark.parametrize("count", [1, 2])
def test_what_a_script_saved_beside_an_answer_is_kept(count):
    lines = [{"text": text, "answer": {"data": [{"embedding": U}] * count}} for text in "xy"]
    assert read(Path("a.jsonl"), jsonl(lines)) == [
        (str(row), U, {"text": "xy"[row // count]}) for row in range(2 * count)
    ]


def test_a_path_may_pick_one_element():
    record = {"id": "a", "views": [{"emb": U}, {"emb": V}]}
    assert read(Path("a.jsonl"), jsonl([record]), vector_column="views[1].emb") == [
        ("a", V, {"views": [{"emb": U}]})
    ]


@pytest.mark.parametrize("chunk", [64, documents.CHUNK])
def test_two_lists_of_records_take_a_flag(monkeypatch, chunk):
    monkeypatch.setattr(documents, "CHUNK", chunk)
    text = json.dumps({"sets": {"old": QDRANT[:2], "new": QDRANT[2:]}}, indent=1)
    with pytest.raises(FileError, match=r"'sets.old'.* 'sets.new' .* --records"):
        read(Path("a.json"), text)
    assert read(Path("a.json"), text, records="sets.new") == POINTS[2:]


def test_a_page_that_is_an_error_is_a_bad_row():
    pages = [{"result": {"points": QDRANT}}, {"status": {"error": "timeout"}}]
    assert read(Path("a.jsonl"), jsonl(pages)) == [
        *POINTS,
        "line 2: it has no records under 'result.points'",
    ]


@pytest.mark.parametrize("dim", [4, 384])
@pytest.mark.parametrize("scale", [0.03, 1, 20])
@pytest.mark.parametrize("dtype", ["float16", "bfloat16", "float64", "float32be", "int8"])
def test_bytes_of_another_type_take_a_flag(dtype, scale, dim):
    values = (np.random.default_rng(dim).normal(size=(8, dim)) * scale).astype("f4")
    if dtype == "bfloat16":
        stored = (values.view("u4") >> 16).astype("<u2")
        values = (stored.astype("u4") << 16).view("f4")
    else:
        values = (values / scale * 30).round() if dtype == "int8" else values
        values = stored = values.astype(dtype.replace("float32be", ">f4"))
    content = parquet({"embedding": [row.tobytes() for row in stored]})
    with pytest.raises(FileError, match=f"look like .*{dtype}.*--dtype"):
        read(Path("a.parquet"), content)
    assert [v for _, v, _ in read(Path("a.parquet"), content, dtype=dtype)] == values.tolist()


RANDOM = np.random.default_rng(1).normal(size=(40, 64))
FLOAT32 = {
    "normal": RANDOM,
    "tiny": RANDOM * 1e-6,
    "whole": (RANDOM * 40).round().clip(0),
    "tenths": RANDOM.round(1),
    "one hot": np.eye(64)[:40],
    "once float16": RANDOM.astype("f2"),
    "probabilities": np.exp(8 * RANDOM) / np.exp(8 * RANDOM).sum(1, keepdims=True),
    "two scales": RANDOM[:, :2] * [1e6, 1],
}


@pytest.mark.parametrize("kind", FLOAT32)
def test_bytes_of_float32_need_no_flag(kind):
    values = FLOAT32[kind].astype("<f4")
    content = parquet({"embedding": pa.array([row.tobytes() for row in values])})
    assert [vector for _, vector, _ in read(Path("a.parquet"), content)] == values.tolist()
