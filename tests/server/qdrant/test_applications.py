"""The calls that Open WebUI and Dify make, in their order and with their options."""

import uuid

import pytest
from qdrant_client import models
from qdrant_client.http.exceptions import UnexpectedResponse

NO_LIMIT = 999_999_999  # Open WebUI's
COSINE = {"size": 2, "distance": "Cosine"}
CHUNKS = [
    ("a", "one", [1.0, 0.0], "How to install a server"),
    ("a", "one", [0.8, 0.6], "如何安装向量数据库"),
    ("a", "two", [0.0, 1.0], "Errors of the SERVER"),
    ("b", "three", [1.0, 0.0], "Another tenant's server"),
]
IDS = [str(uuid.UUID(int=i)) for i in range(len(CHUNKS))]


def where(*more, **values):
    tests = [{"key": key, "match": {"value": value}} for key, value in values.items()]
    return models.Filter.model_validate({"must": [*tests, *more], "should": []})


def numbers(points):
    return [IDS.index(point.id) for point in points]


def test_open_webui(client, name):
    with pytest.raises(UnexpectedResponse) as refused:
        client.query_points(name, query_filter=where(tenant_id="a"), limit=1)
    message = refused.value.structured()["status"]["error"]
    assert "Collection" in message
    assert (refused.value.status_code, "doesn't exist" in message) == (404, True)

    graph = models.HnswConfigDiff(m=0, payload_m=16)
    client.create_collection(name, models.VectorParams(**COSINE, on_disk=False), hnsw_config=graph)
    for field in ("tenant_id", "metadata.hash", "metadata.file_id"):
        index = models.KeywordIndexParams(type="keyword", is_tenant=field == "tenant_id")
        client.create_payload_index(name, field, index)
    points = [
        models.PointStruct(
            id=id,
            vector=vector,
            payload={"text": text, "metadata": {"file_id": file}, "tenant_id": of},
        )
        for id, (of, file, vector, text) in zip(IDS, CHUNKS, strict=True)
    ]
    client.upload_points(name, points)
    assert client.get_collection(name).config.params.vectors.size == 2

    own, file = where(tenant_id="a"), where(tenant_id="a", **{"metadata.file_id": "one"})
    assert client.count(name, own).count == 3
    for way in ({"query_filter": own}, {"prefetch": models.Prefetch(filter=own, limit=NO_LIMIT)}):
        hits = client.query_points(name, [0, 1], limit=NO_LIMIT, **way).points
        assert [hit.score for hit in hits] == pytest.approx([1, 0.6, 0])
        assert hits[0].payload["text"] == CHUNKS[2][3]
    assert numbers(client.scroll(name, file, limit=NO_LIMIT)[0]) == [0, 1]
    client.delete(name, models.FilterSelector(filter=file))
    assert numbers(client.scroll(name, limit=NO_LIMIT)[0]) == [2, 3]


def test_dify(client, http, name):
    graph = {"m": 0, "payload_m": 16, "ef_construct": 100, "full_scan_threshold": 10_000}
    client.create_collection(
        name,
        models.VectorParams(**COSINE),
        hnsw_config=models.HnswConfigDiff(**graph, max_indexing_threads=0, on_disk=False),
        timeout=20,
        replication_factor=1,
        write_consistency_factor=1,
    )
    for field in ("group_id", "metadata.doc_id", "metadata.document_id"):
        client.create_payload_index(name, field, "keyword")
    lengths = {"min_token_len": 2, "max_token_len": 20}
    words = models.TextIndexParams(type="text", tokenizer="multilingual", lowercase=True, **lengths)
    client.create_payload_index(name, "page_content", words)
    for id, (group, document, vector, text) in zip(IDS, CHUNKS, strict=True):
        metadata = {"doc_id": id, "document_id": document}
        payload = {"page_content": text, "metadata": metadata, "group_id": group}
        client.upsert(name, [models.PointStruct(id=id, vector=vector, payload=payload)])

    # Its client is old enough to search by the older route.
    documents = {"key": "metadata.document_id", "match": {"any": ["one", "three"]}}
    search = {"vector": [0.6, 0.8], "limit": 4, "score_threshold": 0.7}
    search["filter"] = where(documents, group_id="a").model_dump(exclude_none=True)
    search |= {"with_payload": True, "with_vector": True, "offset": None, "params": None}
    [hit] = http.post(f"/collections/{name}/points/search", json=search).json()["result"]
    assert (hit["id"], hit["vector"]) == (IDS[1], pytest.approx([0.8, 0.6]))

    def full_text(keyword):
        filter = where({"key": "page_content", "match": {"text": keyword}}, group_id="a")
        return numbers(client.scroll(name, filter, limit=4, with_vectors=True)[0])

    assert [*map(full_text, ["Server", "数据库", "a"])] == [[0, 2], [1], []]
    chunks = where({"key": "metadata.doc_id", "match": {"any": IDS[:2]}})
    client.delete(name, models.FilterSelector(filter=chunks))
    assert numbers(client.retrieve(name, IDS)) == [2, 3]
