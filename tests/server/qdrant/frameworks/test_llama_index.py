"""LlamaIndex sends no traces until a handler is set, and none is."""

import pytest
from llama_index.core import MockEmbedding, StorageContext, VectorStoreIndex
from llama_index.core.schema import NodeRelationship, RelatedNodeInfo, TextNode
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters, VectorStoreQuery
from llama_index.vector_stores.qdrant import QdrantVectorStore
from qdrant_client import AsyncQdrantClient, QdrantClient

from tests.server.qdrant.frameworks.songs import QUERY, SONGS, VECTORS, sparse


class Table(MockEmbedding):
    def _get_query_embedding(self, query):
        return VECTORS[query]


def nodes():
    return [
        TextNode(
            text=title,
            metadata=fields,
            embedding=VECTORS[title],
            relationships={NodeRelationship.SOURCE: RelatedNodeInfo(node_id=fields["genre"])},
        )
        for title, fields in SONGS.items()
    ]


def where(*tests, condition="and"):
    filters = [MetadataFilter(key=key, operator=op, value=value) for key, op, value in tests]
    return MetadataFilters(filters=filters, condition=condition)


def titles(index, **options):
    retriever = index.as_retriever(**{"similarity_top_k": 10, **options})
    return [hit.text for hit in retriever.retrieve(QUERY)]


@pytest.fixture
def index(client, name):
    storage = StorageContext.from_defaults(vector_store=QdrantVectorStore(name, client))
    return VectorStoreIndex(
        nodes(),
        storage_context=storage,
        embed_model=Table(3),
        transformations=[lambda nodes: nodes],
    )


def test_retrieval_gives_nodes_and_cosine_scores(index):
    hits = index.as_retriever(similarity_top_k=4).retrieve(QUERY)
    assert [(hit.text, hit.metadata) for hit in hits] == [*SONGS.items()][:4]
    assert hits[3].score == pytest.approx(0.5**0.5)


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        (where(("genre", "==", "folk")), ["River", "Hejira"]),
        (where(("genre", "!=", "folk"), ("year", "<", 1959)), ["Blue Train"]),
        (where(("year", "==", 1959), ("year", ">=", 1976), condition="or"), ["So What", "Hejira"]),
        (where(("genre", "in", ["jazz", "soul"]), condition="not"), ["River", "Hejira"]),
        (where(("tags", "nin", ["modal", "live"])), ["So What", "River"]),
        (where(("tags", "is_empty", None)), ["Blue Train", "Hejira"]),
        (where(("tags", "text_match", "LIVE")), ["So What, live"]),
    ],
)
def test_retrieval_with_filters(index, filters, expected):
    assert titles(index, filters=filters) == expected


def test_mmr_mode_answers_as_it_does_on_local_mode(index, name):
    """The store does not send `mmr` to Qdrant, so this is a plain search."""
    local = QdrantVectorStore(name, QdrantClient(":memory:"))
    local.add(nodes())
    query = VectorStoreQuery(VECTORS[QUERY], similarity_top_k=3, mode="mmr", mmr_threshold=0.5)
    ours, theirs = (store.query(query) for store in (index.vector_store, local))
    assert [node.text for node in ours.nodes] == [node.text for node in theirs.nodes]
    assert ours.similarities == pytest.approx(theirs.similarities)


def test_deleting_by_document_by_node_and_by_filter(index, client, name):
    store = index.vector_store
    store.delete("folk")
    assert titles(index) == ["So What", "So What, live", "Blue Train"]
    [live] = store.get_nodes(filters=where(("year", "==", 1961)))
    store.delete_nodes([live.node_id])
    store.delete_nodes(filters=where(("year", "<", 1959)))
    assert titles(index) == ["So What"]
    store.clear()
    assert not client.collection_exists(name)


def test_a_store_that_loses_the_race_to_create_carries_on(client, name):
    first, second = QdrantVectorStore(name, client), QdrantVectorStore(name, client)
    first.add(nodes()[:2])
    second.add(nodes()[2:])
    assert client.count(name).count == len(SONGS)


def test_sparse_and_hybrid_modes(client, name):
    def encode(texts):
        return tuple(map(list, zip(*map(sparse, texts), strict=True)))

    def found(store, mode):
        query = VectorStoreQuery(VECTORS[QUERY], 3, query_str="train", mode=mode, alpha=0.4)
        return [node.text for node in store.query(query).nodes]

    hybrid = {"enable_hybrid": True, "sparse_doc_fn": encode, "sparse_query_fn": encode}
    QdrantVectorStore(name, client, **hybrid).add(nodes())
    reopened = QdrantVectorStore(name, client, **hybrid)
    assert found(reopened, "sparse") == ["Blue Train"]
    assert found(reopened, "hybrid") == ["Blue Train", "So What", "So What, live"]


async def test_the_async_client(server, name):
    store = QdrantVectorStore(name, aclient=AsyncQdrantClient(url=server.url))
    await store.async_add(nodes())
    await store.adelete("jazz")
    found = await store.aquery(VectorStoreQuery(VECTORS[QUERY], similarity_top_k=5))
    assert [node.text for node in found.nodes] == ["River", "Hejira"]
