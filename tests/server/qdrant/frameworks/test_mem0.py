"""mem0's `Memory`, with a table in place of its embedding model and words in place of its BM25."""

from types import SimpleNamespace

import numpy as np
import pytest
from mem0 import Memory
from mem0.embeddings.base import EmbeddingBase
from mem0.memory import telemetry

from tests.server.qdrant.frameworks.songs import QUERY, SONGS, VECTORS, sparse

ANN = {"user_id": "ann"}


class Table(EmbeddingBase):
    def embed(self, text, memory_action=None):
        return VECTORS.get(text, VECTORS[QUERY])


class Words:
    def embed(self, texts):
        for indices, values in map(sparse, texts):
            yield SimpleNamespace(indices=np.array(indices), values=np.array(values))


@pytest.fixture
def opened(server, name, tmp_path, monkeypatch):
    assert not telemetry.MEM0_TELEMETRY
    monkeypatch.delenv("OPENROUTER_API_KEY", raising=False)
    monkeypatch.delenv("OPENAI_API_BASE", raising=False)
    unused = {"config": {"api_key": "none", "openai_base_url": server.url}}  # no model is called
    store = {"url": server.url, "collection_name": name, "embedding_model_dims": 3}

    def memory():
        config = {"vector_store": {"provider": "qdrant", "config": store}}
        config |= {"llm": unused, "embedder": unused, "history_db_path": str(tmp_path / "log.db")}
        made = Memory.from_config(config)
        made.embedding_model, made.vector_store._bm25_encoder = Table(), Words()
        return made

    return memory


@pytest.fixture
def memory(opened):
    memory = opened()
    for title, fields in SONGS.items():
        memory.add(title, metadata=fields, infer=False, **ANN)
    memory.add("So What", user_id="bob", infer=False)
    return memory


def titles(answer):
    return [found["memory"] for found in answer["results"]]


def test_it_makes_its_indexes_and_finds_them_again(memory, opened, client, name):
    indexes = client.get_collection(name).payload_schema
    assert (indexes["user_id"].points, indexes["agent_id"].points) == (len(SONGS) + 1, 0)
    assert titles(opened().search(QUERY, filters={"user_id": "bob"})) == ["So What"]


def test_search_is_by_meaning_and_by_words(memory):
    assert titles(memory.search(QUERY, filters=ANN)) == [*SONGS][:4]
    assert titles(memory.search("live", filters=ANN, top_k=2)) == ["So What, live", "So What"]


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"year": {"gte": 1960}}, ["So What, live", "River"]),
        ({"genre": {"ne": "jazz"}}, ["River"]),
        ({"OR": [{"tags": {"in": ["piano"]}}, {"year": 1958}]}, ["Blue Train", "River"]),
    ],
)
def test_search_with_filters(memory, filters, expected):
    assert titles(memory.search(QUERY, filters=ANN | filters)) == expected


def test_update_delete_and_reset(memory):
    [first] = memory.search(QUERY, filters=ANN, top_k=1)["results"]
    memory.update(first["id"], "Naima")
    assert memory.get(first["id"])["memory"] == "Naima"
    memory.vector_store.update(first["id"], vector=[0.9, -1.0, 0.0])
    assert titles(memory.search(QUERY, filters=ANN))[-1] == "Naima"
    memory.delete(first["id"])
    assert sorted(titles(memory.get_all(filters=ANN))) == sorted([*SONGS][1:])
    memory.delete_all(**ANN)
    assert titles(memory.get_all(filters=ANN)) == []
    assert titles(memory.get_all(filters={"user_id": "bob"})) == ["So What"]
    memory.reset()
    assert titles(memory.get_all(filters={"user_id": "bob"})) == []
