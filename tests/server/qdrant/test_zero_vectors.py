"""Under `Cosine`, a zero vector is stored, and its score with any vector is 0."""

import shutil
import subprocess
from contextlib import closing

import numpy as np
import pytest
from qdrant_client import QdrantClient, models

from tests.rest import Api, Remote, clustered, refusal
from tests.serving import ORTHOPLEX, Server

COSINE = {"size": 2, "distance": "Cosine"}
MULTI = COSINE | {"multivector_config": {"comparator": "max_sim"}}
VECTORS = [[1, 0], [0, 0], [-3, 4], [3, 4], [-0.0, 0]]
RANKED = [(0, 1), (3, 0.6), (1, 0), (4, 0), (2, -0.6)]  # by [1, 0]


@pytest.fixture
def call(http, name):
    def call(method, path, **body):
        answer = http.request(method, f"/collections/{name}{path}", json=body)
        assert answer.is_success, answer.text
        return answer.json()["result"]

    call("PUT", "", vectors={"": COSINE, "named": COSINE, "multi": MULTI})
    vectors = {"": VECTORS, "named": VECTORS, "multi": [[each] for each in VECTORS]}
    call("PUT", "/points", batch={"ids": [*range(len(VECTORS))], "vectors": vectors})
    return call


@pytest.fixture(params=["", "named", "multi"])
def using(request):
    return request.param


@pytest.fixture
def ranked(call, using):
    def ranked(query, **more):
        hits = call("POST", "/points/query", query=query, using=using, **more)["points"]
        return [(hit["id"], round(hit["score"], 6)) for hit in hits]

    return ranked


def test_it_ranks_between_the_like_and_the_opposite(ranked):
    for limit in range(1, 7):
        assert ranked([1, 0], limit=limit) == RANKED[:limit]
    assert ranked([1, 0], score_threshold=0) == RANKED[:2]
    assert ranked([1, 0], score_threshold=-0.1) == RANKED[:4]
    assert ranked([1, 0], filter={"must": {"has_id": [2, 4]}}) == RANKED[3:]
    assert ranked([1, 0], prefetch={"limit": 3}) == [(0, 1), (1, 0), (2, -0.6)]


def test_as_a_query_or_an_example_it_scores_0_with_every_point(ranked):
    everyone = [(id, 0) for id in range(5)]
    assert ranked([0, 0]) == ranked([-0.0, 0]) == ranked({"nearest": [0, 0]}) == everyone
    assert ranked(1) == ranked({"recommend": {"positive": [1]}}) == [everyone[0], *everyone[2:]]
    assert sorted(ranked({"nearest": [0, 0], "mmr": {}})) == everyone
    assert sorted(ranked({"nearest": [1, 0], "mmr": {}})) == sorted(RANKED)
    summed = {"positive": [[1, 0]], "negative": [[0, 0]], "strategy": "sum_scores"}
    assert ranked({"recommend": summed}) == RANKED
    losses = ranked({"context": {"positive": [1, 0], "negative": [0, 0]}})
    assert dict(losses) == {0: 0, 1: 0, 2: pytest.approx(-0.6 / 1.6), 3: 0, 4: 0}


def test_examples_whose_mean_is_zero_score_0(call):
    query = {"recommend": {"positive": [[1, 0], [-1, 0]]}}
    assert [hit["score"] for hit in call("POST", "/points/query", query=query)["points"]] == [0] * 5


def test_it_replaces_a_vector_and_is_replaced(call, ranked, using):
    points = [{"id": 0, "vector": {using: [0, 0]}}, {"id": 1, "vector": {using: [2, 0]}}]
    call("PUT", "/points/vectors", points=points)
    assert ranked([1, 0]) == [(1, 1), (3, 0.6), (0, 0), (4, 0), (2, -0.6)]
    assert np.ravel(call("GET", "/points/0")["vector"][using]).tolist() == [0, 0]
    call("POST", "/points/delete", points=[0])
    assert ranked([1, 0]) == [(1, 1), (3, 0.6), (4, 0), (2, -0.6)]


def test_the_distance_matrix_has_it(call, using):
    pairs = call("POST", "/points/search/matrix/pairs", using=using, limit=4)["pairs"]
    assert [pair["score"] for pair in pairs if {1, 4} & {pair["a"], pair["b"]}] == [0] * 14


def test_our_own_api_reads_it_at_distance_1(call, http, name):
    ours = Remote(http, name)
    assert ours.call("get", ids=[1])["points"][0]["vector"] == [0, 0]
    hits = ours.call("query", vector=[1, 0])["hits"]
    assert [(int(hit["id"]), round(1 - hit["distance"], 6)) for hit in hits] == RANKED
    assert [hit["distance"] for hit in ours.call("query", id=1)["hits"]] == [1] * 4
    assert ours.call("near", vector=[0, -1], radius=0.5, c=1)["hit"] is None
    assert ours.call("evaluate", k=3)["recall"] == 1
    pairs = ours.call("duplicates", radius=0.5)["pairs"]
    assert [(pair["a"], pair["b"]) for pair in pairs] == [("0", "3")]
    assert "is zero" in refusal(ours.send("insert", points=[{"id": 9, "vector": [0, 0]}]))[2]


@pytest.mark.long
def test_many_keep_the_recall_through_a_rebuild_restarts_and_a_backup(tmp_path):
    vectors = np.abs(clustered(12_000, 32))
    queries, units = vectors[:90:3].copy(), vectors / np.linalg.norm(vectors, axis=1)[:, None]
    vectors[::3] = units[::3] = 0

    def check(client):
        found = 0
        for query in queries:
            ids = [hit.id for hit in client.query_points("c", query).points]
            found += len({*ids} & {*np.argsort(-units @ query)[:10].tolist()})
        assert found >= 0.95 * 10 * len(queries)
        opposite = client.query_points("c", -queries[0], limit=20).points
        assert [(hit.id % 3, hit.score) for hit in opposite] == [(0, 0)] * 20

    with Server(tmp_path) as server, closing(QdrantClient(url=server.url)) as client:
        client.create_collection("c", models.VectorParams(size=32, distance="Cosine"))
        client.upload_collection("c", vectors, ids=range(len(vectors)), batch_size=2000, wait=True)
        check(client)
        with Api(server) as api:
            Remote(api, "c").settle()
        check(client)
    for source in ("its snapshot", "SQL"):
        with server, closing(QdrantClient(url=server.url)) as client:
            check(client)
            assert f"loaded 'c' from {source}" in server.output
        shutil.rmtree(server.data_dir / "snapshots")
    for command, folder in (("backup", server.data_dir), ("restore", tmp_path / "restored")):
        arguments = [command, tmp_path / "backup", "--data-dir", folder]
        subprocess.run([ORTHOPLEX, *arguments], check=True)
    with Server(tmp_path, data_dir=folder) as server, closing(QdrantClient(server.url)) as client:
        check(client)
