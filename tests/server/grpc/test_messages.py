"""What messages mean where they differ from JSON, and what older clients send and read."""

import json
import struct
from contextlib import closing

import numpy as np
import pytest
from qdrant_client import QdrantClient, models
from qdrant_client.common.client_exceptions import ResourceExhaustedResponse
from qdrant_client.conversions.conversion import RestToGrpc

from tests.server.grpc.calling import message, refusal

DOT = {"size": 2, "distance": "Dot"}
SCALAR = {"scalar": {"type": "int8", "quantile": 0.9}}
ON = {"enable": True}
OLD = {
    "dense": {"data": [1, 2]},
    "sparse": {"data": [3, 4], "indices": {"data": [5, 2**32 - 1]}},
    "multi": {"data": [1, 2, 3, 4, 5, 6], "vectors_count": 3},
}
NEW = {
    "dense": {"dense": {"data": [1, 2]}},
    "sparse": {"sparse": {"values": [3, 4], "indices": [5, 2**32 - 1]}},
    "multi": {"multi_dense": {"vectors": [{"data": [n, n + 1]} for n in (1, 3, 5)]}},
}


@pytest.fixture(scope="module")
def rest(server):
    with closing(QdrantClient(server.url, timeout=60)) as connected:
        yield connected


@pytest.fixture
def call(client, rpc, name):
    """For the Points service, on a collection with a vector of each kind."""
    multi = DOT | {"multivector_config": {"comparator": "max_sim"}}
    vectors = {"dense": models.VectorParams(**DOT), "multi": models.VectorParams(**multi)}
    client.create_collection(name, vectors, {"sparse": models.SparseVectorParams()})
    return lambda method, **fields: rpc(f"Points/{method}", collection_name=name, **fields)


def point(id, payload=None, **vectors):
    payload = RestToGrpc.convert_payload(payload or {})
    return {"id": {"num": id}, "vectors": {"vectors": {"vectors": vectors}}, "payload": payload}


def test_a_vector_is_read_in_either_form_and_given_in_both(call, rest, name):
    call("Upsert", points=[point(1, **OLD), point(2, **NEW)])
    sparse = models.SparseVector(indices=[5, 2**32 - 1], values=[3, 4])
    expected = {"dense": [1, 2], "sparse": sparse, "multi": [[1, 2], [3, 4], [5, 6]]}
    assert [p.vector for p in rest.retrieve(name, [1, 2], with_vectors=True)] == [expected] * 2
    for found in call("Scroll", with_vectors=ON).result:
        given = found.vectors.vectors.vectors
        assert dict(given) == {k: type(given[k])(**OLD[k], **NEW[k]) for k in expected}


def test_numbers_need_not_be_packed_on_the_wire(call, rpc, name):
    call("Upsert", points=[point(1, **NEW)])
    search = message("Points/Search", collection_name=name, vector_name="dense", limit=1)
    unpacked = b"".join(struct.pack("<Bf", 2 << 3 | 5, number) for number in (10, 100))
    unknown = bytes([0xF8, 0x07, 1])  # field 127, of a later client
    [hit] = rpc.send("Points/Search", search.SerializeToString() + unpacked + unknown).result
    assert hit.score == 210


def test_the_older_methods_answer_as_a_query_does(call):
    rows = np.random.default_rng(0).standard_normal((20, 4)).tolist()
    sparse = {"indices": {"data": [1, 2]}}
    call(
        "Upsert",
        points=[
            point(i, {"g": i % 3 - 1}, dense={"data": row[:2]}, sparse={"data": row[2:], **sparse})
            for i, row in enumerate(rows)
        ],
    )
    old, new = {"data": [1, -1]}, {"dense": {"data": [1, -1]}}
    a, b = {"num": 1}, {"num": 2}
    liked = {"positive": [{"id": a}, new], "negative": [{"id": b}], "strategy": "BestScore"}
    pair = {"positive": {"id": a}, "negative": {"id": b}}
    for method, using, older, query in [
        ("Search", "dense", {"vector": [1, -1]}, {"nearest": new}),
        (
            "Search",
            "sparse",
            {"vector": [1, -1], "sparse_indices": {"data": [2, 1]}},
            {"nearest": {"sparse": {"values": [1, -1], "indices": [2, 1]}}},
        ),
        (
            "Recommend",
            "dense",
            {"positive": [a], "positive_vectors": [old], "negative": [b], "strategy": "BestScore"},
            {"recommend": liked},
        ),
        (
            "Discover",
            "dense",
            {"target": {"single": {"vector": old}}, "context": [pair]},
            {"discover": {"target": new, "context": {"pairs": [pair]}}},
        ),
    ]:
        shared = {"limit": 5, "with_payload": ON, "with_vectors": ON}
        older |= shared | {"vector_name" if method == "Search" else "using": using}
        newer = shared | {"query": query, "using": using}
        expected = call("Query", **newer, offset=1).result
        assert len(expected) == 5
        assert call(method, **older, offset=1).result == expected
        batch = {f"{method.lower()}_points": [older | {"offset": 1, "timeout": 5}] * 2}
        assert [each.result for each in call(f"{method}Batch", **batch).result] == [expected] * 2
        if method != "Discover":
            grouping = {"group_by": "g", "group_size": 2}
            groups = call(f"{method}Groups", **older, **grouping).result
            assert groups == call("QueryGroups", **newer, **grouping).result
            kinds = sorted(group.id.WhichOneof("kind") for group in groups.groups)
            assert kinds == ["integer_value", "unsigned_value", "unsigned_value"]


def test_payloads_keep_their_types_and_their_depth(call, client, rest, http, name):
    deep = 1
    for _ in range(31):
        deep = {"a": deep}
    payload = {"": None, "é\0": [1, 1.0, True, "1", [], {}], "ends": [-(2**63), 2**63 - 1, 5e-324]}
    client.upsert(name, [models.PointStruct(id=1, vector={}, payload=payload | {"deep": deep})])
    texts = [json.dumps(c.retrieve(name, [1])[0].payload, sort_keys=True) for c in (client, rest)]
    assert texts == [json.dumps(payload | {"deep": deep}, sort_keys=True)] * 2

    long = f'{{"points": [1], "payload": {{"n": [{2**64}, {"9" * 5000}]}}}}'
    http.put(f"/collections/{name}/points/payload", content=long).raise_for_status()
    numbers = call("Get", ids=[{"num": 1}]).result[0].payload["n"].list_value.values
    assert [number.double_value for number in numbers] == [2.0**64, float("inf")]


def test_long_messages_and_long_answers_lose_nothing(client, name):
    vectors = np.random.default_rng(0).standard_normal((700, 400)).astype(np.float32)
    client.create_collection(name, models.VectorParams(size=400, distance="Dot"))
    payloads = [{"n": i, "text": "é" * 200} for i in range(700)]
    client.upsert(name, models.Batch(ids=[*range(700)], vectors=vectors, payloads=payloads))
    for _ in range(2):
        points, following = client.scroll(name, limit=699, with_vectors=True)
        assert np.array_equal([p.vector for p in points], vectors[:699])
        assert ([p.payload for p in points], following) == (payloads[:699], 699)


def test_settings_are_taken_and_shown_as_by_rest(client, rest, name):
    binary = {"binary": {"encoding": "one_and_half_bits", "query_encoding": "scalar4bits"}}
    own = {"hnsw_config": {"m": 8}, "quantization_config": binary, "datatype": "uint8"}
    create = models.CreateCollection(
        vectors={
            "a": DOT | own,
            "b": DOT | {"quantization_config": {"turbo": {"bits": "bits1_5"}}},
        },
        sparse_vectors={"s": {"modifier": "idf", "index": {"memory": "cold"}}},
        shard_number=3,
        on_disk_payload=False,
        hnsw_config={"m": 0},
        optimizers_config={"max_optimization_threads": 2, "deleted_threshold": 0.5},
        wal_config={"wal_segments_ahead": 2},
        quantization_config=SCALAR,
        strict_mode_config={"enabled": False, "sparse_config": {"s": {"max_length": 9}}},
        metadata={"owner": "ops", "draft": True},
    )
    update = models.UpdateCollection(
        vectors={"a": {"quantization_config": "Disabled", "on_disk": True}},
        optimizers_config={"max_optimization_threads": "auto"},
        quantization_config={"product": {"compression": "x8"}},
        params={"replication_factor": 2},
        metadata={"draft": None},
    )
    names = {"vectors": "vectors_config", "sparse_vectors": "sparse_vectors_config"}
    names["params"] = "collection_params"
    stemmer = {"type": "snowball", "language": "english"}
    indexes = {
        "plain": "datetime",
        "tenant": models.KeywordIndexParams(type="keyword", is_tenant=True, prefix=True),
        "n": models.IntegerIndexParams(type="integer", lookup=False, range=True),
        "body": models.TextIndexParams(
            type="text",
            tokenizer="whitespace",
            stemmer=stemmer,
            stopwords={"languages": ["english"], "custom": ["x"]},
            scoring={"type": "bm25"},
        ),
    }

    def shown(writer):
        infos = []
        for send, body in ((writer.create_collection, create), (writer.update_collection, update)):
            assert send(name, **{names.get(k, k): v for k, v in body if v is not None})
            for field, schema in indexes.items():
                writer.create_payload_index(name, field, schema)
            by_rest, by_grpc = (reader.get_collection(name) for reader in (rest, client))
            assert by_grpc.created_at == by_rest.created_at
            assert rounded(by_grpc) == rounded(by_rest)
            infos.append(rounded(by_rest))
        assert writer.delete_collection(name)
        return infos

    assert shown(client) == shown(rest)


def rounded(info):
    """A message has float32, and no null, an empty list or a list of warnings."""
    text = info.model_dump_json(exclude_none=True, exclude={"created_at", "warnings"})
    return json.loads(text, parse_float=lambda number: round(float(number), 6))


def test_short_forms_of_an_index_that_rest_took_are_shown_in_full(call, client, http, name):
    schema = {"type": "text", "stopwords": "english", "scoring": True, "stemmer": {"type": "none"}}
    index = {"field_name": "body", "field_schema": schema}
    http.put(f"/collections/{name}/index", json=index).raise_for_status()
    params = client.get_collection(name).payload_schema["body"].params
    assert (params.tokenizer, params.stopwords) == ("word", "english")
    assert (params.scoring.type, params.stemmer.type) == ("bm25", "none")


def test_geo_conditions_on_the_equator_and_the_meridian(call, client, name):
    places = [{"lat": 0, "lon": 0}, {"lat": 5, "lon": 5}]
    call("Upsert", points=[point(i, {"at": at}) for i, at in enumerate(places)])
    ring = [{"lat": lat, "lon": lon} for lat, lon in [(0, 1), (9, 1), (9, 9), (0, 9), (0, 1)]]
    for area, expected in [
        ({"geo_radius": {"center": places[0], "radius": 1000}}, [0]),
        ({"geo_bounding_box": {"top_left": ring[1], "bottom_right": ring[3]}}, [1]),
        ({"geo_polygon": {"exterior": {"points": ring}}}, [1]),
    ]:
        found, _ = client.scroll(name, models.Filter(must=[{"key": "at", **area}]))
        assert [each.id for each in found] == expected


def test_snapshots_are_those_of_rest(call, client, rest, name):
    call("Upsert", points=[point(1, **NEW)])
    made, full = client.create_snapshot(name), client.create_full_snapshot()
    for listing, one in [
        (lambda c: c.list_snapshots(name), made),
        (QdrantClient.list_full_snapshots, full),
    ]:
        [same] = [each for each in listing(rest) if each.name == one.name]
        assert (one.size, one.checksum) == (same.size, same.checksum)
        assert one.creation_time.startswith(same.creation_time)
        assert one in listing(client)
    call("Upsert", points=[point(2, **NEW)])
    rest.recover_snapshot(name, made.name)
    assert call("Count").result.count == 1
    assert client.delete_snapshot(name, made.name)
    assert client.delete_full_snapshot(full.name)
    assert client.list_snapshots(name) == []
    assert refusal(client.delete_snapshot, name, "../" + made.name)[0] == "NOT_FOUND"


def test_strict_mode_holds_and_says_when_to_retry(call, client, name):
    strict = {"max_query_limit": 20, "max_timeout": 60, "read_rate_limit": 1}
    client.update_collection(
        name, strict_mode_config=models.StrictModeConfig(enabled=True, **strict)
    )
    for fields in ({"limit": 21}, {"timeout": 61}):
        code, text = refusal(call, "Query", **fields)
        assert (code, "Limit exceeded" in text) == ("INVALID_ARGUMENT", True)
    call("Count")
    with pytest.raises(ResourceExhaustedResponse) as refused:
        client.count(name)
    assert 1 < refused.value.retry_after_s <= 60


def test_a_document_stands_for_a_vector(call, rest, name):
    def document(text):
        options = {"language": "spanish", "avg_len": 3, "b": 0.5}
        return {"text": text, "model": "Qdrant/bm25", "options": options}

    def as_message(text):
        return {"document": RestToGrpc.convert_document(models.Document(**document(text)))}

    call(
        "Upsert",
        points=[point(1, sparse=as_message("gatos negros")), point(2, sparse=as_message("perros"))],
    )
    by_rest = {"points": [{"id": 3, "vector": {"sparse": document("gatos negros")}}]}
    rest.http.points_api.upsert_points(name, point_insert_operations=models.PointsList(**by_rest))
    hits = call(
        "Query", query={"nearest": as_message("gato")}, using="sparse", with_vectors=ON
    ).result
    assert sorted(hit.id.num for hit in hits) == [1, 3]
    assert hits[0].vectors == hits[1].vectors


def deleting(condition):
    return {"points": {"filter": {"must": [condition]}}}


def upserting(**given):
    return {"points": [point(2, **given)]}


@pytest.mark.parametrize(
    ("method", "fields", "code", "words"),
    [
        ("Delete", deleting({}), "INVALID_ARGUMENT", "Condition has none of the fields"),
        ("Delete", deleting({"field": {"key": "a"}}), "INVALID_ARGUMENT", "with a test"),
        ("Delete", {"points": {}}, "INVALID_ARGUMENT", "PointsSelector has none"),
        ("Delete", {}, "INVALID_ARGUMENT", "exactly one of"),
        ("ClearPayload", {"points": {"points": {"ids": [{"num": 7}]}}}, "NOT_FOUND", "id 7"),
        ("Upsert", upserting(dense={"data": [1]}), "INVALID_ARGUMENT", "expected dim: 2, got 1"),
        ("Upsert", upserting(dense={"data": [1, np.nan]}), "INVALID_ARGUMENT", "NaN"),
        ("Upsert", upserting(other=OLD["dense"]), "INVALID_ARGUMENT", "vector name error: other"),
        ("Upsert", upserting(payload={"x": np.inf}), "INVALID_ARGUMENT", "infinity"),
        ("Upsert", upserting(multi={"vectors_count": 0}), "INVALID_ARGUMENT", "cannot be cut"),
        ("Upsert", upserting(multi=OLD["dense"] | {"vectors_count": 3}), "INVALID_ARGUMENT", "cut"),
        ("Upsert", upserting(sparse=OLD["sparse"] | {"data": [1]}), "INVALID_ARGUMENT", "length"),
        ("Upsert", upserting(dense={"image": {"model": "m"}}), "INVALID_ARGUMENT", "not supported"),
        ("Upsert", {"points": [{"id": {"uuid": "x"}}]}, "INVALID_ARGUMENT", "or a UUID"),
        ("Upsert", {"update_mode": 9}, "INVALID_ARGUMENT", "update_mode"),
        ("Count", {"timeout": 0}, "INVALID_ARGUMENT", "timeout"),
        (
            "Count",
            {"shard_key_selector": {"shard_keys": [{"number": 1}]}},
            "INVALID_ARGUMENT",
            "not supported",
        ),
        (
            "Delete",
            deleting({"field": {"key": "a", "datetime_range": {"lt": {"seconds": 2**60}}}}),
            "INVALID_ARGUMENT",
            "Timestamp",
        ),
        ("Search", {"vector": [1, 2], "vector_name": "dense"}, "INVALID_ARGUMENT", "limit"),
        (
            "CreateFieldIndex",
            {"field_name": "a", "field_type": 1, "field_index_params": {"geo_index_params": {}}},
            "INVALID_ARGUMENT",
            "field_type is integer",
        ),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(call, method, fields, code, words):
    call("Upsert", points=[point(1, {"a": 1}, **NEW)])
    before = call("Scroll", with_vectors=ON).result
    given, text = refusal(call, method, **fields)
    assert (given, words in text, "JSON" in text) == (code, True, False), text
    assert call("Scroll", with_vectors=ON).result == before


def test_statuses_are_qdrants(call, rpc, name):
    absent = ("NOT_FOUND", "Not found: Collection `absent` doesn't exist!")
    assert refusal(rpc, "Collections/Get", collection_name="absent") == absent
    assert refusal(rpc, "Collections/Create", collection_name=name)[0] == "ALREADY_EXISTS"
    lacking = "Orthoplex does not support qdrant.Collections/CreateShardKey"
    assert refusal(rpc, "Collections/CreateShardKey") == ("UNIMPLEMENTED", lacking)
    assert refusal(rpc.send, "Points/Count", b"\xff")[0] == "INVALID_ARGUMENT"
    assert not rpc("Collections/CollectionExists", collection_name="absent").result.exists
    for unusual in ("", "a/b", "é\n", "x" * 100_000):
        code, _ = refusal(rpc, "Collections/Create", collection_name=unusual)
        assert code == "INVALID_ARGUMENT"
