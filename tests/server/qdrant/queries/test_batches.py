"""A request reads one version, and a batch answers as its searches would one by one."""

import itertools
import random
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from orthoplex.database.limits import MAX_EXAMPLES

LINE = {"vectors": {"size": 1, "distance": "Euclid"}}
VERSIONS = 15  # that a reader must meet
UUID = str(uuid.UUID(int=2**127 + 0xABC))


def result(http, path, body):
    response = http.post(f"/collections/{path}", json=body)
    assert response.is_success, response.text
    return response.json()["result"]


def hits_in(answer):
    return answer["points"] if isinstance(answer, dict) else answer


def read_during_writes(write, read):
    """`write(n)` makes the nth version. `read` checks an answer, and tells which one it saw."""
    done = threading.Event()

    def keep_writing():
        for n in itertools.takewhile(lambda _: not done.is_set(), itertools.count(1)):
            write(n).raise_for_status()

    write(0).raise_for_status()
    with ThreadPoolExecutor(1) as pool:
        writing, seen = pool.submit(keep_writing), set()
        try:
            while len(seen) < VERSIONS and not writing.done():
                seen.add(read())
        finally:
            done.set()
        writing.result()


@pytest.fixture
def shift(http, name):
    """Moves four points together along a line, so that they stay 1 apart."""
    http.put(f"/collections/{name}", json=LINE).raise_for_status()

    def write(n):
        points = [
            {"id": id, "vector": [10 * n + id], "payload": {"n": n, "next": id + 1}}
            for id in range(4)
        ]
        return http.put(f"/collections/{name}/points", json={"points": points})

    return write


@pytest.mark.parametrize(
    ("route", "search", "scores"),
    [
        ("query", {"query": 0}, [1, 2, 3]),
        ("query", {"query": 0, "prefetch": {"query": 1, "limit": 1}}, [2]),
        ("search", {"vector": [0]}, None),
        ("recommend", {"positive": [0, 2]}, [0, 2]),
        ("discover", {"target": 0}, None),
    ],
)
def test_a_batch_reads_one_version(http, name, shift, route, search, scores):
    own = {"lookup_from": {"collection": name}}
    searches = [
        search | {"limit": 4 + i % 20, "with_payload": True} | (own if i % 3 else {})
        for i in range(70)
    ]

    def read():
        answers = result(http, f"{name}/points/{route}/batch", {"searches": searches})
        first, *others = map(hits_in, answers)
        assert [hits == first for hits in others].count(True) == 69
        assert scores in (None, [hit["score"] for hit in first])
        return first[0]["payload"]["n"]

    read_during_writes(shift, read)


def test_a_batch_looks_up_in_one_version_of_another_collection(http, name, shift):
    still = f"{name}-still"
    http.put(f"/collections/{still}", json=LINE).raise_for_status()
    http.put(f"/collections/{still}/points", json={"points": [{"id": 0, "vector": [0]}]})
    searches = [{"query": i % 4, "lookup_from": {"collection": name}} for i in range(40)]

    def read():
        answers = result(http, f"{still}/points/query/batch", {"searches": searches})
        scores = [answer["points"][0]["score"] for answer in answers]
        assert scores == [scores[0] + i % 4 for i in range(40)]
        return scores[0]

    read_during_writes(shift, read)
    http.delete(f"/collections/{still}").raise_for_status()


def test_groups_their_examples_and_their_lookups_are_of_one_version(http, name, shift):
    body = {"query": 0, "group_by": "next", "with_lookup": name, "with_payload": True}
    body["prefetch"] = [{"query": 0}] * 10

    def read():
        groups = result(http, f"{name}/points/query/groups", body)["groups"]
        hits = [hit for group in groups for hit in group["hits"]]
        assert [hit["score"] for hit in hits] == [1, 2, 3]
        [n] = {point["payload"]["n"] for point in hits + [each["lookup"] for each in groups[:2]]}
        return n

    read_during_writes(shift, read)


def test_a_query_and_its_examples_are_of_one_version(http, name, shift):
    body = {"query": 0, "prefetch": [{"query": 0}] * 10, "with_payload": True}

    def read():
        hits = result(http, f"{name}/points/query", body)["points"]
        assert [hit["score"] for hit in hits] == [1, 2, 3]
        return hits[0]["payload"]["n"]

    read_during_writes(shift, read)


def test_searches_that_run_together_answer_as_they_do_alone(http, name):
    rng = random.Random(0)

    def vector():
        return [rng.gauss(0, 1) for _ in range(4)]

    http.put(f"/collections/{name}", json={"vectors": {"size": 4, "distance": "Cosine"}})
    ids = [*range(60), UUID]
    points = [{"id": id, "vector": vector(), "payload": {"n": i % 2}} for i, id in enumerate(ids)]
    http.put(f"/collections/{name}/points", json={"points": points}).raise_for_status()
    options = [
        {},
        {"limit": 100},
        {"offset": 2},
        {"score_threshold": 0.8},
        {"params": {"exact": True}},
        {"with_payload": ["n"], "with_vector": True},
        {"filter": {"must": {"key": "n", "match": {"value": 1}}}},
    ]
    many = {"recommend": {"positive": [1, 2] * (MAX_EXAMPLES // 2)}}  # it cuts the batch up
    queries = [vector(), vector(), vector(), [0, 0, 0, 0], 7, UUID.upper()]
    searches = [{"query": query} | each for query in queries for each in options]
    searches += [{"query": many}, {"query": 3}, {}]
    alone = [result(http, f"{name}/points/query", search) for search in searches]
    together = result(http, f"{name}/points/query/batch", {"searches": searches})
    for answer, expected in zip(together, alone, strict=True):
        assert answer == expected
    assert result(http, f"{name}/points/query/batch", {"searches": []}) == []
