"""What a collection remembers: its settings, metadata, vector names, indexes and aliases."""

from datetime import UTC, datetime, timedelta

import pytest
from qdrant_client import models

from tests.rest import Remote

DOT = {"size": 2, "distance": "Dot"}
SCALAR = {"scalar": {"type": "int8", "quantile": 0.9}}
UUID = "550e8400-e29b-41d4-a716-446655440000"


@pytest.fixture
def call(http, name):
    """Sends a request about the collection, and returns its result."""

    def result(method, path="", **body):
        answer = http.request(method, f"/collections/{name}{path}", json=body)
        assert answer.status_code == 200, answer.text
        return answer.json()["result"]

    return result


def holding(call, values):
    call("PUT")
    points = [{"id": id, "vector": {}, "payload": {"f": value}} for id, value in enumerate(values)]
    call("PUT", "/points", points=points)


def matching(call, **match):
    page = call("POST", "/points/scroll", filter={"must": {"key": "f", "match": match}})
    return [point["id"] for point in page["points"]]


def test_settings_come_back_as_sent_and_as_changed(call, client, name):
    own = {"on_disk": True, "hnsw_config": {"m": 8}, "quantization_config": SCALAR}
    call(
        "PUT",
        vectors=DOT | own,
        sparse_vectors={"s": {"index": {"on_disk": True}}},
        shard_number=3,
        hnsw_config={"m": 0, "payload_m": 16, "a later setting": 1},
        optimizers_config={"max_optimization_threads": 2},
        wal_config={"wal_capacity_mb": None, "wal_segments_ahead": 2},
        quantization_config=SCALAR,
        strict_mode_config={"enabled": True},
        metadata={"owner": "ops", "draft": True},
    )
    made = client.get_collection(name)
    assert datetime.now(UTC) - made.created_at < timedelta(minutes=5)
    config = call("GET")["config"]
    assert (config["params"]["vectors"], config["params"]["shard_number"]) == (DOT | own, 3)
    assert config["hnsw_config"].items() > {"m": 0, "payload_m": 16, "ef_construct": 100}.items()
    assert config["wal_config"].items() > {"wal_capacity_mb": 32, "wal_segments_ahead": 2}.items()
    assert config["optimizer_config"]["max_optimization_threads"] == 2
    assert config["quantization_config"] == SCALAR

    binary = {"binary": {"always_ram": True}}
    call(
        "PATCH",
        vectors={"": {"hnsw_config": {"ef_construct": 50}, "quantization_config": binary}},
        sparse_vectors={"s": {"index": {"full_scan_threshold": 5}}},
        params={"on_disk_payload": False},
        hnsw_config={"m": 4},
        optimizers_config={"max_optimization_threads": "auto"},
        quantization_config="Disabled",
        strict_mode_config={"max_query_limit": 9},
        metadata={"draft": None, "n": 2**70},
    )
    config["params"]["vectors"]["hnsw_config"]["ef_construct"] = 50
    config["params"]["vectors"]["quantization_config"] = binary
    config["params"]["sparse_vectors"]["s"]["index"]["full_scan_threshold"] = 5
    config["params"]["on_disk_payload"] = False
    config["hnsw_config"]["m"] = 4
    config["optimizer_config"]["max_optimization_threads"] = None
    assert call("GET")["config"] == config | {
        "quantization_config": None,
        "strict_mode_config": {"enabled": True, "max_query_limit": 9},
        "metadata": {"owner": "ops", "n": 2**70},
    }
    assert client.get_collection(name).created_at == made.created_at


def test_changing_the_idf_modifier_keeps_the_vectors_and_changes_the_scores(call, http, name):
    call("PUT", sparse_vectors={"s": {}})
    vector = {"indices": [1], "values": [2]}
    call("PUT", "/points", points=[{"id": id, "vector": {"s": vector}} for id in range(2)])

    def scores(modifier):
        call("PATCH", sparse_vectors={"s": {"modifier": modifier}})
        assert call("GET")["config"]["params"]["sparse_vectors"] == {"s": {"modifier": modifier}}
        return [hit["score"] for hit in Remote(http, name).call("query", vector=vector)["hits"]]

    assert scores("idf") == pytest.approx([4 * 0.18232] * 2, abs=1e-4)  # ln(1 + 0.5 / 2.5)
    assert scores("none") == [4, 4]


def test_a_vector_name_is_added_once_and_dropped_with_its_settings(call, http, name):
    call("PUT", vectors={"text": DOT})
    for vector, about in [("text", DOT), *[("more", DOT | {"datatype": "uint8"})] * 2]:
        call("PUT", f"/vectors/{vector}", dense=about)
    for other in ({"dense": DOT | {"size": 3}}, {"sparse": {}}):
        refused = http.put(f"/collections/{name}/vectors/text", json=other)
        assert (refused.status_code, "already exists" in refused.text) == (400, True)
    assert call("GET")["config"]["params"]["vectors"]["more"]["datatype"] == "uint8"
    for vector in ("more", "more", "text"):
        call("DELETE", f"/vectors/{vector}")
    call("PUT", "/vectors/more", dense=DOT)
    assert call("GET")["config"]["params"]["vectors"] == {"more": DOT}


def test_an_index_counts_the_points_that_have_a_value_of_its_type(call, client, name):
    place = {"lat": 1, "lon": 2}
    holding(call, ["a", UUID, "2024-03-01", 1, [2, 3], 1.0, [True, False], place, None, [], {}])
    counts = {"keyword": 3, "text": 3, "uuid": 1, "datetime": 1, "integer": 2, "float": 3}
    for kind, points in (counts | {"bool": 1, "geo": 1}).items():
        call("PUT", "/index", field_name="f", field_schema=kind)
        assert call("GET")["payload_schema"] == {"f": {"data_type": kind, "points": points}}

    params = models.KeywordIndexParams(type="keyword", is_tenant=True, nested="a")
    client.create_payload_index(name, "a[].b", params)
    client.set_payload(name, {"a": [{"b": "x"}, {"b": "y"}]}, [0, 1])
    client.delete(name, [0])
    client.delete_payload_index(name, "f")
    index = models.PayloadIndexInfo(data_type="keyword", params=params, points=1)
    assert client.get_collection(name).payload_schema == {"a[].b": index}


TEXTS = ["The Running Foxes", "a café in C++", "fn getUserName(HTTPServer)", "the user, my name"]


@pytest.mark.parametrize(
    ("options", "match", "with_index", "without"),
    [
        ({"tokenizer": "prefix"}, {"text": "RUN fo"}, [0], []),
        ({"tokenizer": "whitespace"}, {"text": "c"}, [], [1]),
        ({"tokenizer": "code"}, {"text": "user_name"}, [2, 3], [3]),
        ({"tokenizer": "code"}, {"phrase": "name http"}, [2], []),
        ({"tokenizer": "code"}, {"text": "getusername server"}, [2], []),
        ({"lowercase": False}, {"text": "the"}, [3], [0, 3]),
        ({"ascii_folding": True}, {"text": "cafe"}, [1], []),
        ({"stemmer": {"type": "snowball", "language": "english"}}, {"text": "fox runs"}, [0], []),
        ({"stopwords": "english"}, {"text_any": "the café"}, [1], [0, 1, 3]),
        ({"stopwords": {"custom": ["my"]}}, {"phrase": "user name"}, [3], []),
        ({"min_token_len": 2}, {"text": "x foxes"}, [0], []),
        ({"max_token_len": 5}, {"text": "running"}, [], [0]),
    ],
)
def test_a_text_index_decides_what_matches(call, options, match, with_index, without):
    holding(call, TEXTS)
    params = {"type": "text", **options}
    call("PUT", "/index", field_name="f", field_schema=params)
    assert matching(call, **match) == with_index
    assert call("GET")["payload_schema"]["f"]["params"] == params
    call("DELETE", "/index/f")
    assert matching(call, **match) == without


def test_only_a_text_index_touches_the_text_settings_of_our_api(call, http, name):
    holding(call, TEXTS)
    http.put(f"/v1/collections/{name}/text/f", json={"fold_accents": True}).raise_for_status()
    call("PUT", "/index", field_name="f", field_schema="keyword")
    call("DELETE", "/index/f")
    assert matching(call, text="cafe") == [1]


def test_aliases_change_together_or_not_at_all(call, client, http, name):
    holding(call, [1, 2])
    first, second = f"{name}.a", f"{name}.b"
    create = {"create_alias": {"alias_name": first, "collection_name": name}}
    rename = {"rename_alias": {"old_alias_name": first, "new_alias_name": second}}

    def status(*actions):
        return http.post("/collections/aliases", json={"actions": actions}).status_code

    def aliases():
        listed = client.get_collection_aliases(name).aliases
        assert listed == [a for a in client.get_aliases().aliases if a.collection_name == name]
        return [alias.alias_name for alias in listed]

    assert status(create, rename, rename) == 404
    assert status(create, {"create_alias": {"alias_name": second, "collection_name": "no"}}) == 404
    assert status(create, {"create_alias": {"alias_name": name, "collection_name": name}}) == 409
    assert aliases() == []
    assert (status(create, rename, create), aliases()) == (200, [first, second])

    client.delete(second, [0])
    assert (client.count(first).count, client.collection_exists(first)) == (1, True)
    assert http.put(f"/collections/{first}", json={}).status_code == 400
    assert client.update_collection(first, metadata={"by": "alias"})
    assert client.get_collection(name).config.metadata == {"by": "alias"}
    assert (client.delete_collection(first), client.collection_exists(name)) == (False, True)
    assert (status(*[{"delete_alias": {"alias_name": first}}] * 2), aliases()) == (200, [second])
    assert (client.delete_collection(name), aliases()) == (True, [])
