"""`Client` and `AsyncClient` against a real server, and `orthoplex.open`. Each test runs on all."""

import asyncio
import datetime
import inspect
import pickle

import httpx
import numpy as np
import pandas as pd
import pytest

from orthoplex.client import (
    AsyncClient,
    AuthError,
    Client,
    ConflictError,
    InvalidRequestError,
    NotFoundError,
    make_token,
    wire,
)
from orthoplex.database.runtime import answer_room
from tests.serving import KEY, Server

VECTORS = np.random.default_rng(4).normal(size=(300, 8)).astype(np.float32)
DISTANCES = np.linalg.norm(VECTORS[:, None].astype(float) - VECTORS, axis=2)


@pytest.fixture
def filled(either, name):
    either.create_collection(name, 8, "l2")
    either.insert(name, np.arange(300), VECTORS, [{"row": row} for row in np.arange(300)])
    return name


def test_a_collections_life(either, name):
    made = either.create_collection(name, 3, "dot", index={"tables": 4})
    assert (made.name, made.dim, made.metric, made.count) == (name, 3, "dot", 0)
    assert made.index.asked == {"tables": 4}
    assert name in [collection.name for collection in either.list_collections()]
    assert either.create_collection(name, 3, "dot", exist_ok=True).name == name
    with pytest.raises(ConflictError):
        either.create_collection(name, 3, "dot")
    with pytest.raises(ConflictError, match="exists with dim 3"):
        either.create_collection(name, 4, "dot", exist_ok=True)
    either.drop_collection(name)
    with pytest.raises(NotFoundError) as raised:
        either.get_collection(name)
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (copy.status, copy.code) == (404, "collection_not_found")


def test_points_come_back_as_arrays(either, filled):
    found = either.get(filled, [7, "nobody", "3"])
    assert (found.ids, found.metadata) == (["7", "3"], [{"row": 7}, {"row": 3}])
    assert found.vectors.dtype == np.float32
    assert np.array_equal(found.vectors, VECTORS[[7, 3]])
    assert len(either.get(filled, [])) == 0


def test_scrolling_sees_each_point_once(either, filled, monkeypatch):
    page = either.scroll(filled, limit=2)
    assert page.ids + either.scroll(filled, after=page.next, limit=1).ids == ["0", "1", "10"]
    for module in "blocking", "clients":
        monkeypatch.setattr(f"orthoplex.client.{module}.PAGE_POINTS", 50)
    seen = [point.id for point in either.points(filled, filter={"row": {"$lt": 200}})]
    assert seen == sorted(map(str, range(200)))


def test_deleting(either, filled):
    assert either.delete(filled, [0, 1, "nobody"]).count == 2
    assert either.delete(filled, filter={"row": {"$gte": np.int64(100)}}).count == 200
    assert either.delete(filled, []).count == 0
    assert either.get_collection(filled).count == 98


def test_editing_metadata_and_counting(either, filled):
    edit = {"score": np.float32(0.1), "gap": np.nan}
    assert either.edit_metadata(filled, [1, "nobody"], set=edit).count == 1
    assert either.edit_metadata(filled, filter={"row": {"$gte": 2}}, unset=["row"]).count == 298
    either.edit_metadata(filled, [0], replace={})
    assert either.get(filled, [0, 1, 2]).metadata == [{}, {"row": 1, "score": 0.1, "gap": None}, {}]
    assert either.count(filled, filter={"row": {"$exists": True}}) == 1
    assert either.count(filled) == 300


def test_every_read_can_ask_for_a_version(either, filled):
    version = either.get_collection(filled).version
    reads = {
        "get": [[1]],
        "scroll": [],
        "count": [],
        "facets": ["row"],
        "query": [VECTORS[0]],
        "query_batch": [VECTORS[:2]],
        "near": [VECTORS[0], 1],
        "duplicates": [0.1],
        "evaluate": [VECTORS[:2]],
        "fit": ["row"],
        "tune": [VECTORS[:8]],
    }
    for method, args in reads.items():
        with pytest.raises(ConflictError):
            getattr(either, method)(filled, *args, min_version=version + 1)
        getattr(either, method)(filled, *args, min_version=version)


def test_each_route_has_a_method(server):
    paths = httpx.get(f"{server.url}/openapi.json", trust_env=False).json()["paths"]
    ours = [paths[path] for path in paths if path.startswith("/v1/")]
    routes = {route["operationId"] for methods in ours for route in methods.values()}
    assert routes <= set(dir(Client)) & set(dir(AsyncClient))


def test_queries_agree_with_brute_force(either, filled):
    order = np.argsort(DISTANCES[5])
    found = either.query(filled, VECTORS[5], k=4, exact=True, include=["vector"])
    assert found.ids == list(map(str, order[:4]))
    assert found.distances == pytest.approx(DISTANCES[5, order[:4]], abs=1e-5)
    assert np.array_equal(found[1].vector, VECTORS[order[1]])
    assert (found[1].metadata, found.stats.plan) == (None, "exact")
    by_id = either.query(filled, id=5, k=3, recall=1)
    assert [hit.metadata["row"] for hit in by_id] == order[1:4].tolist()


def test_near_duplicates_evaluate_and_rebuild(either, filled):
    either.insert(filled, ["copy"], VECTORS[9:10])
    assert either.near(filled, VECTORS[4] + 0.001, 0.01).ids == ["4"]
    assert either.near(filled, VECTORS[4] + 100, 0.01).ids == []
    [pair] = either.duplicates(filled, 0.001).pairs
    assert (pair.a, pair.b, pair.distance) == ("9", "copy", 0)
    measured = either.evaluate(filled, VECTORS[:5], k=3, recall=1)
    assert (measured.queries, measured.recall) == (5, 1)
    settings = either.get_collection(filled).index.settings | {"tables": 7}
    assert either.rebuild(filled, index=settings, wait=True).index.settings["tables"] == 7
    assert (either.health(), either.ready()) == (None, True)


def test_a_fit_is_a_direction_to_search_in(either, filled):
    ratings = VECTORS[:100] @ np.arange(8.0) + 2
    either.insert(filled, range(100), VECTORS[:100], [{"rating": each} for each in ratings])
    fit = either.fit(filled, "rating", filter={"rating": {"$gt": 0}}, sparse=True)
    assert (fit.points, fit.r2) == ((ratings > 0).sum(), pytest.approx(1))
    found = either.query(filled, direction=fit.vector, k=3)
    assert found.scores + fit.intercept == pytest.approx(
        np.sort(VECTORS @ np.arange(8))[:-4:-1] + 2
    )


@pytest.mark.long
def test_more_than_a_request_holds_is_batched(either, name):
    vectors = np.arange(1, 10_051)[:, None]
    either.create_collection(name, 1, "l2")
    written = either.insert(name, range(10_050), vectors)
    assert (written.count, written.version) == (10_050, 2)
    assert np.array_equal(either.get(name, range(10_050)).vectors, vectors)
    assert either.delete(name, range(10, 10_050)).count == 10_040
    found = either.query_batch(name, vectors[:25], k=10_000, exact=True)  # 10 queries a request
    assert [hits.ids[0] for hits in found] == [str(min(row, 9)) for row in range(25)]


def test_an_error_counts_from_the_start_of_the_callers_list(either, filled, monkeypatch):
    monkeypatch.setattr(wire, "MAX_ITEMS", 100)
    vectors = VECTORS.copy()
    vectors[250, 3] = np.nan
    with pytest.raises(InvalidRequestError, match=r"^points\[250\].*first 200 points were stored"):
        either.insert(filled, range(300), vectors)


def test_a_quota_met_part_way_says_how_many_points_were_stored(keyed_server, name, monkeypatch):
    monkeypatch.setattr(wire, "MAX_ITEMS", 100)
    with Client(keyed_server.url, api_key=KEY) as owner:
        owner.create_collection(name, 8)
    token = make_token(KEY, [{"collection": name, "access": "rw"}], limits={"points": 250})
    with Client(keyed_server.url, api_key=token) as tenant:
        with pytest.raises(AuthError, match="first 200 points were stored"):
            tenant.insert(name, range(300), VECTORS)
        assert tenant.count(name) == 200


def test_get_skips_an_id_that_an_earlier_request_had(either, filled, monkeypatch):
    monkeypatch.setattr(wire, "MAX_ITEMS", 2)
    assert either.get(filled, [1, 2, 3, "1", 4]).ids == ["1", "2", "3", "4"]


def test_points_too_large_for_a_page_come_in_smaller_ones(opened, name, monkeypatch):
    opened.create_collection(name, 8)
    opened.insert(name, range(100, 400), VECTORS)
    monkeypatch.setattr(answer_room, "MAX_ANSWER_BYTES", VECTORS.nbytes // 2)
    with pytest.raises(InvalidRequestError, match="answer would pass"):
        opened.scroll(name, limit=300)
    assert np.array_equal([point.vector for point in opened.points(name)], VECTORS)


def test_every_kind_of_time_is_stored_and_compared_as_its_instant(either, filled):
    start, zone = datetime.datetime(2026, 6, 1), datetime.timezone(datetime.timedelta(seconds=3208))
    times = [start, start.date(), start.replace(minute=53, second=28, tzinfo=zone)]
    times += [pd.Timestamp(start), pd.Timestamp("2026-06-01 09:00", tz="Asia/Tokyo")]
    times += [np.datetime64(start, unit) for unit in ("M", "D", "h", "m", "ns")]
    times += [np.array(start, "M8[ns]")]
    ids = [f"t{i}" for i in range(len(times))]
    either.insert(filled, ids, VECTORS[: len(ids)], [{"ts": time} for time in times])
    for time in times:
        assert either.count(filled, filter={"ts": {"$gte": time, "$lte": time}}) == len(ids)
    for several in (np.array([start], "M8[h]"), pd.DatetimeIndex([start]), pd.Series([start])):
        assert either.count(filled, filter={"ts": {"$in": several}}) == len(ids)


def test_metadata_may_hold_what_numpy_and_pandas_give(either, filled):
    given = {"f": np.float32(0.1), "gap": np.nan, "a": np.arange(2), "d": datetime.date(2024, 5, 1)}
    plain = {"f": 0.1, "gap": None, "a": [0, 1], "d": "2024-05-01"}
    either.insert(filled, ["x", "y"], VECTORS[:2], [given, given | {"big": 10**30}])
    assert either.get(filled, ["x", "y"]).metadata == [plain, plain | {"big": 10**30}]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.insert("a", [1, 2], VECTORS[:3]), "2 ids and 3 vectors"),
        (lambda c: c.insert("a", [1], VECTORS[0]), r"shape \(count, dim\)"),
        (lambda c: c.insert("a", [1], [["x"]]), "real numbers"),
        (lambda c: c.insert("a", [1.5], VECTORS[:1]), "an id is a string or an integer"),
        (lambda c: c.insert("a", [1], VECTORS[:1], {"n": 1}), "metadata must be a list"),
        (lambda c: c.delete("a", "abc"), r"write \['abc'\]"),
        (lambda c: c.delete("a"), "exactly one"),
        (lambda c: c.query("a", VECTORS[:2]), r"shape \(dim,\)"),
        (lambda c: c.drop_collection("a/../b"), "a collection's name"),
    ],
)
def test_what_cannot_be_sent_is_a_value_error(either, call, message):
    with pytest.raises(ValueError, match=message):
        call(either)


def test_a_misspelt_option_is_refused(either, filled):
    with pytest.raises(InvalidRequestError, match="recal"):
        either.query(filled, id=1, recal=0.5)


@pytest.mark.long
def test_batches_shrink_to_the_servers_body_limit(tmp_path):
    vectors = np.random.default_rng(5).normal(size=(1500, 384)).astype(np.float32)
    with Server(tmp_path, "--max-body-mib", "1") as server, Client(server.url) as client:
        client.create_collection("a", 384)
        assert client.insert("a", range(1500), vectors).count == 1500
        assert np.array_equal(client.get("a", range(1500)).vectors, vectors)


def test_async_calls_can_run_together(server, client, name):
    async def run():
        async with AsyncClient(server.url) as together:
            await together.create_collection(name, 8)
            await asyncio.gather(*(together.insert(name, [i], VECTORS[[i]]) for i in range(20)))

    asyncio.run(run())
    assert client.get_collection(name).count == 20
    assert inspect.iscoroutinefunction(AsyncClient.query)
    assert "exist_ok" in inspect.signature(client.create_collection).parameters
