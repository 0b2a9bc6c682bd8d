"""A vector with `embed` follows its field through every kind of write."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from orthoplex.client import ApiError, ConflictError
from tests.database.models.conftest import EMBED, insert, of, stored
from tests.database.models.endpoint import DIM

OWN = np.arange(DIM, dtype="<f4")


@pytest.fixture(params=["", "meaning"])
def using(request, db, name, endpoint):
    vector = request.param
    about = {"vectors": {vector: {"embed": EMBED}}} if vector else {"embed": EMBED}
    made = db.create_collection(name, **about)
    described = made.vectors[vector] if vector else made
    assert (described.dim, described.embed, described.embedding.progress) == (DIM, EMBED, None)
    assert db.create_collection(name, **about, exist_ok=True).version == 0
    endpoint.reset()
    return vector


def test_a_point_gets_the_vector_from_its_field_unless_it_has_its_own(db, name, using, endpoint):
    bodies = ["red", "blue", "red", None, 7, ["two", 2, "lines"], "", "given"]
    metadata = [{"body": body} for body in bodies] + [{}]
    written = db.insert(name, [*"abcdefghi"], {using: [None] * 7 + [OWN, None]}, metadata)
    assert (written.count, written.truncated) == (9, 0)
    texts = {"a": "red", "b": "blue", "c": "red", "f": "two\nlines", "g": " "}
    assert stored(db, name, using) == dict.fromkeys("dei") | of(texts) | {"h": OWN.tobytes()}
    assert endpoint.taken() == sorted({*texts.values()})


def test_an_edit_of_the_field_embeds_again_and_no_other_edit_does(db, name, using, endpoint):
    insert(db, name, {id: f"old {id}" for id in "abcdef"}, kind="x")
    endpoint.taken()
    db.edit_metadata(name, filter={}, set={"seen": True})
    db.edit_metadata(name, ["a"], replace={"body": "old a"})
    assert endpoint.taken() == []
    db.edit_metadata(name, ["b"], set={"body": "new"})
    db.edit_metadata(name, filter={"body": {"$in": ["old c", "old d"]}}, set={"body": "both"})
    db.edit_metadata(name, ["e"], unset=["body"])
    db.edit_metadata(name, filter={"body": "old f"}, replace={})
    texts = {"a": "old a", "b": "new", "c": "both", "d": "both", "e": None, "f": None}
    assert stored(db, name, using) == of(texts)
    db.edit_metadata(name, ["e"], set={"body": "back"})
    assert stored(db, name, using) == of(texts | {"e": "back"})
    assert endpoint.taken() == ["back", "both", "new"]


def test_unchanged_text_is_not_embedded_again(db, name, using, endpoint):
    insert(db, name, {"a": "one", "b": "two", "c": "three"})
    endpoint.taken()
    texts = {"a": "one", "b": "new", "c": "two", "d": "three"}  # moved along by one
    insert(db, name, texts, seen=True)
    assert endpoint.taken() == ["new"]
    assert stored(db, name, using) == of(texts)


def test_a_vector_that_was_given_is_never_taken_for_the_models(db, name, using):
    texts = {"a": "one", "b": "two"}
    db.insert(name, texts, {using: [OWN, None]}, [{"body": text} for text in texts.values()])
    db.set_vectors(name, ["b"], {using: [OWN]})
    db.edit_metadata(name, filter={}, set={"seen": True})
    assert stored(db, name, using) == dict.fromkeys(texts, OWN.tobytes())
    insert(db, name, texts)
    assert stored(db, name, using) == of(texts)


def test_a_write_whose_embedding_fails_stores_nothing(db, name, using, endpoint):
    version = insert(db, name, {"a": "one"}).version
    endpoint.before = lambda texts: "bad" in texts and (400, {"error": {"message": "no"}})
    many = {str(i): "x" * (i % 3) + str(i) for i in range(300)} | {"a": "bad"}
    with pytest.raises(ApiError, match="'words' answered 400") as raised:
        insert(db, name, many)
    assert (raised.value.status, raised.value.code) == (502, "model_failed")
    with pytest.raises(ApiError, match="'words' answered 400"):
        db.edit_metadata(name, filter={}, set={"body": "bad"})
    assert db.get_collection(name).version == version
    assert stored(db, name, using) == of({"a": "one"})


def test_others_read_and_write_while_a_write_is_embedded(db, name, using, endpoint):
    insert(db, name, {"a": "one", "b": "two"}, kind="x")
    arrived, release = threading.Event(), threading.Event()
    endpoint.before = lambda texts: "slow" in texts and (arrived.set() or not release.wait(60))
    with ThreadPoolExecutor() as pool:
        edit = pool.submit(db.edit_metadata, name, filter={"kind": "x"}, set={"body": "slow"})
        try:
            assert arrived.wait(60)
            assert db.query(name, q="two", k=1).ids == ["b"]
            insert(db, name, {"b": "moved"}, kind="y")
            insert(db, name, {"c": "three"}, kind="x")
        finally:
            release.set()
        assert edit.result().count == 2
    assert stored(db, name, using) == of({"a": "slow", "b": "moved", "c": "slow"})


def test_a_nested_field_and_two_models_on_one_point(db, name):
    titles = {"field": "about.parts.title", "model": "other"}
    db.create_collection(name, embed=EMBED, vectors={"title": {"embed": titles, "metric": "l2"}})
    parts = [{"title": "first"}, {"title": "second"}]
    db.insert(name, ["a"], metadata=[{"body": "one", "about": {"parts": parts}}])
    assert stored(db, name, "title") == of({"a": "first\nsecond"})
    db.edit_metadata(name, ["a"], set={"about.parts.1.title": "last"})
    assert stored(db, name, "title") == of({"a": "first\nlast"})
    assert stored(db, name) == of({"a": "one"})
    assert db.drop_unnamed_vector(name).embed is None
    assert db.query(name, q="first").ids == ["a"]


@pytest.mark.parametrize(
    ("about", "code", "message"),
    [
        ({"embed": EMBED, "dim": 3}, "dimension_mismatch", "dim is 3, but 'words' gives 8"),
        ({"embed": EMBED | {"model": "absent"}}, "unknown_model", "only 'all-MiniLM-L6-v2', "),
        ({"embed": EMBED | {"model": "/tmp"}}, "unknown_model", "there is no model '/tmp'"),
        ({"embed": EMBED | {"model": "judge"}}, "unknown_model", "cannot embed"),
        ({"embed": EMBED | {"identity": "files:0"}}, "model_mismatch", "is endpoint:words here"),
        ({"embed": {"model": "words"}}, "invalid_request", "embed.field"),
        ({"vectors": {"v": {"kind": "sparse", "embed": EMBED}}}, "invalid_request", "no 'embed'"),
    ],
)
def test_a_wrong_description_is_refused(db, name, about, code, message):
    with pytest.raises(ApiError, match=message) as raised:
        db.create_collection(name, **about)
    assert raised.value.code == code
    assert name not in [each.name for each in db.list_collections()]


def test_a_collection_with_another_embed_is_not_taken_for_the_one_asked_for(db, name):
    db.create_collection(name, embed=EMBED, vectors={"v": {"dim": DIM}})
    for about in {"embed": EMBED | {"model": "other"}}, {"vectors": {"v": {"embed": EMBED}}}:
        with pytest.raises(ConflictError, match="exists with"):
            db.create_collection(name, **about, exist_ok=True)
    with pytest.raises(ConflictError, match="another vector named 'v'"):
        db.add_vector(name, "v", embed=EMBED)
