import pytest
from langchain_core.embeddings import Embeddings
from langchain_qdrant import QdrantVectorStore, RetrievalMode, SparseEmbeddings, SparseVector
from qdrant_client import models

from tests.server.qdrant.frameworks.songs import QUERY, SONGS, VECTORS, sparse


class Table(Embeddings):
    def embed_query(self, text):
        return VECTORS.get(text, [1.0, 1.0, 1.0])

    def embed_documents(self, texts):
        return [*map(self.embed_query, texts)]


class Words(SparseEmbeddings):
    def embed_query(self, text):
        indices, values = sparse(text)
        return SparseVector(indices=indices, values=values)

    def embed_documents(self, texts):
        return [*map(self.embed_query, texts)]


def titles(documents):
    return [document.page_content for document in documents]


def where(key, **test):
    return models.Filter(must=[models.FieldCondition(key=key, **test)])


@pytest.fixture(params=["", "dense"])
def store(request, server, name):
    texts, metadata = [*SONGS], [*SONGS.values()]
    return QdrantVectorStore.from_texts(
        texts, Table(), metadata, url=server.url, collection_name=name, vector_name=request.param
    )


def test_search_gives_documents_and_cosine_scores(store):
    assert titles(store.similarity_search(QUERY, k=10)) == [*SONGS]
    [(document, score)] = store.similarity_search_with_score(QUERY, k=1, offset=3)
    assert document.metadata.items() > SONGS["River"].items()
    assert score == pytest.approx(0.5**0.5)
    assert titles(store.similarity_search(QUERY, score_threshold=0.9)) == [*SONGS][:2]


def test_search_with_filters(store):
    def found(filter):
        return titles(store.similarity_search(QUERY, filter=filter))

    assert found(where("metadata.genre", match={"value": "folk"})) == ["River", "Hejira"]
    assert found(where("metadata.year", range={"gt": 1959, "lt": 1970})) == ["So What, live"]
    assert found(where("metadata.tags", match={"any": ["piano", "trumpet"]})) == [
        "So What",
        "River",
    ]
    assert found(where("page_content", match={"text": "train"})) == ["Blue Train"]


def test_mmr_passes_over_a_near_copy(store):
    assert titles(store.max_marginal_relevance_search(QUERY, k=2)) == ["So What", "River"]
    jazz = where("metadata.genre", match={"value": "jazz"})
    retriever = store.as_retriever(search_type="mmr", search_kwargs={"k": 2, "filter": jazz})
    assert titles(retriever.invoke(QUERY)) == ["So What", "Blue Train"]


def test_add_get_and_delete_by_the_ids_that_it_returns(store):
    ids = store.add_texts(["Naima", "Coyote"])
    assert titles(store.get_by_ids(ids)) == ["Naima", "Coyote"]
    assert store.delete(ids[:1])
    assert titles(store.get_by_ids(ids)) == ["Coyote"]
    assert len(store.similarity_search(QUERY, k=10)) == len(SONGS) + 1


def test_an_existing_collection_is_reopened_or_recreated(store, server, name):
    same = {"url": server.url, "collection_name": name, "vector_name": store.vector_name}
    reopened = QdrantVectorStore.from_existing_collection(embedding=Table(), **same)
    assert titles(reopened.similarity_search(QUERY, k=1)) == ["So What"]
    QdrantVectorStore.from_texts(["Naima"], Table(), force_recreate=True, **same)
    assert titles(reopened.similarity_search(QUERY)) == ["Naima"]


@pytest.mark.parametrize(
    ("mode", "expected"),
    [(RetrievalMode.SPARSE, ["River"]), (RetrievalMode.HYBRID, ["River", "Hejira", "Blue Train"])],
)
def test_sparse_and_hybrid_modes(server, name, mode, expected):
    same = {"url": server.url, "collection_name": name, "retrieval_mode": mode}
    same |= {"embedding": Table(), "sparse_embedding": Words()}
    QdrantVectorStore.from_texts([*SONGS], metadatas=[*SONGS.values()], **same)
    store = QdrantVectorStore.from_existing_collection(**same)
    # The dense vector of these words is nearest to Hejira and Blue Train, and farthest from River.
    assert titles(store.similarity_search("a river", k=5))[:3] == expected
    folk = where("metadata.genre", match={"value": "folk"})
    assert titles(store.similarity_search("live river", k=2, filter=folk))[0] == "River"
