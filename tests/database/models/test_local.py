"""Models in ONNX: a real one against its reference, and tiny ones against NumPy."""

import shutil
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from tokenizers import Tokenizer

import orthoplex
from orthoplex.client import ApiError, ConflictError
from orthoplex.database.models.local import LocalModel
from tests.database.models import tiny
from tests.database.models.conftest import insert
from tests.rest import eventually

MINI = {"field": "body", "model": "all-MiniLM-L6-v2"}
TINY = {"field": "body", "model": "tiny"}

# reference.npy has what sentence-transformers 6.3 on PyTorch 2.13 gives for these, as float16:
# `SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2").encode(texts)`.
TEXTS = {
    "short": "Permission is denied",
    "empty": "",
    "spaces": "  padded \n",
    "long": " ".join(
        f"Line {i} of the log says that disk {i * 7 % 13} is full." for i in range(120)
    ),
    "german": "Die Datei lässt sich nicht öffnen",
    "russian": "Не удаётся открыть файл",
    "japanese": "ファイルを開けません 🙂",
}


def opened_with(folder, place=":memory:"):
    return orthoplex.open(place, models={"tiny": folder})


def unit(vector):
    return vector / np.linalg.norm(vector)


def test_the_vectors_are_the_reference_models(opened, name):
    opened.create_collection(name, embed=MINI | {"model": "sentence-transformers/all-minilm-l6-v2"})
    assert opened.get_collection(name).embed == MINI
    assert insert(opened, name, TEXTS).truncated == 1
    reference = np.load(Path(__file__).with_name("reference.npy")).astype(np.float32)
    cosines = np.vecdot(opened.get(name, TEXTS).vectors, [*map(unit, reference)])
    np.testing.assert_allclose(cosines, 1, atol=1e-5)
    assert opened.query(name, q="I am not allowed to", k=1).ids == ["short"]


@pytest.mark.long
def test_a_bulk_load_lets_queries_and_small_writes_through(name):
    with orthoplex.open(":memory:") as db, ThreadPoolExecutor() as pool:
        db.create_collection(name, embed=MINI)
        before = threading.enumerate()
        load = pool.submit(insert, db, name, {i: f"{i} {TEXTS['long']}" for i in range(10_000)})
        eventually(
            lambda: (
                "orthoplex-embed" in {each.name for each in {*threading.enumerate()} - {*before}}
            )
        )
        for i in range(3):
            insert(db, name, {"small": f"text {i}"})
            assert db.query(name, q="text").ids == ["small"]
        db.close()  # which does not wait for the rest either
        assert "closed" in str(load.exception())


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, lambda rows: unit(rows.mean(0))),
        ({"pooling": {"pooling_mode_cls_token": True}}, lambda rows: unit(rows[0])),
        ({"pooling": {"pooling_mode": "lasttoken"}}, lambda rows: unit(rows[-1])),
        (
            {"pooling": {"pooling_mode_max_tokens": True}, "modules": [{"type": "a.Pooling"}]},
            lambda rows: rows.max(0),
        ),
    ],
)
def test_a_model_is_pooled_as_its_files_say(tmp_path, files, expected):
    words = np.random.default_rng(0).choice(tiny.WORDS[4:], (700, 6))
    texts = {str(i): " ".join(row[: i % 7]) for i, row in enumerate(words)}
    with opened_with(tiny.embedder(tmp_path, **files)) as db:
        db.create_collection("a", metric="l2", embed=TINY)
        assert insert(db, "a", texts).truncated == 0
        wanted = [expected(tiny.rows(f"[CLS] {text} [SEP]", 4)) for text in texts.values()]
        np.testing.assert_allclose(db.get("a", texts).vectors, wanted, atol=1e-6)


def test_a_models_own_prompts_and_limit_are_used_and_told(tmp_path):
    prompts = {"prompts": {"query": "ask ", "document": "tell "}}
    files = {"config_sentence_transformers": prompts, "sentence_bert_config": {"max_seq_length": 6}}
    with opened_with(tiny.embedder(tmp_path, **files)) as db:
        model = db.get_model("tiny")
        assert (model.kind, model.dim, model.max_tokens, model.passage_tokens) == ("embed", 4, 6, 3)
        assert len(Tokenizer.from_str(model.tokenizer).encode("red " * 9, None, False, False)) == 9
        db.create_collection("a", embed=TINY)
        texts = {"fits": "red blue fox", "cut": "red blue fox hen"}
        assert [insert(db, "a", texts).truncated for _ in range(2)] == [1, 1]
        passage = unit(tiny.rows("[CLS] tell red blue fox [SEP]", 4).mean(0))
        np.testing.assert_allclose(db.get("a", texts).vectors, [passage] * 2, atol=1e-6)
        assert db.edit_metadata("a", filter={}, set={"body": "hen " * 4}).truncated == 2
        db.insert("a", ["query"], [tiny.rows("[CLS] ask fox [SEP]", 4).mean(0)])
        assert db.query("a", searches=[{"q": "fox"}], max_distance=1e-6).ids == ["query"]


def test_a_cross_encoder_scores_each_pair(tmp_path):
    texts = {"a": "red fox", "b": "fox", "c": "fox hen hen", "d": "fox blue red hen blue"}
    with opened_with(tiny.cross_encoder(tmp_path)) as db:
        assert db.list_models()[-1].kind == "rerank"
        db.create_collection("a", vectors={})
        insert(db, "a", texts)
        found = db.query("a", text={"body": "fox"}, rerank={"model": "tiny"})
    query = tiny.rows("[CLS] fox [SEP]", 1).sum()
    read = {id: " ".join(text.split()[: tiny.LIMIT - 4]) for id, text in texts.items()}
    scores = {id: query + 2 * tiny.rows(f"{text} [SEP]", 1).sum() for id, text in read.items()}
    assert found.ids == sorted(scores, key=scores.get, reverse=True)
    np.testing.assert_allclose(found.scores, [scores[id] for id in found.ids], atol=1e-5)


def test_a_long_query_and_a_long_passage_are_cut_before_they_are_paired(tmp_path, monkeypatch):
    pieces, encoded = [], LocalModel._encoded

    def counting(model, inputs):
        pieces.extend(len(each.overflowing) for each in encoded(model, inputs))
        return encoded(model, inputs)

    monkeypatch.setattr(LocalModel, "_encoded", counting)
    with opened_with(tiny.cross_encoder(tmp_path)) as db:
        db.create_collection("a", vectors={})
        insert(db, "a", {"a": " " * 5000 + "fox " * 3000})
        found = db.query("a", text={"body": "fox " * 300}, rerank={"model": "tiny"})
    read = [tiny.rows(text, 1).sum() for text in ("[CLS] fox fox [SEP]", "fox fox fox [SEP]")]
    assert found.scores == pytest.approx([read[0] + 2 * read[1]], abs=1e-5)
    assert found.truncated == 1
    assert max(pieces) < 50  # and not 150,000, each of which the tokenizer would hold


def test_a_model_is_known_by_its_files_and_never_mixed_with_another(tmp_path):
    first, place = tiny.embedder(tmp_path / "first"), tmp_path / "db"
    with opened_with(first, place) as db:
        db.create_collection("a", embed=TINY)
        insert(db, "a", {"a": "red"})
    with opened_with(shutil.copytree(first, tmp_path / "moved"), place) as db:
        insert(db, "a", {"b": "blue"})
    cls = {"pooling_mode_cls_token": True}
    for other in tiny.embedder(tmp_path / "b", seed=1), tiny.embedder(tmp_path / "c", pooling=cls):
        with opened_with(other, place) as db:
            with pytest.raises(ConflictError, match="two models cannot be mixed"):
                insert(db, "a", {"c": "fox"})
            with pytest.raises(ConflictError, match="two models cannot be mixed"):
                db.query("a", q="red")
    with orthoplex.open(place) as db:  # all that needs no model goes on
        with pytest.raises(ApiError, match="there is no model 'tiny'"):
            db.query("a", q="red")
        db.edit_metadata("a", filter={}, set={"seen": True})
        assert db.query("a", id="a").ids == ["b"]


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("model.onnx", None, "it needs tokenizer.json, and onnx/model.onnx or model.onnx"),
        ("model.onnx", "version https://git-lfs", "INVALID_PROTOBUF"),
        ("1_Pooling/config.json", '{"pooling_mode": "odd"}', "its pooling is odd"),
        ("modules.json", '[{"type": "models.Dense"}]', "lacks the dense layer"),
    ],
)
def test_a_model_that_cannot_be_loaded_says_why_until_it_can(tmp_path, file, content, cause):
    path = tiny.embedder(tmp_path) / file
    path.write_text(content) if content else path.unlink()
    with opened_with(tmp_path) as db:
        with pytest.raises(ApiError, match=cause) as raised:
            db.create_collection("a", embed=TINY)
        assert str(tmp_path) not in str(raised.value)
        assert db.list_models()[-1].kind is None
        path.unlink(missing_ok=True)
        tiny.embedder(tmp_path)
        assert db.create_collection("a", embed=TINY).dim == 4


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    monkeypatch.delitem(sys.modules, "orthoplex.database.models.local", raising=False)
    with orthoplex.open(":memory:") as db, pytest.raises(ApiError, match=r"orthoplex\[embed\]"):
        db.create_collection("a", embed=MINI)
