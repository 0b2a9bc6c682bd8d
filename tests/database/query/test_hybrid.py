"""Searches of every kind, and the stages over them, against the same worked out by hand."""

import random
import statistics
from collections import Counter

import bm25s
import numpy as np
import pytest

from tests.database.documents import NAMES, Documents, assert_ranking, ranked, some_text, some_value
from tests.reference import distances
from tests.rest import clustered, refusal

FILTERS = [None, {"n": {"$lt": 2}}]


@pytest.fixture(scope="module")
def docs(api):
    return Documents(api).write()


@pytest.fixture
def rng():
    return random.Random(1)


def hits_of(docs, **body):
    return docs.remote.call("query", exact=True, **body)["hits"]


def fused(lists, weights, fusion):
    total = Counter()
    for scores, weight in zip(lists, weights, strict=True):
        values = [score for _, score in scores]
        for rank, (id, score) in enumerate(scores, 1):
            spread = (score - statistics.mean(values)) / (6 * statistics.stdev(values))
            total[id] += weight * (1 / (60 + rank) if fusion == "rrf" else 0.5 + spread)
    return total


@pytest.mark.parametrize("filter", FILTERS)
@pytest.mark.parametrize("name", NAMES)
def test_each_kind_of_vector_ranks_the_points_that_have_it(docs, rng, name, filter):
    for k in (1, 10, 500):
        query = some_value(rng, name)
        hits = hits_of(docs, vector=query, using=name, k=k, filter=filter)
        assert_ranking(hits, docs.by_vector(name, query, filter), k)
        assert ("distance" in hits[0]) == (name in ("", "image")) != ("score" in hits[0])

    id = next(id for id in docs.vectors if name in docs.vectors[id])
    scores = docs.by_vector(name, docs.vectors[id][name], filter)
    scores.pop(id, None)
    assert_ranking(hits_of(docs, id=id, using=name, filter=filter), scores, 10)


@pytest.mark.parametrize("filter", FILTERS)
def test_text_is_summed_over_its_fields(docs, rng, filter):
    for k in (1, 10, 500):
        text = {"body": some_text(rng, 4), "title": some_text(rng, 2)}
        assert_ranking(hits_of(docs, text=text, k=k, filter=filter), docs.by_text(text, filter), k)
    assert hits_of(docs, text={"body": "unheard", "nowhere": "w1"}) == []


def test_text_ranks_as_bm25s_does_after_updates_and_deletions(api, rng):
    docs = Documents(api, seed=2)
    for _ in range(3):  # the index is there from the first round on
        docs.write(rounds=1)
        bodies = {id: each["body"].split() for id, each in docs.metadata.items() if "body" in each}
        oracle = bm25s.BM25(k1=1.2, b=0.75, method="lucene")
        oracle.index(list(bodies.values()), show_progress=False)
        for words in (some_text(rng, 5) for _ in range(5)):
            scores = dict(zip(bodies, oracle.get_scores(words.split()).tolist(), strict=True))
            scores = {id: score for id, score in scores.items() if score}
            assert_ranking(hits_of(docs, text={"body": words}, k=20), scores, 20)


@pytest.mark.parametrize("fusion", ["rrf", "dbsf"])
@pytest.mark.parametrize("filter", FILTERS)
def test_searches_are_fused_with_their_own_depths_filters_and_weights(docs, rng, fusion, filter):
    vector, sparse, text = some_value(rng, ""), some_value(rng, "splade"), {"title": "w3 w9 w14"}
    lists = [docs.by_vector("", vector, filter), docs.by_text(text, filter)]
    lists = [ranked(scores)[:100] for scores in lists]
    body = {"vector": vector, "text": text, "k": 8, "fusion": fusion, "filter": filter}
    assert_ranking(hits_of(docs, **body), fused(lists, [1, 1], fusion), 8)

    inner = {"vector": sparse, "using": "splade", "k": 20, "filter": {"doc": {"$gt": 3}}}
    both = {"$and": [filter or {}, inner["filter"]]}
    lists.append(ranked(docs.by_vector("splade", sparse, both))[:20])
    searches = [{"vector": vector}, {"text": text, "weight": 0.5}, inner | {"weight": 2}]
    hits = hits_of(docs, searches=searches, k=8, fusion=fusion, filter=filter)
    assert_ranking(hits, fused(lists, [1, 0.5, 2], fusion), 8)


def test_examples_are_averaged_and_left_out_even_of_a_fused_answer(docs, rng):
    a, b, c = [id for id in docs.vectors if "image" in docs.vectors[id]][:3]
    extra, image = some_value(rng, "image"), lambda id: np.array(docs.vectors[id]["image"])
    query = 2 * (image(a) + image(b) + extra) / 3 - image(c)
    scores = {id: s for id, s in docs.by_vector("image", query).items() if id not in (a, b, c)}
    body = {"like": [a, b, extra], "unlike": [c], "using": "image", "k": 500}
    assert_ranking(hits_of(docs, **body), scores, 500)
    text = {"body": " ".join(docs.metadata[id].get("body", "") for id in (a, b, c))}
    assert {a, b, c} & docs.by_text(text).keys()
    assert not {a, b, c} & {hit["id"] for hit in hits_of(docs, text=text, **body)}


@pytest.mark.parametrize("name", NAMES)
def test_rescoring_orders_the_candidates_by_another_vector(docs, rng, name):
    text, query = {"body": "w2 w11"}, some_value(rng, name)
    for depth, given in ((100, {}), (40, {"k": 40})):
        candidates = dict(ranked(docs.by_text(text))[:depth])
        scores = {id: s for id, s in docs.by_vector(name, query).items() if id in candidates}
        hits = hits_of(docs, text=text, k=5, rescore={"vector": query, "using": name, **given})
        assert_ranking(hits, scores, 5)
        assert "distance" not in hits[0]


@pytest.mark.parametrize(("k", "size"), [(3, 1), (5, 4), (100, 100)])
def test_groups_hold_the_best_hits_of_the_best_values(docs, rng, k, size):
    vector, text = some_value(rng, ""), {"body": "w5 w20"}
    for body, scores in (
        ({"vector": vector}, docs.by_vector("", vector)),
        ({"text": text}, docs.by_text(text)),
    ):
        groups = {}
        for id, _ in ranked(scores):
            groups.setdefault(docs.metadata[id]["doc"], []).append(id)
        expected = [(doc, id) for doc in list(groups)[:k] for id in groups[doc][:size]]
        hits = hits_of(docs, k=k, group_by="doc", group_size=size, **body)
        assert [(hit["group"], hit["id"]) for hit in hits] == expected


def test_one_document_of_5000_chunks_does_not_crowd_out_the_others(api):
    rng, docs = np.random.default_rng(0), api.create(8)
    vectors = np.vstack([rng.normal(0, 0.01, (5000, 8)), rng.normal(3, 1, (60, 8))])
    metadata = [{"doc": "big", "body": "errno errno"}] * 5000
    docs.put(vectors, metadata=metadata + [{"doc": i // 3, "body": "errno x y"} for i in range(60)])
    by_vector, by_text = {"vector": [0] * 8}, {"text": {"body": "errno"}}
    for body in (by_vector, by_text, by_vector | by_text, by_text | {"rescore": by_vector}):
        for more in ({}, {"diversity": 0.5}):
            hits = docs.call("query", k=10, group_by="doc", group_size=2, **body, **more)["hits"]
            sizes = Counter(hit["group"] for hit in hits)
            assert (len(sizes), set(sizes.values()), hits[0]["group"]) == (10, {2}, "big")
            assert all(hit["group"] == hit["metadata"]["doc"] for hit in hits)


def test_diversity_is_maximal_marginal_relevance(docs, rng):
    vector = some_value(rng, "")
    left, picks = dict(ranked(docs.by_vector("", vector))[:30]), []

    def gain(id):
        earlier = [docs.vectors[pick][""] for pick in picks]
        likeness = 1 - distances(earlier, docs.vectors[id][""], "cosine").min() if picks else 0
        return 0.3 * left[id] - 0.7 * likeness

    for _ in range(6):
        picks.append(max(left, key=gain))
        del left[picks[-1]]
    assert [hit["id"] for hit in hits_of(docs, vector=vector, k=6, diversity=0.7)] == picks
    assert picks != [hit["id"] for hit in hits_of(docs, vector=vector, k=6)]


def test_pages_of_any_search_never_repeat_a_hit(api, rng):
    docs, vectors = api.create(16, "cosine"), clustered(6000, 16)
    docs.put(vectors, metadata=[{"body": some_text(rng), "doc": i % 900} for i in range(6000)])
    by_vector, by_text = {"vector": vectors[0].tolist(), "recall": 0.5}, {"text": {"body": "w9"}}
    stages = [{}, by_text, {"group_by": "doc"}, {"diversity": 0.5}, by_text | {"group_by": "doc"}]
    for body in [by_text, *(by_vector | stage for stage in stages)]:
        pages = [docs.call("query", offset=offset, **body)["hits"] for offset in range(0, 90, 10)]
        assert len({hit.get("group", hit["id"]) for page in pages for hit in page}) == 90


@pytest.fixture(scope="module")
def many(api):
    rng, docs = random.Random(3), api.create(16, "cosine")
    docs.put(clustered(6000, 16), metadata=[{"body": some_text(rng), "n": i} for i in range(6000)])
    docs.settle()
    return docs


def hybrid_queries(count):
    vectors = clustered(count, 16, seed=5).tolist()
    return [{"vector": v, "text": {"body": f"w{9 + i} w{20 + i}"}} for i, v in enumerate(vectors)]


def scored(docs, **body):
    return [(hit["id"], hit["score"]) for hit in docs.call("query", include=[], **body)["hits"]]


@pytest.mark.parametrize("fusion", ["rrf", "dbsf"])
def test_a_fused_order_is_the_same_for_any_k_page_or_batch(many, fusion):
    for query in hybrid_queries(3):
        body = query | {"fusion": fusion}
        first = scored(many, k=100, **body)
        for k in (1, 2, 10):
            assert scored(many, k=k, **body) == first[:k]
            [batched] = many.call("query/batch", queries=[body], k=k)["results"]
            assert [(hit["id"], hit["score"]) for hit in batched["hits"]] == first[:k]
        for offset in (1, 10, 70):
            assert scored(many, offset=offset, **body) == first[offset : offset + 10]

        searches = [{"vector": query["vector"], "weight": 3}, {"text": query["text"]}]
        for exact in (
            body | {"exact": True},
            {"searches": searches, "fusion": fusion, "recall": 1},
        ):
            every = scored(many, k=1000, **exact)
            assert len(every) == 1000
            for k in (1, 150, 400):
                assert scored(many, k=k, **exact) == every[:k]


RESCORE = {"rescore": {"vector": [1] * 16}}
STAGES = [{}, {"fusion": "dbsf"}, RESCORE, {"diversity": 0.5}, RESCORE | {"diversity": 0.5}]


@pytest.mark.parametrize("stage", STAGES)
def test_the_best_hit_is_the_same_for_few_hits_as_for_more(many, stage):
    for query in hybrid_queries(5):
        assert len({scored(many, k=k, **query, **stage)[0] for k in (1, 3, 10, 20)}) == 1


@pytest.mark.parametrize("stage", STAGES)
def test_grouping_by_a_unique_field_changes_no_order(many, stage):
    for query in hybrid_queries(2):
        for page in ({"k": 1}, {"k": 10}, {"k": 40}, {"k": 120}, {"k": 10, "offset": 20}):
            body = query | stage | page
            assert scored(many, group_by="n", **body) == scored(many, **body)


def test_a_batch_answers_as_its_queries_do_alone(docs, rng):
    def alone(**body):
        return [(hit["id"], hit.get("group")) for hit in hits_of(docs, **body)]

    def together(**body):
        results = docs.remote.call("query/batch", exact=True, **body)["results"]
        return [[(hit["id"], hit.get("group")) for hit in each["hits"]] for each in results]

    for name in NAMES:
        ids = [id for id in docs.vectors if name in docs.vectors[id]][:3]
        vectors = [some_value(rng, name) for _ in range(3)]
        for options in ({"using": name}, {"using": name, "group_by": "doc", "k": 2}):
            assert together(ids=ids, **options) == [alone(id=id, **options) for id in ids]
            assert together(vectors=vectors, **options) == [
                alone(vector=v, **options) for v in vectors
            ]
    queries = [
        {"text": {"body": "w1"}, "filter": {"n": 1}},
        {"vector": some_value(rng, ""), "k": 7},
    ]
    assert together(queries=queries, k=3, filter={"doc": {"$lt": 6}}) == [
        alone(text={"body": "w1"}, k=3, filter={"n": 1, "doc": {"$lt": 6}}),
        alone(**queries[1], filter={"doc": {"$lt": 6}}),
    ]


def test_fields_keeps_the_named_paths_in_their_nesting(api):
    docs = api.create(1)
    docs.put(
        [[0]], metadata=[{"a": {"b": 1, "c": 2}, "l": [{"x": 1, "y": 2}, 3], "a.b": 4, "z": 5}]
    )
    for fields, expected in [
        (["a.b", "l.x", "none.x"], {"a": {"b": 1}, "l": [{"x": 1}]}),
        (["a", "a.b", r"a\.b"], {"a": {"b": 1, "c": 2}, "a.b": 4}),
        ([], {}),
    ]:
        assert docs.call("query", vector=[0], fields=fields)["hits"][0]["metadata"] == expected
        assert docs.call("get", ids=[0], fields=fields)["points"][0]["metadata"] == expected
        assert docs.call("scroll", fields=fields)["points"][0]["metadata"] == expected


@pytest.mark.parametrize(
    ("body", "code", "cause"),
    [
        ({"vector": [1], "using": "none"}, "unknown_vector", "only an unnamed vector, 'image'"),
        ({"vector": [1], "using": "splade"}, "invalid_vector", "'indices' and 'values'"),
        ({"vector": {"indices": [], "values": []}}, "invalid_vector", "list of numbers"),
        (
            {"vector": {"indices": [2, 2], "values": [1, 1]}, "using": "rare"},
            "invalid_vector",
            "2 twice",
        ),
        (
            {"vector": {"indices": [2], "values": []}, "using": "rare"},
            "invalid_vector",
            "but 0 values",
        ),
        (
            {"vector": {"indices": [-1], "values": [1]}, "using": "rare"},
            "invalid_vector",
            "from 0 to",
        ),
        ({"vector": [[1, 2], [3]], "using": "tokens"}, "dimension_mismatch", "vector[1] has 1"),
        ({"like": [[[1, 2]]], "using": "tokens"}, "invalid_request", "no mean"),
        ({"like": ["none"]}, "point_not_found", "'none'"),
        ({"unlike": [1], "text": {"a": "b"}}, "invalid_request", "needs 'like'"),
        ({"searches": [{"vector": [1]}]}, "dimension_mismatch", "searches[0].vector"),
        ({"searches": [{"searches": []}]}, "unknown_field", "'searches'"),
        ({"searches": [{"text": {"a": "b"}}] * 257}, "limit_exceeded", "256"),
        ({"text": {}}, "invalid_request", "text"),
        ({"text": {"a": "b"}, "max_distance": 1}, "invalid_request", "dense vector"),
        ({"text": {"a": "b"}, "group_size": 2}, "invalid_request", "needs group_by"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause(docs, body, code, cause):
    _, found, message = refusal(docs.remote.send("query", **body))
    assert (found, cause in message) == (code, True), message
