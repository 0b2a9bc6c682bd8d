"""Requests that applications really send, and that a plain reading of the API gets wrong."""

import numpy as np
import pytest
from qdrant_client import models

from tests.reference import distances
from tests.rest import Api, eventually

SENTENCES = {
    "Hindi": ("नमस्ते दुनिया", "नमस्ते", "त"),
    "Chinese": ("我喜欢向量数据库", "数据库", "库据数"),
    "Japanese": ("私はベクトルデータベースが好きです", "データベース", "テータ"),
    "Thai": ("ฉันชอบฐานข้อมูลเวกเตอร์", "ข้อมูล", "ขอมูล"),
    "Lao": ("ຂ້ອຍມັກຖານຂໍ້ມູນ", "ຂໍ້ມູນ", "ມູນຂໍ້"),
    "Khmer": ("ខ្ញុំចូលចិត្តទិន្នន័យ", "ទិន្នន័យ", "ន័យទិន្ន"),
    "Burmese": ("ကျွန်တော်ဒေတာကိုကြိုက်တယ်", "ဒေတာ", "တာဒေ"),
    "German": ("Die große Straße", "STRASSE", "Stra"),
}


@pytest.fixture(scope="module")
def api(server):
    with Api(server) as connected:
        yield connected


def matching(http, name, condition):
    body = {"filter": {"must": [{"key": "f", **condition}]}, "limit": 100}
    answer = http.post(f"/collections/{name}/points/scroll", json=body).raise_for_status()
    return [point["id"] for point in answer.json()["result"]["points"]]


def holding(client, name, values):
    client.create_collection(name, models.VectorParams(size=1, distance="Euclid"))
    points = [models.PointStruct(id=i, vector=[i], payload={"f": v}) for i, v in enumerate(values)]
    client.upsert(name, points)


@pytest.mark.parametrize("kind", ["text", "text_any", "phrase"])
def test_words_match_whole_in_every_script(client, http, name, kind):
    holding(client, name, [sentence for sentence, _, _ in SENTENCES.values()])
    index = models.TextIndexParams(type="text", tokenizer="multilingual")
    client.create_payload_index(name, "f", index)
    for id, (_, word, no_word) in enumerate(SENTENCES.values()):
        assert matching(http, name, {"match": {kind: word}}) == [id], word
        assert matching(http, name, {"match": {kind: no_word}}) == [], no_word


def test_a_leap_second_lies_between_its_neighbours(client, http, name):
    times = ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60Z", "2017-01-01T00:00:00Z"]
    holding(client, name, times)
    assert matching(http, name, {"range": {"gt": times[0], "lt": times[2]}}) == [1]
    assert matching(http, name, {"range": {"gte": times[1]}}) == [1, 2]
    assert matching(http, name, {"range": {"lte": "2016-12-31T15:59:60-08:00"}}) == [0, 1]


@pytest.fixture(scope="module")
def large(api):
    """Points with little structure, on which searches of different depths often disagree."""
    rng = np.random.default_rng(0)
    vectors = (rng.standard_normal((30_000, 24)) @ rng.standard_normal((24, 96))).astype("f4")
    docs = api.create(96)
    docs.put(vectors)
    eventually(lambda: docs.info()["index"]["linking"] is None, 60)
    yield docs, vectors
    docs.drop()


@pytest.mark.long
@pytest.mark.parametrize("sizes", [[10] * 8, [7] * 11, [100] * 3, [5, 20, 20, 20, 20]])
def test_pages_of_a_search_repeat_no_hit_and_keep_the_recall(client, large, sizes):
    docs, vectors = large
    found, disagreements, total = 0, 0, sum(sizes)
    for query in vectors[:25] + vectors[25:50]:
        ids = []
        for size in sizes:
            page = client.query_points(docs.name, query, limit=size, offset=len(ids)).points
            assert [hit.score for hit in page] == sorted(hit.score for hit in page)
            ids += [hit.id for hit in page]
        assert len(set(ids)) == total
        true = np.argsort(distances(vectors, query, "l2"))[:total].tolist()
        found += len(set(ids) & set(true))
        disagreements += ids != true
    assert found / (25 * total) >= 0.95
    assert disagreements, "every search was exact, so nothing was tested"


def test_a_huge_limit_gives_every_point(client, large):
    docs, vectors = large
    points, following = client.scroll(docs.name, limit=999_999_999)
    assert ([point.id for point in points], following) == (list(range(len(vectors))), None)
    page = docs.call("scroll", limit=10**30, include=[])
    assert (len(page["points"]), page["next"]) == (len(vectors), None)
    hits = client.query_points(docs.name, vectors[0], limit=999_999_999, offset=1).points
    assert sorted(hit.id for hit in hits) == list(range(1, len(vectors)))


def test_diversity_among_too_many_is_refused(http, large):
    body = {"query": {"nearest": 1, "mmr": {}}, "limit": 9999}
    answer = http.post(f"/collections/{large[0].name}/points/query", json=body)
    assert (answer.status_code, "mmr would compare" in answer.text) == (400, True)


def test_a_repeated_clause_is_refused(client, http, name):
    holding(client, name, [1])
    body = b'{"filter": {"must": [{"has_id": [5]}], "must": []}}'
    answer = http.post(f"/collections/{name}/points/delete", content=body)
    assert (answer.status_code, "'must' twice" in answer.text) == (400, True)
    assert client.count(name).count == 1


BERLIN = {"lat": 52.5, "lon": 13.4}
THE_ONE, OVER_FIVE = {"match": {"value": 1}}, {"range": {"gt": 5}}


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (THE_ONE | OVER_FIVE, [0, 2, 3]),
        (OVER_FIVE | {"geo_radius": {"center": BERLIN, "radius": 10}}, [2, 3, 4]),
        (THE_ONE | {"values_count": {"gt": 1}, "is_empty": True}, [3]),
        (THE_ONE | {"is_empty": True, "is_null": False}, [5, 6]),
        (OVER_FIVE | {"is_null": True}, [5]),
    ],
)
def test_several_tests_in_one_condition_mean_what_they_do_to_qdrant(
    client, http, name, condition, expected
):
    holding(client, name, [1, 3, 7, [2, 9], BERLIN, None, []])
    assert matching(http, name, condition) == expected


@pytest.mark.parametrize(
    ("route", "body"),
    [
        ("query", {}),
        ("query", {"query": [1]}),
        ("query", {"query": {"sample": "random"}}),
        ("query", {"query": {"order_by": "f"}}),
        ("query", {"query": {"fusion": "rrf"}, "prefetch": {"query": [1]}}),
        ("query/groups", {"query": [1], "group_by": "f"}),
        ("recommend", {"positive": [[1]]}),
    ],
)
def test_any_query_that_looks_in_a_missing_collection_gets_404(client, http, name, route, body):
    holding(client, name, [1])
    lookup = {"lookup_from": {"collection": "missing"}}
    bodies = [body | lookup]
    if route == "query":
        bodies.append({"query": [1], "prefetch": body | lookup})
    if route == "query/groups":
        bodies.append(body | {"with_lookup": "missing", "filter": {"must": {"has_id": []}}})
    for each in bodies:
        answer = http.post(f"/collections/{name}/points/{route}", json=each)
        assert (answer.status_code, "Collection missing not found" in answer.text) == (404, True)
