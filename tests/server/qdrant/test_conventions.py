"""What a Qdrant application relies on, and how the same data looks through our own API."""

import hashlib
import uuid
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version

import numpy as np
import pytest
from qdrant_client import QdrantClient, models
from qdrant_client.common.version_check import is_compatible
from qdrant_client.http.exceptions import UnexpectedResponse

from tests.rest import Remote, clustered

UUID = "550e8400-e29b-41d4-a716-446655440000"


def create(client, name, distance="Euclid", size=2, **more):
    client.create_collection(name, models.VectorParams(size=size, distance=distance), **more)


def put(client, name, vectors, payload=None):
    points = [models.PointStruct(id=id, vector=v, payload=payload) for id, v in vectors.items()]
    return client.upsert(name, points)


def scrolled(client, name, limit, **options):
    ids, offset = [], None
    while not ids or offset is not None:
        points, offset = client.scroll(name, limit=limit, offset=offset, **options)
        ids += [point.id for point in points]
    return ids


def test_the_root_suits_the_client_and_sends_a_browser_to_the_console(client, http):
    about = client.info()
    assert "Orthoplex" in about.title
    assert is_compatible(version("qdrant-client"), about.version)
    page = http.get("/", headers={"Accept": "text/html,*/*;q=0.8"}, follow_redirects=True)
    assert page.url.path.startswith("/console")
    assert page.headers["content-type"].startswith("text/html")


def test_a_collection_comes_and_goes_in_both_apis(client, http, name):
    assert not client.collection_exists(name)
    create(client, name, "Manhattan", 5, metadata={"owner": "ops"})
    assert client.collection_exists(name)
    assert name in [found.name for found in client.get_collections().collections]
    assert client.get_collection(name).config.metadata == {"owner": "ops"}
    assert Remote(http, name).info().items() > {"dim": 5, "metric": "l1"}.items()
    assert [client.delete_collection(name), client.delete_collection(name)] == [True, False]
    assert http.get(f"/v1/collections/{name}").status_code == 404


def test_the_clients_error_says_already_exists_even_of_the_longest_name(client):
    name = "n" * 128
    create(client, name)
    with pytest.raises(UnexpectedResponse, match="already exists") as refused:
        create(client, name)
    assert refused.value.status_code == 409
    client.delete_collection(name)


def test_tuning_and_payload_indexes_are_accepted(client, name):
    create(
        client,
        name,
        shard_number=4,
        sparse_vectors_config={},
        hnsw_config=models.HnswConfigDiff(m=0),
        quantization_config=models.ScalarQuantization(scalar={"type": "int8"}),
    )
    assert client.update_collection(name, models.OptimizersConfigDiff(indexing_threshold=0))
    words = models.TextIndexParams(type="text", tokenizer="word", lowercase=True)
    for schema in ("keyword", "geo", words):
        assert client.create_payload_index(name, "a.b", schema).status == "completed"
    assert client.delete_payload_index(name, "a.b").status == "completed"


def test_the_older_search_routes_and_the_envelope(client, http, name):
    client.create_collection(name, {"v": models.VectorParams(size=2, distance="Dot")})
    put(client, name, {1: {"v": [1, 0]}, 2: {"v": [2, 0.1]}, 3: {"v": [0, 1]}}, {"n": 2**64})
    search = {"vector": {"name": "v", "vector": [3, 0]}, "limit": 2, "filter": None}
    path = f"/collections/{name}/points"

    answer = http.post(f"{path}/search?timeout=5&consistency=majority", json=search).json()
    assert 0 < answer.pop("time") < 60
    hits = [{"id": 2, "version": 0, "score": 6}, {"id": 1, "version": 0, "score": 3}]
    assert answer == {"result": hits, "status": "ok"}

    searches = [search | {"score_threshold": 3}, search | {"offset": 1, "limit": 1}]
    answer = http.post(f"{path}/search/batch", json={"searches": searches}).json()
    assert answer["result"] == [hits[:1], hits[1:]]
    point = {"id": 2, "payload": {"n": 2**64}, "vector": {"v": [2, 0.1]}}
    assert http.get(f"{path}/2").json()["result"] == point


def test_what_older_clients_send_and_require(client, http, name):
    create(client, name)
    put(client, name, {1: [1, 0], 2: [0, 1]})
    search = {"vector": [1, 0], "top": 1, "with_vectors": True}
    [hit] = http.post(f"/collections/{name}/points/search", json=search).json()["result"]
    assert (hit["id"], hit["vector"]) == (1, [1, 0])
    info = http.get(f"/collections/{name}").json()["result"]
    assert info["vectors_count"] == 2
    assert {"deleted_threshold", "vacuum_min_vector_number"} < {*info["config"]["optimizer_config"]}


def test_a_filter_is_not_taken_for_an_earlier_one_that_python_finds_equal(client, http, name):
    create(client, name)
    put(client, name, {1: [1, 0]}, {"a": 1})

    def count(value):
        filter = {"must": {"key": "a", "match": {"value": value}}}
        return http.post(f"/collections/{name}/points/count", json={"filter": filter}).json()

    assert [count(value)["result"]["count"] for value in (1, True, 1)] == [1, 0, 1]
    assert "must be a string or an integer" in count(1.0)["status"]["error"]


def test_payload_edits_that_race_are_all_kept(client, name):
    create(client, name)
    put(client, name, {1: [1, 0]})
    fields = {f"f{i}": i for i in range(40)}
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda f: client.set_payload(name, {f: fields[f]}, [1], key="a"), fields))
    assert client.retrieve(name, [1])[0].payload == {"a": fields}


@pytest.mark.parametrize("distance", ["Cosine", "Dot", "Euclid", "Manhattan"])
def test_a_score_as_the_threshold_gives_just_the_hits_before_it(client, name, distance):
    create(client, name, distance, 8)
    vectors = clustered(12, 8).tolist()
    put(client, name, dict(enumerate(vectors)))
    hits = client.query_points(name, vectors[0]).points
    for place, hit in enumerate(hits):
        assert (
            client.query_points(name, vectors[0], score_threshold=hit.score).points == hits[:place]
        )


def test_cosine_vectors_are_normalised_here_and_untouched_in_our_api(client, http, name):
    create(client, name, "Cosine")
    put(client, name, {UUID.upper(): [3e30, 4e30]}, {"a": 1})
    [point] = client.retrieve(name, [UUID], with_vectors=True)
    assert point.vector == pytest.approx([0.6, 0.8])
    [ours] = Remote(http, name).call("get", ids=[UUID])["points"]
    assert ours == {"id": UUID, "vector": np.float32([3e30, 4e30]).tolist(), "metadata": {"a": 1}}


def test_ids_written_through_our_api_appear_as_strings_and_can_be_used(client, http, name):
    create(client, name)
    digest = hashlib.md5(b"").hexdigest()  # to Qdrant, another way to spell a UUID
    ids = [0, 9, 10, 2**64 - 1, str(2**64), "-1", "007", UUID.upper(), digest, "doc/1", "é"]
    Remote(http, name).put(np.ones((len(ids), 2)), ids[::-1])
    assert scrolled(client, name, limit=1) == ids
    assert [point.id for point in client.retrieve(name, ids)] == ids
    assert client.count(name, models.Filter(must=models.HasIdCondition(has_id=ids))).count == 11

    put(client, name, {digest: [5, 5]})
    client.set_payload(name, {"seen": True}, ["doc/1", digest])
    assert client.query_points(name, digest, limit=1).points[0].score == pytest.approx(32**0.5)
    client.delete(name, ids[1:])
    assert Remote(http, name).ids() == ["0"]


def test_a_large_upload_scrolls_in_numeric_order_and_is_searched_with_recall(client, name):
    vectors = clustered(9000, 16)
    ids = np.random.default_rng(0).permutation(len(vectors)) * 3
    create(client, name, size=16)
    client.upload_collection(name, vectors, ids=ids.tolist(), batch_size=3000)
    assert scrolled(client, name, limit=4000) == sorted(ids)

    queries = vectors[:50] + 0.1
    nearest = [ids[np.linalg.norm(vectors - q, axis=1).argsort()[:10]].tolist() for q in queries]

    def found(**options):
        requests = [models.QueryRequest(query=q.tolist(), **options) for q in queries]
        return [[p.id for p in r.points] for r in client.query_batch_points(name, requests)]

    assert found(params={"exact": True}) == nearest
    assert sum(len({*a} & {*b}) for a, b in zip(found(), nearest, strict=True)) >= 0.92 * 500


@pytest.mark.parametrize("vector_name", [None, "text"])
def test_migrate_copies_a_collection_from_local_mode_and_back(client, name, vector_name):
    def named(value):
        return {vector_name: value} if vector_name else value

    source, copy = QdrantClient(":memory:"), QdrantClient(":memory:")
    source.create_collection(name, named(models.VectorParams(size=8, distance="Cosine")))
    for i, vector in enumerate(clustered(250, 8).tolist()):
        id = i if i % 2 else str(uuid.UUID(int=i << 100))
        put(source, name, {id: named(vector)}, {"i": i, "more": [{"x": None}, "é", 0.1]})

    source.migrate(client, [name])
    source.migrate(client, [name], recreate_on_collision=True)
    client.migrate(copy, [name])

    def contents(side):
        points, _ = side.scroll(name, limit=1000, with_vectors=True)
        vectors = [point.vector[vector_name] if vector_name else point.vector for point in points]
        return [(point.id, point.payload) for point in points], np.array(vectors)

    points, vectors = contents(source)
    assert len(points) == 250
    for side in (client, copy):
        assert contents(side) == (points, pytest.approx(vectors, abs=1e-6))
