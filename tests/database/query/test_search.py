import json
import signal
from contextlib import ExitStack, closing
from functools import partial
from http.client import HTTPConnection

import numpy as np
import pytest

from tests.reference import distances, nearest
from tests.rest import clustered, packed

COUNT, DIM = 20_000, 48
VECTORS, QUERIES = np.split(clustered(COUNT + 200, DIM), [COUNT])


def true_nearest(query, k, rows=slice(None), metric="cosine"):
    rows = np.arange(COUNT)[rows]
    return [str(row) for row in rows[np.argsort(distances(VECTORS[rows], query, metric))[:k]]]


def recall(found, truths):
    return np.mean(
        [len({*ids} & {*true}) / len(true) for ids, true in zip(found, truths, strict=True)]
    )


@pytest.fixture(scope="module")
def docs(api):
    collection = api.create(DIM, "cosine")
    collection.put(VECTORS, metadata=[{"n": i, "even": i % 2 == 0} for i in range(COUNT)])
    return collection


@pytest.mark.parametrize(
    ("filter", "rows"), [(None, slice(None)), ({"even": True}, slice(None, None, 2))]
)
def test_recall_is_as_asked(docs, filter, rows):
    truths = [true_nearest(query, 10, rows) for query in QUERIES[:100]]
    assert recall([docs.nearest(query, filter=filter) for query in QUERIES[:100]], truths) >= 0.95
    assert recall(docs.nearest_each(QUERIES[:100], filter=filter), truths) >= 0.95


def test_queries_that_arrive_together_each_get_their_own_answer(server, docs):
    choices = [{}, {"k": 3}, {"recall": 0.5}, {"include": []}, {"max_distance": 0.1}]
    choices += [{"exact": True}, {"filter": {"even": False}}, {"vector": [0] * DIM}]
    bodies = [{"vector": packed(q)} | choices[i % 8] for i, q in enumerate(QUERIES[:40])]
    docs.settle()
    expected = [docs.send("query", **body).json() for body in bodies]
    connect = partial(HTTPConnection, "127.0.0.1", server.port)
    with ExitStack() as stack:
        lines = [stack.enter_context(closing(connect())) for _ in bodies]
        for line in lines:  # so that the server has accepted them all
            line.request("GET", "/healthz")
            line.getresponse().read()
        server.process.send_signal(signal.SIGSTOP)
        try:
            for line, body in zip(lines, bodies, strict=True):
                line.request("POST", f"{docs.path}/query", json.dumps(body))
        finally:
            server.process.send_signal(signal.SIGCONT)
        assert [json.load(line.getresponse()) for line in lines] == expected


def test_a_filter_matching_30_of_20_000_gives_their_nearest_10(docs):
    rows = list(range(17, COUNT, 667))
    assert len(rows) == 30
    for query in QUERIES[:5]:
        assert docs.nearest(query, filter={"n": {"$in": rows}}) == true_nearest(query, 10, rows)
    assert len(docs.nearest(QUERIES[0], k=50, filter={"n": {"$in": rows}})) == 30
    assert docs.nearest(QUERIES[0], filter={"n": "17"}) == []


@pytest.mark.parametrize("metric", ["cosine", "l2", "dot", "l1"])
def test_exact_answers_have_the_metrics_distances(api, metric):
    small = api.create(DIM, metric)
    small.put(VECTORS[:300])
    answer = small.call("query", vector=QUERIES[0].tolist(), k=200, exact=True)
    expected = np.sort(distances(VECTORS[:300], QUERIES[0], metric))[:200]
    assert [hit["id"] for hit in answer["hits"]] == true_nearest(
        QUERIES[0], 200, slice(300), metric
    )
    assert [hit["distance"] for hit in answer["hits"]] == pytest.approx(expected, 1e-5, 1e-5)
    assert (answer["stats"]["plan"], answer["stats"]["expected_recall"]) == ("exact", 1)


def test_max_distance_cuts_the_hits(docs):
    ranked = np.sort(distances(VECTORS, QUERIES[0], "cosine"))
    found = docs.nearest(QUERIES[0], max_distance=(ranked[3] + ranked[4]) / 2, recall=1)
    assert found == true_nearest(QUERIES[0], 4)
    assert docs.nearest(QUERIES[0], max_distance=-1) == []


def test_a_point_is_left_out_of_its_own_answer(docs):
    hits = docs.call("query", id=123, k=5, exact=True)["hits"]
    assert [hit["id"] for hit in hits] == true_nearest(VECTORS[123], 6)[1:]


def test_include_chooses_the_parts_of_a_hit(docs):
    def hit(**options):
        [only] = docs.call("query", vector=packed(VECTORS[4]), k=1, **options)["hits"]
        assert (only.pop("id"), only.pop("distance")) == ("4", pytest.approx(0, abs=1e-6))
        return only

    assert hit() == {"metadata": {"n": 4, "even": True}}
    assert hit(include=[]) == {}
    assert hit(include=["vector"]) == {"vector": VECTORS[4].tolist()}


def test_ties_are_ordered_by_id_at_the_last_place_too(api):
    copies = api.create(2)
    ids = [f"{i * 37 % 100:02}" for i in range(100)]
    copies.put([[1, 1]] * 100, ids)
    assert copies.nearest([0, 0], k=7) == sorted(ids)[:7]


def test_a_query_gives_every_point_when_there_are_fewer_than_k(api):
    few = api.create(2)
    assert few.nearest([0, 0]) == []
    assert few.nearest_each([]) == []
    assert few.call("near", vector=[0, 0], radius=1)["hit"] is None
    assert few.call("duplicates", radius=1) == {"pairs": [], "truncated": False}
    few.put([[1, 1]])
    assert few.call("query", id=0)["hits"] == []
    assert few.nearest([0, 0], k=10_000) == ["0"]


@pytest.mark.parametrize("metric", ["cosine", "l2", "dot", "l1"])
def test_the_largest_floats_give_finite_distances(api, metric):
    vectors = np.array([[3e38, 3e38], [-3e38, -2e38], [1e-45, 0]], np.float32)
    extremes = api.create(2, metric)
    extremes.put(vectors)
    hits = extremes.call("query", vector=packed(vectors[0]))["hits"]
    expected = np.sort(distances(vectors, vectors[0], metric))
    assert [hit["distance"] for hit in hits] == pytest.approx(expected, 1e-5, 1e-5)


def test_a_repeated_filter_sees_each_write(api):
    live = api.create(1)
    for step in range(3):
        live.put([[step]], [step], [{"new": True}])
        live.put([[9]], [step - 1], [{"new": False}])
        for _ in range(2):
            assert live.nearest([0], filter={"new": True}) == [str(step)]
            assert live.nearest([0], filter={"new": 1}) == []


def test_each_point_is_found_by_its_vector_after_rounds_of_upsert_and_delete(api):
    rng = np.random.default_rng(0)
    churned, points = api.create(16), {}
    for turn in range(12):
        ids = [str(i) for i in rng.choice(3000, 1000, replace=False)]
        vectors = clustered(1000, 16, seed=turn)
        churned.put(vectors, ids)
        points.update(zip(ids, vectors, strict=True))
        gone = [str(i) for i in rng.choice(3000, 500)]
        churned.call("delete", ids=gone)
        points = {id: points[id] for id in points.keys() - gone}
    assert churned.nearest_each(points.values(), k=1) == [[id] for id in points]
    assert churned.nearest(np.zeros(16), exact=True) == nearest(points, np.zeros(16), 10, "l2")


def test_near_finds_a_planted_point_and_nothing_too_far(docs):
    planted = VECTORS[:50] + 0.02 * QUERIES[:50]
    hits = [docs.call("near", vector=packed(query), radius=0.002)["hit"] for query in planted]
    assert sum(hit is not None and hit["id"] == str(i) for i, hit in enumerate(hits)) >= 48
    assert distances(VECTORS, QUERIES[0], "cosine").min() > 0.004
    assert docs.call("near", vector=packed(QUERIES[0]), radius=0.002)["hit"] is None


def test_duplicates_says_when_it_was_cut(api):
    twins = api.create(DIM)
    twins.put(VECTORS[:500], [f"b{i}" for i in range(500)])
    twins.put(VECTORS[:20] + np.linspace(0.001, 0.01, 20)[:, None], [f"a{i}" for i in range(20)])

    def pairs(limit):
        answer = twins.call("duplicates", radius=0.1, recall=1, limit=limit)
        return [(pair["a"], pair["b"]) for pair in answer["pairs"]], answer["truncated"]

    every = [(f"a{i}", f"b{i}") for i in range(20)]
    assert pairs(20) == (every, False)
    cut, truncated = pairs(19)
    assert (len(cut), {*cut} < {*every}, truncated) == (19, True, True)


def test_evaluate_reports_the_recall_that_brute_force_finds(docs):
    docs.settle()
    options = {"k": 10, "recall": 0.5}
    truths = [true_nearest(query, 10) for query in QUERIES[:50]]
    report = docs.call("evaluate", vectors=[*map(packed, QUERIES[:50])], **options)
    assert (report["queries"], report["target"]) == (50, 0.5)
    assert report["recall"] == pytest.approx(
        recall(docs.nearest_each(QUERIES[:50], **options), truths)
    )
    assert docs.call("evaluate")["recall"] >= 0.95
