"""The slow log, latency by collection, and Qdrant's telemetry and health texts."""

import json
import re

from qdrant_client import QdrantClient

from orthoplex.client import make_token
from orthoplex.server.latencies import MOST_COLLECTIONS
from tests.rest import Api, clustered, eventually
from tests.server.grpc.calling import Rpc
from tests.serving import KEY, Server


def test_a_slow_request_is_logged_with_its_shape_and_none_of_its_values(limited, owner):
    docs = owner.create(2)
    docs.put([[0.71875, 2]], ["secret-id"], [{"a\nb": "secret", "price": 987654}])
    filter = {"a\nb": {"$in": ["secret", "secret-2"]}, "$not": {"price": {"$lt": 987653}}}
    assert docs.nearest([0.71875, 2], k=3, filter=filter) == ["secret-id"]
    docs.call("query", text={"a\nb": "secret"})
    scroll = {"offset": 987654, "filter": {"must": {"key": "a", "match": {"text": "secret"}}}}
    owner.post(f"/collections/{docs.name}/points/scroll", json=scroll).raise_for_status()
    owner.get(f"/collections/{docs.name}/points/987654")

    def lines():
        found = [line for line in limited.output.splitlines() if f'"{docs.name}"' in line]
        return len(found) == 6 and found

    _, insert, query, _, scrolled, _ = eventually(lines)
    assert "/insert" in insert
    assert 'step="insert" points=1' in insert
    assert re.search(r'ms=[\d.]+ route="POST /v1/collections/{name}/query" status=200', query)
    assert re.search(r'count=1 step="plain_search" plan="\w+" probes=\d+ candidates=\d+ k=3', query)
    assert r'filter="and(a\nb one_of 2, not(price compare))"' in query
    assert 'filter="a words"' in scrolled
    assert not re.search("secret|98765|71875", limited.output)


def test_latency_has_a_label_for_only_so_many_collections(tmp_path):
    def counts():
        name = "orthoplex_collection_request_duration_seconds_count"
        return {key[1:]: value for key, value in api.metrics().items() if key[0] == name}

    with Server(tmp_path, "--slow-ms", "600000") as server, Api(server) as api:
        first, *_ = (api.create(2) for _ in range(MOST_COLLECTIONS + 5))
        first.nearest(clustered(1, 2)[0])
        api.post("/v1/collections/unknown/count", json={})
        found = counts()
        assert len({name for name, _ in found}) == MOST_COLLECTIONS + 1
        assert (found[first.name, "read"], found[first.name, "write"]) == (1, 1)
        assert found["*", "write"] == 5
        first.drop()
        later = api.create(2)
        assert {first.name, later.name} & {name for name, _ in counts()} == {later.name}
        assert "slow" not in server.output


def test_telemetry_has_qdrants_form_and_is_not_for_a_tenant(limited, owner):
    docs = owner.create(2)
    client = QdrantClient(limited.url, headers={"api-key": KEY}, check_compatibility=False)
    before, _, after = (
        client.http.service_api.telemetry(details_level=1).result,
        [docs.send("facets", field="a") for _ in range(4)],
        client.http.service_api.telemetry(anonymize=True).result,
    )
    client.close()
    assert after.collections.number_of_collections == len(
        owner.get("/collections").json()["result"]["collections"]
    )
    assert (after.id, after.cluster.enabled) == (before.id, False)
    assert after.requests.rest.responses["POST /v1/collections/{name}/facets"]["200"].count == 4
    token = make_token(KEY, [{"collection": docs.name, "access": "r"}])
    for key, status in ((token, 403), ("", 401)):
        assert owner.get("/telemetry", headers={"api-key": key}).status_code == status


def test_the_probes_answer_in_qdrants_words(owner):
    texts = [owner.get(path).text for path in ("/healthz", "/livez", "/readyz")]
    assert texts == ["healthz check passed", "livez check passed", "all shards are ready"]
    for header in ("accept", "content-type"):
        assert owner.get("/readyz", headers={header: "application/json"}).json() == {"status": "ok"}


def test_a_tenants_slow_grpc_call_is_logged_as_json_with_its_own_step(tmp_path):
    flags = "--slow-ms=0", "--log-format=json", "--grpc-port=0"
    token = make_token(KEY, [{"collection": "c", "access": "rw", "filter": {"t": "secret"}}])
    point = {"id": {"num": 987654}, "vectors": {"vectors": {}}}
    point["payload"] = {"t": {"string_value": "secret"}}
    filter = {"must": [{"field": {"key": "t", "match": {"keyword": "secret"}}}]}
    with Server(tmp_path, *flags, env={"ORTHOPLEX_API_KEY": KEY}) as server:
        with Rpc(server, KEY) as owner, Rpc(server, token) as tenant:
            owner("Collections/Create", collection_name="c")
            tenant("Points/Upsert", collection_name="c", points=[point])
            assert tenant("Points/Count", collection_name="c", filter=filter).result.count == 1
        logged = {line.get("route"): line for line in map(json.loads, server.output.splitlines())}
    upsert, count = (logged[f"POST /qdrant.Points/{method}"] for method in ("Upsert", "Count"))
    assert (upsert["step"], upsert["points"], upsert["collection"]) == ("insert", 1, "c")
    assert (count["step"], count["filter"], count["count"]) == ("count", "t one_of 1", 1)
    assert not re.search("secret|987654", server.output)
