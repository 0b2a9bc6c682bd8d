"""Qdrant's API, with a `Document` for a vector, and on a vector that has `embed`."""

from contextlib import closing

import numpy as np
import pytest
from grpc import RpcError
from qdrant_client import QdrantClient, models
from qdrant_client.http.exceptions import UnexpectedResponse

from tests.database.models.conftest import EMBED, of, stored
from tests.database.models.endpoint import DIM, vector_of
from tests.rest import Api
from tests.server.grpc.calling import OPTIONS, Rpc, message
from tests.serving import KEY

REFUSED = UnexpectedResponse, RpcError
pytestmark = pytest.mark.filterwarnings("ignore:Api key is used with an insecure connection")


@pytest.fixture(scope="module", params=["rest", "grpc"])
def qdrant(model_server, request):
    grpc = {"prefer_grpc": request.param == "grpc", "grpc_port": model_server.grpc_port}
    grpc["grpc_options"] = OPTIONS.copy()
    with closing(
        QdrantClient(model_server.url, api_key=KEY, cloud_inference=True, **grpc)
    ) as client:
        yield client


def document(text, model="words"):
    return models.Document(text=text, model=model)


def test_a_document_is_written_as_its_embedding(qdrant, served, name, endpoint):
    qdrant.create_collection(name, {"v": models.VectorParams(size=DIM, distance="Dot")})
    points = [models.PointStruct(id=i, vector={"v": document(f"text {i}")}) for i in range(2)]
    qdrant.upsert(name, points)
    qdrant.upsert(name, models.Batch(ids=[2, 3], vectors={"v": [document("a"), document("b")]}))
    qdrant.update_vectors(name, [models.PointVectors(id=1, vector={"v": document("new")})])
    found = qdrant.retrieve(name, range(4), with_vectors=True)
    expected = [*map(vector_of, ["text 0", "new", "a", "b"])]
    np.testing.assert_allclose([point.vector["v"] for point in found], expected, rtol=1e-6)
    with pytest.raises(REFUSED, match=r"there is no model .*absent"):
        qdrant.upsert(name, [models.PointStruct(id=9, vector={"v": document("a", "absent")})])
    assert qdrant.count(name).count == 4


def test_a_query_counts_its_documents_past_the_limit(qdrant, model_server, name, endpoint):
    qdrant.create_collection(name, models.VectorParams(size=DIM, distance="Cosine"))
    endpoint.before = lambda some: max(map(len, some)) > 100 and (400, {"error": "too long"})
    long = document("hen " * 50)
    assert qdrant.query_points(name, long).points == []
    assert qdrant.query_batch_points(name, [models.QueryRequest(query=long)])[0].points == []
    assert qdrant.query_points_groups(name, "g", query=long).groups == []
    inner = {"query": long.model_dump()}
    outer = inner | {"prefetch": [inner, {"query": document("hen").model_dump()}]}
    with Api(model_server) as api:

        def result(route, body):
            path = f"/collections/{name}/points/query{route}"
            return api.post(path, json=body, headers={"api-key": KEY}).json()["result"]

        assert result("", outer) == {"points": [], "truncated": 2}
        assert result("/groups", inner | {"group_by": "g"})["truncated"] == 1
        assert [x.get("truncated") for x in result("/batch", {"searches": [{}, inner]})] == [
            None,
            1,
        ]


def test_grpc_tells_of_cut_texts_in_trailing_metadata(served, model_server, name, endpoint):
    def told(method, **fields):
        data = message(method, collection_name=name, **fields).SerializeToString()
        with Rpc(model_server, KEY) as rpc:
            send = rpc.channel.unary_unary(f"/qdrant.{method}").with_call
            return dict(send(data, metadata=rpc.metadata)[1].trailing_metadata()).get("truncated")

    served.create_collection(name, DIM)
    endpoint.before = lambda some: max(map(len, some)) > 100 and (400, {"error": "too long"})
    short, long = ({"document": {"text": "hen " * n, "model": "words"}} for n in (1, 50))
    whole, cut = ({"query": {"nearest": each}} for each in (short, long))
    points = [{"id": {"num": i}, "vectors": {"vector": x}} for i, x in enumerate([short, long])]
    assert told("Points/Upsert", points=points[:1]) is None
    assert told("Points/Upsert", points=points) == "1"
    operations = [{"upsert": {"points": [point]}} for point in points]
    assert told("Points/UpdateBatch", operations=operations) == "1"
    assert [told("Points/Query", **each) for each in (whole, cut)] == [None, "1"]
    assert told("Points/QueryBatch", query_points=[cut, whole, cut]) == "2"
    assert told("Points/QueryGroups", group_by="g", **cut) == "1"


def test_a_document_is_searched_with_as_its_embedding(qdrant, name):
    qdrant.create_collection(name, models.VectorParams(size=DIM, distance="Cosine"))
    texts = {i: document(f"text {i}") for i in range(30)}
    points = [models.PointStruct(id=i, vector=texts[i], payload={"g": i % 4}) for i in texts]
    qdrant.upsert(name, points)

    def answers(given):
        a, b = given("text 3"), given("other")
        pair = models.ContextPair(positive=a, negative=b)
        queries = [
            a,
            models.NearestQuery(nearest=a, mmr=models.Mmr()),
            models.RecommendQuery(recommend=models.RecommendInput(positive=[a, 5], negative=[b])),
            models.DiscoverQuery(discover=models.DiscoverInput(target=b, context=[pair])),
        ]
        requests = [models.QueryRequest(query=query) for query in queries]
        fused = {"query": models.FusionQuery(fusion="rrf"), "prefetch": [models.Prefetch(query=b)]}
        return (
            qdrant.query_points(name, a),
            qdrant.query_points(name, **fused),
            qdrant.query_batch_points(name, requests),
            qdrant.query_points_groups(name, "g", query=a),
        )

    found = answers(document)
    assert found[0].points[0].id == 3
    assert found == answers(lambda text: vector_of(text).tolist())


def test_the_steps_of_a_batch_each_keep_the_vector_with_its_field(
    model_server, served, name, endpoint
):
    served.create_collection(name, embed=EMBED)
    own = np.ones(DIM, "<f4")
    points = [{"id": i, "vector": {}, "payload": {"body": f"text {i}"}} for i in range(6)]
    points[0]["vector"] = own.tolist()
    steps = [
        {"upsert": {"points": points}},
        {"set_payload": {"points": [0], "payload": {"body": "edited"}}},
        {"overwrite_payload": {"points": [1], "payload": {"body": "replaced"}}},
        {"delete_payload": {"points": [2], "keys": ["body"]}},
        {"clear_payload": {"filter": {"must": {"key": "body", "match": {"value": "text 3"}}}}},
        {"update_vectors": {"points": [{"id": 4, "vector": own.tolist()}]}},
    ]
    expected = of({"0": "edited", "1": "replaced", "2": None, "3": None, "5": "text 5"}) | {
        "4": own.tobytes()
    }
    with Api(model_server, headers={"api-key": KEY}) as api:
        for batches in [steps], [[step] for step in steps]:
            endpoint.reset()
            for batch in batches:
                api.post(
                    f"/collections/{name}/points/batch", json={"operations": batch}
                ).raise_for_status()
            assert stored(served, name) == expected
            assert len(endpoint.requests) <= len(batches)
            served.delete(name, filter={})


def test_another_model_is_refused_on_a_vector_that_has_its_own(qdrant, served, name):
    served.create_collection(name, embed=EMBED)
    qdrant.upsert(name, [models.PointStruct(id=0, vector=document("one"))])
    for call in (
        lambda: qdrant.upsert(name, [models.PointStruct(id=1, vector=document("two", "other"))]),
        lambda: qdrant.query_points(name, document("two", "other")),
    ):
        with pytest.raises(REFUSED, match="endpoint:other/model"):
            call()
    assert stored(served, name) == of({"0": "one"})
