"""The keys, limits and durability of our own routes hold on Qdrant's."""

import re
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing

import httpx
import pytest
from qdrant_client import QdrantClient, models
from qdrant_client.common.client_exceptions import ResourceExhaustedResponse
from qdrant_client.http.exceptions import UnexpectedResponse

from orthoplex.server.qdrant.service import ROUTERS
from tests.server.http.test_overload import database_held
from tests.serving import Server

pytestmark = pytest.mark.filterwarnings("ignore:Api key is used with an insecure connection")

WRITE_KEY, READ_KEY = "write-secret", "read-secret"
POSTS_THAT_READ = {"points", "scroll", "count", "query", "search", "batch"}
POSTS_THAT_READ |= {"groups", "recommend", "discover", "facet", "pairs", "offsets"}
# Every route but the last router's, which has the banner and the refusals.
ROUTES = [
    (method, re.sub(r"\{.*?\}", "none", route.path))
    for router in ROUTERS[:-1]
    for route in router.routes
    for method in route.methods
]


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    flags = ("--max-requests=2", "--max-body-mib=1")
    keys = {"ORTHOPLEX_API_KEY": WRITE_KEY, "ORTHOPLEX_READ_KEY": READ_KEY}
    with Server(tmp_path_factory.mktemp("locked"), *flags, env=keys) as running:
        yield running


@pytest.fixture(scope="module")
def stranger(locked):
    with httpx.Client(base_url=locked.url, trust_env=False, timeout=60) as connected:
        yield connected


def connect(server, key):
    return closing(QdrantClient(url=server.url, api_key=key, timeout=60))


@pytest.fixture
def writer(locked):
    """A client with the write key, and the collection `c` with point 0."""
    with connect(locked, WRITE_KEY) as client:
        client.create_collection("c", {"v": models.VectorParams(size=1, distance="Euclid")})
        client.upsert("c", [point(0)])
        yield client
        client.delete_collection("c")


def point(id, **payload):
    return models.PointStruct(id=id, vector={"v": [id]}, payload=payload)


def refusal(call, *arguments):
    with pytest.raises(UnexpectedResponse) as refused:
        call(*arguments)
    return refused.value.status_code, refused.value.structured()["status"]["error"]


def test_every_route_needs_a_key_and_only_reads_take_the_read_key(stranger):
    assert len(ROUTES) > 20
    for method, path in ROUTES:
        reads = method == "GET" or (method == "POST" and path.split("/")[-1] in POSTS_THAT_READ)
        reads = reads and not path.endswith("/points/batch") and "/snapshots" not in path
        for headers, expected in [
            ({}, 401),
            ({"api-key": "wrong"}, 401),
            ({"api-key": READ_KEY}, None if reads else 403),
            ({"Authorization": f"Bearer {WRITE_KEY}"}, None),
        ]:
            response = stranger.request(method, path, headers=headers)
            kept_out = response.status_code if response.status_code in (401, 403) else None
            assert kept_out == expected, (method, path, headers)
            assert response.is_success or response.json()["status"]["error"]


def test_the_clients_api_key_is_ours(locked, writer):
    with connect(locked, None) as keyless, connect(locked, READ_KEY) as reader:
        assert "Orthoplex" in keyless.info().title
        assert httpx.get(f"{locked.url}/livez", trust_env=False).text == "livez check passed"
        assert refusal(keyless.count, "c")[0] == 401
        status, message = refusal(reader.delete, "c", [0])
        assert (status, "read key" in message) == (403, True)
        assert [hit.id for hit in reader.query_points("c", [1.0], using="v").points] == [0]


def test_with_no_key_another_sites_page_is_kept_out(http):
    for method, path in ROUTES:
        response = http.request(method, path, headers={"Origin": "https://other.example"})
        assert response.status_code == 403, (method, path)


def test_a_body_over_the_limit_gets_413(writer):
    points = [point(id, text="x" * 400_000) for id in (1, 2, 3)]
    assert refusal(writer.upsert, "c", points) == (413, "the body is over the limit of 1 MiB")
    writer.upsert("c", points[:2])
    assert writer.count("c").count == 3


def test_a_list_of_points_may_hold_more_values_than_a_batch(http, name):
    path, count, dim = f"/collections/{name}", 160, 16_384
    http.put(path, json={"vectors": {"size": dim, "distance": "Dot"}}).raise_for_status()
    vector = "[" + ",".join("1" * dim) + "]"
    batch = f'{{"batch":{{"ids":{[*range(count)]},"vectors":[{",".join([vector] * count)}]}}}}'
    refused = http.put(f"{path}/points", content=batch)
    assert (refused.status_code, "over 2,500,000 values" in refused.text) == (400, True)
    points = ",".join(f'{{"id":{id},"vector":{vector}}}' for id in range(count))
    http.put(f"{path}/points", content=f'{{"points":[{points}]}}').raise_for_status()
    assert http.post(f"{path}/points/count").json()["result"] == {"count": count}


def test_writes_past_the_queue_tell_the_client_when_to_retry(locked, writer):
    with ThreadPoolExecutor(5) as pool:
        with database_held(locked):
            writes = [pool.submit(writer.upsert, "c", [point(id)]) for id in range(1, 6)]
            answers = as_completed(writes, timeout=30)
            for error in [next(answers).exception() for _ in range(3)]:
                assert isinstance(error, ResourceExhaustedResponse)
                assert error.retry_after_s == 1
            assert writer.count("c").count == 1
        assert [answer.result().status for answer in answers] == ["completed"] * 2
    assert writer.count("c").count == 3


def test_answered_writes_outlive_a_crash_even_without_wait(locked, writer):
    writer.upsert("c", [point(1, a=1), point(2)], wait=False)
    writer.set_payload("c", {"b": 2}, [1], wait=False)
    writer.delete("c", [0], wait=False)
    locked.kill()
    locked.start()
    points, _ = writer.scroll("c", with_vectors=True)
    assert [(p.id, p.vector, p.payload) for p in points] == [
        (1, {"v": [1]}, {"a": 1, "b": 2}),
        (2, {"v": [2]}, {}),
    ]


@pytest.mark.long
def test_a_consistent_read_sees_another_servers_write_at_once(locked, writer, tmp_path):
    with Server(tmp_path, data_dir=locked.data_dir) as other, connect(other, None) as reader:
        for id in range(1, 6):
            writer.upsert("c", [point(id)])
            assert [p.id for p in reader.retrieve("c", [id], consistency="majority")] == [id]
