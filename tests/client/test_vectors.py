"""Named, sparse and multi vectors, text and aliases, through both clients."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

from orthoplex.client import ConflictError, Facet
from tests.ingest.samples import listed

RNG = np.random.default_rng(16)
COUNT = 40
PLAIN, IMAGE = RNG.normal(size=(2, COUNT, 4)).astype(np.float32)
WORDS = (RNG.random((COUNT, 30)) * (RNG.random((COUNT, 30)) < 0.3)).astype(np.float32)
TOKENS = [RNG.normal(size=(1 + row % 3, 2)).astype(np.float32) for row in range(COUNT)]
NAMED = {
    "image": {"dim": 4, "metric": "l2"},
    "words": {"kind": "sparse"},
    "tokens": {"kind": "multi", "dim": 2, "metric": "dot"},
}


def best(scores, k=5):
    return [str(row) for row in np.argsort(-np.asarray(scores), kind="stable")[:k]]


@pytest.fixture
def filled(either, name):
    either.create_collection(name, 4, "dot", vectors=NAMED)
    vectors = {"": PLAIN, "image": IMAGE, "words": sparse.csr_array(WORDS), "tokens": TOKENS}
    metadata = [{"row": row, "doc": row % 4, "body": f"errno {row}"} for row in range(COUNT)]
    either.insert(name, range(COUNT), vectors, metadata)
    return name


def test_each_kind_comes_back_and_can_be_inserted_again(either, filled):
    either.set_vectors(filled, [1, 2], {"": [None, PLAIN[0]], "words": [None, {}]})
    either.insert(filled, ["bare"], metadata=[{"n": 1}])
    found = either.get(filled, [0, 1, 2, "bare"])
    either.insert(filled, list("abcd"), found.vectors_by_name, found.metadata)
    for points in found, either.get(filled, list("abcd")):
        assert [listed(p.vector) for p in points] == [listed(PLAIN[0]), None] * 2
        assert np.isnan(points.vectors).all(axis=1).tolist() == [False, True] * 2
        words = {index: WORDS[0, index] for index in np.flatnonzero(WORDS[0])}
        assert list(map(listed, points.vectors_by_name["words"])) == [words, None, {}, None]
        assert [listed(p.vectors.get("tokens")) for p in points] == [
            *map(listed, TOKENS[:3]),
            None,
        ]
        assert (points[1].vectors.keys(), points[3].vectors) == ({"image", "tokens"}, {})
    assert either.get(filled, ["bare"])[0].vector is None


class WithMethods:
    def indices(self):
        return [9, 2]

    def values(self):
        return [1.5, 0.5]


@pytest.mark.parametrize(
    "form",
    [
        {"indices": np.array([9, 2]), "values": [1.5, 0.5]},
        {9: 1.5, np.int64(2): np.float16(0.5)},
        {"9": 1.5, "2": 0.5},
        SimpleNamespace(indices=[9, 2], values=np.array([1.5, 0.5])),
        WithMethods(),
        sparse.csr_matrix(([1, 0.5, 0.5], [9, 2, 9], [0, 3]), shape=(1, 10)),
        sparse.csc_array([[0, 0, 0.5, *[0] * 6, 1.5]]),
        sparse.dok_array(np.array([[0, 0, 0.5, *[0] * 6, 1.5]])),
        sparse.coo_array(np.array([0, 0, 0.5, *[0] * 6, 1.5])),
    ],
)
def test_the_forms_of_a_sparse_vector(either, name, form):
    either.create_collection(name, vectors={"words": {"kind": "sparse"}})
    either.insert(name, [1], {"words": [form]})
    [hit] = either.query(name, form, include=["vector"])
    assert (listed(hit.vectors["words"]), hit.score, hit.vector) == ({2: 0.5, 9: 1.5}, 2.5, None)


def test_searches_agree_with_brute_force(either, filled):
    found = either.query(filled, sparse.csr_array(WORDS[[3]]), using="words", k=5)
    assert found.ids == best(WORDS @ WORDS[3])
    assert found.scores == pytest.approx(np.sort(WORDS @ WORDS[3])[:-6:-1])
    max_sim = [(TOKENS[2] @ each.T).max(axis=1).sum() for each in TOKENS]
    assert either.query(filled, TOKENS[2], using="tokens", k=5).ids == best(max_sim)
    rescore = {"vector": TOKENS[2], "using": "tokens", "k": COUNT}
    assert either.query(filled, PLAIN[0], rescore=rescore, k=5).ids == best(max_sim)
    products = PLAIN @ (PLAIN[1] + PLAIN[2] - PLAIN[3])
    products[[1, 3]] = -np.inf
    liked = either.query(filled, like=[np.int64(1), PLAIN[2]], unlike=["3"], k=5, exact=True)
    assert liked.ids == best(products)
    with pytest.raises(ValueError, match="have distances"):
        _ = liked.scores
    with pytest.raises(ValueError, match="have scores"):
        _ = found.distances


def test_fusion_groups_and_pages(either, filled):
    searches = [{"vector": IMAGE[5], "using": "image", "weight": 2}, {"text": {"body": "7"}}]
    fused = either.query(filled, searches=searches, fusion="rrf", k=1, fields=["row"])
    rank = 1 + best(-np.linalg.norm(IMAGE - IMAGE[5], axis=1), COUNT).index("7")
    score = pytest.approx(2 / (60 + rank) + 1 / 61)
    assert [(hit.score, hit.metadata) for hit in fused] == [(score, {"row": 7})]
    order = best(PLAIN @ PLAIN[0], COUNT)
    assert either.query(filled, PLAIN[0], k=3, offset=2, exact=True).ids == order[2:5]
    grouped = either.query(filled, PLAIN[0], k=3, group_by="doc", group_size=2, exact=True)
    docs = list(dict.fromkeys(int(id) % 4 for id in order))[:3]
    assert [[(hit.group, hit.id) for hit in hits] for hits in grouped.groups] == [
        [(doc, id) for id in order if int(id) % 4 == doc][:2] for doc in docs
    ]
    assert fused.groups == []


def test_batches_equal_single_queries(either, filled):
    def same(found, queries, **options):
        assert [x.ids for x in found] == [either.query(filled, **q, **options).ids for q in queries]

    queries = [{"text": {"body": "3"}}, {"vector": TOKENS[2], "using": "tokens"}, {"like": [4]}]
    same(either.query_batch(filled, queries=queries, k=3), queries, k=3)
    same(either.query_batch(filled, ids=np.arange(2)), [{"id": 0}, {"id": 1}])
    for using, vectors in ("words", sparse.csr_array(WORDS[:3])), ("tokens", TOKENS[:3]):
        found = either.query_batch(filled, vectors, using=using)
        same(found, [{"vector": vectors[row]} for row in range(3)], using=using)


def test_looking_at_a_collection(either, filled, monkeypatch):
    facets = either.facets(filled, "doc", filter={"row": {"$lt": 5}}, limit=1)
    assert (facets.values, facets.distinct) == ([Facet(value=0, count=2)], 4)
    fields = [(field.path, field.types, field.distinct) for field in either.fields(filled).fields]
    assert fields == [("body", ["string"], 40), ("doc", ["number"], 4), ("row", ["number"], 40)]
    assert either.scroll(filled, order_by="row", limit=3).ids == ["0", "1", "2"]
    for module in "blocking", "clients":
        monkeypatch.setattr(f"orthoplex.client.{module}.PAGE_POINTS", 7)
    order = {"field": "row", "descending": True}
    points = list(either.points(filled, order_by=order, fields=["row"], include=[]))
    assert [point.metadata for point in points] == [{"row": row} for row in range(COUNT)][::-1]
    assert (points[0].vector, points[0].vectors) == (None, {})
    assert either.get(filled, [6], fields=["doc"]).metadata == [{"doc": 2}]


def test_measuring_a_named_vector(either, filled):
    either.set_vectors(filled, [1, 2, 3], {"image": IMAGE[[0, 0, 0]]})
    found = either.duplicates(filled, 0, using="image", groups=True, filter={"row": {"$ne": 2}})
    assert (found.groups, found.pairs) == ([["0", "1", "3"]], [])
    assert either.near(filled, IMAGE[9], 0.001, using="image").ids == ["9"]
    assert either.evaluate(filled, IMAGE[:3], using="image", recall=1).recall == 1


def test_names_text_settings_and_aliases(either, name):
    odd = "a/b ?#%é"
    assert not either.create_collection(name, 2).vectors_optional
    added = either.add_vector(name, odd, 3, "l2")
    assert added.vectors[odd].settings == {"kind": "dense", "dim": 3, "metric": "l2"}
    assert either.add_vector(name, "s", kind="sparse", idf=True).vectors["s"].idf
    assert either.drop_unnamed_vector(name).dim is None
    either.create_collection(name, vectors={odd: {"dim": 3, "metric": "l2"}}, exist_ok=True)
    for asked, message in [
        ({"dim": 2}, "no unnamed vector"),
        ({"vectors": {"t": {"dim": 1}}}, "no vector 't'"),
        ({"vectors": {odd: {"dim": 3}}}, "'l2'"),
    ]:
        with pytest.raises(ConflictError, match=message):
            either.create_collection(name, **asked, exist_ok=True)
    assert list(either.drop_vector(name, odd).vectors) == ["s"]
    assert list(either.set_text(name, odd, language="english").text) == [odd]
    either.insert(name, [1], metadata=[{odd: "closing"}])
    alias = f"{name}-live"
    assert either.change_aliases(set={alias: name})[alias] == either.list_aliases()[alias] == name
    assert either.query(alias, text={odd: "closed"}).ids == ["1"]
    assert alias not in either.change_aliases(unset=[alias])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.insert("a", [1, 2], {"image": IMAGE[:3]}), "2 ids and 3 vectors for 'image'"),
        (lambda c: c.insert("a", [1], {"words": {7: 1}}), "a vector for each point"),
        (lambda c: c.insert("a", [1], {7: 1}), "names as its keys"),
        (lambda c: c.insert("a", [1], [{7: 1}]), "need their name"),
        (lambda c: c.query("a", {-1: 1}), "integers from 0"),
        (lambda c: c.query("a", {1.5: 1}), "integers from 0"),
        (lambda c: c.query("a", {"indices": [1], "values": []}), "as many indices"),
        (lambda c: c.query("a", sparse.csr_array(WORDS)), "one row"),
        (lambda c: c.query("a", like="abc"), "like must be a list"),
        (lambda c: c.query("a", like=PLAIN[0]), "an id is a string"),
        (lambda c: c.query("a", text="words"), "name its field"),
        (lambda c: c.query_batch("a", PLAIN, ids=[1]), "exactly one"),
        (lambda c: c.drop_vector("a", ".."), "in a URL"),
        (lambda c: c.drop_vector("a", ""), "in a URL"),
    ],
)
def test_what_cannot_be_sent_is_a_value_error(either, call, message):
    with pytest.raises(ValueError, match=message):
        call(either)
