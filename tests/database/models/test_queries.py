"""`q` and `rerank`, against the same searches written out by hand."""

import pytest

from orthoplex.client import InvalidRequestError
from tests.database.models.conftest import EMBED, insert
from tests.database.models.endpoint import DIM, score_of, vector_of

WORDS = ["red", "blue", "fox", "hen", "barn", "field", "night"]
TEXTS = {str(i): f"{WORDS[i % 7]} {WORDS[i % 5]} number {i}" for i in range(150)}
Q, JUDGE = "red fox", {"model": "judge"}


@pytest.fixture
def loaded(name, db):
    db.create_collection(name, embed=EMBED, vectors={"plain": {"dim": DIM}})
    db.insert(name, TEXTS, metadata=[{"body": t, "kind": int(id) % 3} for id, t in TEXTS.items()])


def seen(found):
    return [(hit.id, hit.score, hit.highlights) for hit in found]


def test_q_is_its_embedding_and_its_words_fused(db, name, loaded):
    by_hand = {"vector": vector_of(Q), "text": {"body": Q}}
    for options in (
        {},
        {"fusion": "dbsf", "filter": {"kind": 1}, "highlight": True},
        {"offset": 10, "exact": True},
        {"group_by": "kind", "k": 2},
        {"diversity": 0.5},
    ):
        found = db.query(name, q=Q, **{"fusion": "rrf"} | options)
        assert len(found) == options.get("k", 10)
        assert seen(found) == seen(db.query(name, **by_hand, **options))


def test_in_searches_it_is_the_embedding_alone_and_a_batch_is_embedded_at_once(
    db, name, loaded, endpoint
):
    endpoint.taken()
    inner = {"searches": [{"q": "hen", "weight": 2}, {"text": {"body": "barn"}}]}
    found = db.query_batch(
        name, queries=[{"q": Q, "fusion": "rrf"}, inner, {"id": "3"}], k=4, filter={"kind": 0}
    )
    assert [each["texts"] for each in endpoint.requests] == [[Q, "hen"]]
    inner["searches"][0] = {"vector": vector_of("hen"), "weight": 2}
    by_hand = [{"vector": vector_of(Q), "text": {"body": Q}}, inner, {"id": "3"}]
    expected = [db.query(name, **each, k=4, filter={"kind": 0}) for each in by_hand]
    assert [*map(seen, found)] == [*map(seen, expected)]


def test_using_chooses_the_model_and_the_field(db, name, endpoint):
    vectors = {"a": {"embed": EMBED}, "b": {"embed": {"field": "title", "model": "other"}}}
    db.create_collection(two := f"{name}-two", vectors=vectors)
    db.insert(two, ["xy", "z"], metadata=[{"body": "fox"}, {"title": "fox"}])
    assert db.query(two, q="fox", using="a").ids == ["xy"]
    assert db.query_batch(two, queries=[{"q": "fox"}], using="b")[0].ids == ["z"]
    assert endpoint.requests[-1]["model"] == "other/model"
    with pytest.raises(InvalidRequestError, match="name one in 'using'"):
        db.query(two, q="fox")


@pytest.mark.parametrize("sought", [{"q": Q}, {"text": {"body": Q}}, {"searches": [{"q": Q}]}])
def test_rerank_orders_the_best_candidates_by_the_models_scores(db, name, loaded, sought):
    candidates = db.query(name, **sought, k=20, filter={"kind": 2}).ids
    expected = sorted(((score_of(Q, TEXTS[id]), id) for id in candidates), reverse=True)
    asked = {**sought, "filter": {"kind": 2}, "rerank": JUDGE | {"k": 20}, "k": 5}
    for offset in 0, 5:
        found = db.query(name, **asked, offset=offset)
        assert [(hit.score, hit.id) for hit in found] == expected[offset : offset + 5]
    assert found[0].metadata["body"] == TEXTS[found[0].id]
    assert db.query_batch(name, queries=[sought], **{k: asked[k] for k in asked.keys() - sought})[
        0
    ].ids == [id for _, id in expected[:5]]


def test_rerank_reads_another_field_and_puts_points_without_it_last(db, name, loaded, endpoint):
    best = db.query(name, q=Q, k=6).ids
    for id in best[4:]:
        db.edit_metadata(name, [id], set={"title": f"title {id}"})
    found = db.query(name, q=Q, rerank=JUDGE | {"field": "title", "k": 6}, highlight=True)
    assert set(found.ids[:2]) == set(best[4:])
    assert found.scores[1] > found.scores[2]
    assert len(found) == 6
    assert found[0].highlights["body"]
    endpoint.taken()
    assert len(db.query(name, q=Q, rerank=JUDGE, group_by="kind", group_size=2).groups) == 3
    assert len(texts := endpoint.taken()) == len(set(texts))
    assert db.query(name, text={"body": "absent"}, rerank=JUDGE).ids == []


def test_the_answer_counts_the_texts_past_a_models_limit(db, name, loaded, endpoint):
    db.insert(name, ["long"], metadata=[{"body": "owl " * 50}])
    endpoint.before = lambda some: max(map(len, some)) > 100 and (400, {"error": "too long"})
    long = "hen " * 50
    queries = [{"q": "hen"}, {"q": long}, {"searches": [{"q": long}, {"q": long + "x"}]}]
    queries += [{"q": "owl " * 40, "rerank": JUDGE}, {"text": {"body": "owl"}, "rerank": JUDGE}]
    assert [db.query(name, **each).truncated for each in queries] == [0, 1, 2, 2, 1]
    assert [each.truncated for each in db.query_batch(name, queries=queries)] == [0, 1, 2, 2, 1]


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"q": Q, "using": "plain"}, "q needs a vector with 'embed'"),
        ({"q": Q, "id": "1"}, "exactly one of"),
        ({"q": 5}, "q must be"),
        ({"q": "x" * 70_000}, "65,?536"),
        ({"searches": [{"q": Q, "text": {"body": Q}}]}, "give each its own search"),
        ({"id": "1", "rerank": JUDGE}, "rerank needs words"),
        ({"text": {"body": Q, "title": Q}, "rerank": JUDGE}, "rerank.field is needed"),
        ({"q": Q, "rerank": {"model": "words"}}, "cannot rerank"),
        ({"q": Q, "rerank": {"model": "all-MiniLM-L6-v2"}}, "cannot rerank"),
    ],
)
def test_what_makes_no_sense_is_refused(opened, query, message):
    opened.create_collection("refusals", embed=EMBED, vectors={"plain": {"dim": 2}}, exist_ok=True)
    insert(opened, "refusals", {"1": "one"})
    with pytest.raises(InvalidRequestError, match=message):
        opened.query("refusals", **query)
