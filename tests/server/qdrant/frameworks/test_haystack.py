"""Haystack's Qdrant store and retrievers, and its own standard tests of a document store."""

import pytest
from haystack import Document
from haystack.dataclasses import SparseEmbedding
from haystack.document_stores.errors import DuplicateDocumentError
from haystack.telemetry._telemetry import telemetry
from haystack.testing import document_store as standard
from haystack_integrations.components.retrievers.qdrant import (
    QdrantEmbeddingRetriever,
    QdrantHybridRetriever,
    QdrantSparseEmbeddingRetriever,
)
from haystack_integrations.document_stores.qdrant import QdrantDocumentStore

from tests.server.qdrant.frameworks.songs import QUERY, SONGS, VECTORS, sparse

# The store fails these, and those that compare with None, whatever is behind it.
EXCLUDED_BY_THE_STORE = {"test_not_operator", "test_missing_top_level_operator_key"}
JAZZ = {"field": "meta.genre", "operator": "==", "value": "jazz"}


def opened(server, name, **options):
    assert telemetry is None
    return QdrantDocumentStore(url=server.url, index=name, progress_bar=False, **options)


def words(text):
    return SparseEmbedding(*sparse(text))


def titles(answer):
    return [document.content for document in answer["documents"]]


HYBRID = {
    "embedding_dim": 3,
    "use_sparse_embeddings": True,
    "sparse_idf": True,
    "payload_fields_to_index": [{"field_name": "meta.genre", "field_schema": "keyword"}],
}


@pytest.fixture
def store(server, name):
    store = opened(server, name, **HYBRID)
    documents = [
        Document(content=title, meta=meta, embedding=VECTORS[title], sparse_embedding=words(title))
        for title, meta in SONGS.items()
    ]
    store.write_documents([*documents, Document(content="not embedded yet")])
    return store


def test_dense_retrieval_passes_over_a_document_with_no_embedding(store, server, name):
    assert store.count_documents() == len(SONGS) + 1
    retriever = QdrantEmbeddingRetriever(opened(server, name, **HYBRID))
    assert titles(retriever.run(VECTORS[QUERY])) == [*SONGS]
    assert titles(retriever.run(VECTORS[QUERY], filters=JAZZ)) == [*SONGS][:3]
    grouped = retriever.run(VECTORS[QUERY], group_by="meta.genre", group_size=1)
    assert titles(grouped) == ["So What", "River"]


def test_sparse_retrieval(store):
    found = QdrantSparseEmbeddingRetriever(store).run(words("what live"), return_embedding=True)
    assert titles(found) == ["So What, live", "So What"]
    assert found["documents"][1].sparse_embedding == words("So What")


def test_hybrid_retrieval(store):
    retriever, asked = QdrantHybridRetriever(store), (VECTORS[QUERY], words("river"))
    assert titles(retriever.run(*asked))[:2] == ["River", "So What"]
    assert titles(retriever.run(*asked, filters=JAZZ)) == [*SONGS][:3]
    assert titles(retriever.run(*asked, group_by="meta.genre", group_size=1)) == [
        "River",
        "So What",
    ]


class TestStandard(standard.DocumentStoreBaseExtendedTests, standard.CountDocumentsByFilterTest):
    @pytest.fixture(params=["ours", "local mode"])
    def document_store(self, request, server, name):
        test = request.function.__name__
        if test.endswith("_with_none") or test in EXCLUDED_BY_THE_STORE:
            request.applymarker(pytest.mark.xfail(reason="the store's filters", strict=True))
        if request.param == "ours":
            return opened(server, name)
        return QdrantDocumentStore(":memory:", progress_bar=False)

    @staticmethod
    def assert_documents_are_equal(received, expected):
        """Qdrant has its own order of ids, and normalises embeddings."""

        def contents(documents):
            return sorted((each.id, each.content, each.meta) for each in documents)

        assert contents(received) == contents(expected)

    def test_write_documents(self, document_store):
        """Each store must say what it does by default."""
        assert document_store.write_documents([Document(id="1")]) == 1
        with pytest.raises(DuplicateDocumentError):
            document_store.write_documents([Document(id="1")])
