import base64
import random
import threading

import numpy as np

from tests.rest import Api, Remote, clustered, packed


def test_collections_are_made_listed_and_dropped(api):
    made = api.create(7, "l1", name="Life.cycle_1-a", index={"tables": 5})
    info = made.info()
    assert (info["dim"], info["metric"], info["count"], info["version"]) == (7, "l1", 0, 0)
    assert (info["index"]["tables"], info["index"]["asked"]) == (5, {"tables": 5})
    assert info in api.get("/v1/collections").json()["collections"]

    made.put(np.ones((3, 7)))
    assert made.drop()["count"] == 3
    assert api.get(made.path).status_code == 404
    again = api.create(2, name=made.name)
    assert (again.info()["version"], again.ids()) == (0, [])


def test_an_upsert_replaces_the_whole_point_and_the_last_of_an_id_wins(api):
    docs = api.create(1)
    assert docs.put([[1], [2]], ["a", "b"], [{"old": 1}, {"old": 2}]) == {"count": 2, "version": 1}
    assert docs.put([[3], [4], [5]], ["a", 7, "a"], [{"x": 1}, None, {"y": 2}])["count"] == 2
    assert docs.call("get", ids=["7", "missing", "a", "b", "a"])["points"] == [
        {"id": "7", "vector": [4], "metadata": {}},
        {"id": "a", "vector": [5], "metadata": {"y": 2}},
        {"id": "b", "vector": [2], "metadata": {"old": 2}},
    ]
    assert docs.info()["count"] == 3


def test_a_write_that_changes_nothing_keeps_the_version(api):
    docs = api.create(1)
    docs.put([[1], [2]])
    assert docs.call("delete", ids=[0, 0, "missing"]) == {"count": 1, "version": 2}
    for route, body in [
        ("delete", {"ids": [0]}),
        ("delete", {"ids": []}),
        ("delete", {"filter": {"a": 1}}),
        ("insert", {"points": []}),
    ]:
        assert docs.call(route, **body) == {"count": 0, "version": 2}


def test_a_filter_deletes_what_matches_now(api):
    docs = api.create(1)
    docs.put([[i] for i in range(6)], metadata=[{"odd": i % 2 == 1} for i in range(6)])
    docs.put([[1]], [1], [{"odd": False}])
    assert docs.call("delete", filter={"odd": True})["count"] == 2
    assert docs.ids() == ["0", "1", "2", "4"]
    assert docs.call("delete", filter={})["count"] == 4


def test_a_cosine_vector_comes_back_as_it_was_sent(api):
    sent = np.array([0.1, -300.25, 1e-45, 3.4028235e38, 7.038531e-26, -0.0], np.float32)
    docs = api.create(len(sent), "cosine")
    docs.call("insert", points=[{"id": "a", "vector": sent.tolist()}])
    listed = docs.call("get", ids=["a"])["points"][0]["vector"]
    assert np.array(listed).tobytes() == sent.astype(np.float64).tobytes()
    [point] = docs.call("scroll", encoding="base64", include=["vector"])["points"]
    assert point.keys() == {"id", "vector"}
    assert base64.b64decode(point["vector"]) == sent.tobytes()


def test_ids_and_metadata_keep_every_digit_and_character(api):
    ids = [9007199254740993, 2**64 + 1, -1, "007", "a\0b", "A", "a", "<b>'\"\\", "😀" * 128]
    metadata = {"n": [2**53 + 1, -(2**64) - 1, 0.1, 1.0], "\0": "NaN\0\u2028", "": {"x": None}}
    docs = api.create(1)
    docs.put([[i] for i in range(len(ids))], ids, [metadata] * len(ids))
    hits = docs.call("query", vector=[0], filter={"n": -(2**64) - 1})["hits"]
    assert [hit["id"] for hit in hits] == [str(id) for id in ids]
    assert repr(hits[0]["metadata"]) == repr(metadata)
    assert docs.ids(filter={"n": -(2**64)}) == []
    assert docs.ids(limit=2) == sorted(map(str, ids), key=str.encode)


def test_a_long_request_is_stored_whole_and_a_late_fault_is_placed(api):
    vectors = clustered(3000, 32)
    points = [{"id": i, "vector": vector} for i, vector in enumerate(vectors.tolist())]
    docs = api.create(32)
    spoilt = docs.send("insert", points=[*points, {"id": "", "vector": packed(vectors[0])}])
    assert spoilt.json()["error"]["message"].startswith("points[3000].id")
    docs.call("insert", points=points)
    stored = docs.call("get", ids=list(range(3000)), include=["vector"])["points"]
    assert [point["vector"] for point in stored] == vectors.tolist()


def test_a_head_request_is_answered_though_no_body_follows(api):
    for connection in ("keep-alive", "close"):
        assert api.head("/openapi.json", headers={"Connection": connection}).status_code == 200


def test_scroll_pages_through_a_filter_in_order(api):
    docs = api.create(1)
    docs.put([[0]] * 9000, metadata=[{"n": i} for i in range(9000)])
    expected = sorted(str(i) for i in range(9000) if not 100 <= i < 8100)
    assert docs.ids(limit=250, filter={"n": {"$not": {"$gte": 100, "$lt": 8100}}}) == expected
    assert docs.call("scroll", after="997", limit=1)["next"] == "998"
    assert docs.call("scroll", after="997", limit=2)["next"] is None


def test_scroll_under_writes_sees_each_lasting_point_once(server, api):
    docs = api.create(2)
    lasting = [f"{i:04}" for i in range(0, 2000, 2)]
    docs.put(np.ones((len(lasting), 2)), lasting)
    done, writes = threading.Event(), threading.Semaphore(0)

    def churn():
        rng = random.Random(0)
        with Api(server) as http:
            writer = Remote(http, docs.name)
            while not done.is_set():
                writer.put(np.ones((100, 2)), [f"{rng.randrange(2000):04}" for _ in range(100)])
                writer.call("delete", ids=[f"{i:04}" for i in rng.sample(range(1, 2000, 2), 100)])
                writer.call("rebuild")
                writes.release()

    thread = threading.Thread(target=churn)
    thread.start()
    seen = []
    try:
        for point in docs.scrolled(limit=20):
            seen.append(point["id"])
            if len(seen) % 100 == 0:
                assert writes.acquire(timeout=30)
    finally:
        done.set()
        thread.join()
    assert seen == sorted(set(seen))
    assert set(lasting) < set(seen)
