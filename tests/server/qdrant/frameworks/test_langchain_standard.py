"""LangChain's standard tests of a vector store.

Its Qdrant store fails most of them whatever is behind it, which the run on Qdrant's local mode
shows. So they also run on a subclass that mends the store's two faults, where all must pass.
"""

import uuid

import pytest
from langchain_core.documents import Document
from langchain_qdrant import QdrantVectorStore
from langchain_tests.integration_tests.vectorstores import (
    EMBEDDING_SIZE,
    VectorStoreIntegrationTests,
)
from qdrant_client import QdrantClient, models
from qdrant_client.http.exceptions import UnexpectedResponse

# These write ids such as "1" and "foo", which are neither integers nor UUIDs.
EXCLUDED_BY_ID_RULES = {
    "test_add_documents_by_id_with_mutation",
    "test_add_documents_with_existing_ids",
    "test_add_documents_with_ids_is_idempotent",
    "test_deleting_bulk_documents",
    "test_deleting_documents",
    "test_get_by_ids",
}
# These want `Document.id`. The store puts the id in the metadata, spelt as Qdrant spells it.
EXCLUDED_BY_THE_STORE = {"test_add_documents", "test_add_documents_documents"}


class Mended(QdrantVectorStore):
    """Stores any id as a UUID made from it, and gives it back as `Document.id`."""

    def add_texts(self, texts, metadatas=None, ids=None, **options):
        ids = [id or uuid.uuid4().hex for id in ids or [None] * len(texts)]
        marked = [fields | {"given_id": id} for fields, id in zip(metadatas, ids, strict=True)]
        super().add_texts(texts, marked, as_uuids(ids), **options)
        return ids

    def get_by_ids(self, ids):
        return super().get_by_ids(as_uuids(ids))

    def delete(self, ids):
        return super().delete(as_uuids(ids))

    @classmethod
    def _document_from_point(cls, point, *_):
        metadata = point.payload["metadata"]
        id = metadata.pop("given_id")
        return Document(point.payload["page_content"], id=id, metadata=metadata)


def as_uuids(ids):
    return [str(uuid.uuid5(uuid.NAMESPACE_OID, id)) for id in ids]


class TestStandard(VectorStoreIntegrationTests):
    @pytest.fixture(params=["unchanged", "unchanged on local mode", "mended"])
    def vectorstore(self, request, client, name):
        if "local" in request.param:
            client = QdrantClient(":memory:")
        client.create_collection(name, models.VectorParams(size=EMBEDDING_SIZE, distance="Cosine"))
        if request.param == "mended":
            return Mended(client, name, self.get_embeddings())

        test = request.function.__name__.removesuffix("_async")
        if test in EXCLUDED_BY_ID_RULES:
            refusals = (UnexpectedResponse, ValueError)
            request.applymarker(pytest.mark.xfail(reason="id rules", raises=refusals, strict=True))
        elif test in EXCLUDED_BY_THE_STORE:
            request.applymarker(
                pytest.mark.xfail(reason="no Document.id", raises=AssertionError, strict=True)
            )
        return QdrantVectorStore(client, name, self.get_embeddings())
