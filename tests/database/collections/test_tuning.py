"""`tune` in a database. tests/index/analysis/test_tuning.py has the fit itself."""

import asyncio
import sqlite3
from contextlib import closing

import httpx
import numpy as np
import pytest

import orthoplex
from benchmarks import misleading, truth
from orthoplex.client import AsyncClient, AuthError, Client, InvalidRequestError, make_token
from orthoplex.database import operations
from orthoplex.database.query.tuning import Look
from orthoplex.database.replica import backend
from orthoplex.storage import backup
from orthoplex.storage.location import Location
from tests.rest import NAMES, eventually
from tests.serving import KEY, READ_KEY, Server

POINTS, QUERIES, UNLIKE = misleading.easy_and_hard(8000, 600)
SAMPLE, LIKE = QUERIES[:300], QUERIES[300:]


def filled(client, points=POINTS):
    name = client.create_collection(next(NAMES), points.shape[1], metric="l2").name
    client.insert(name, range(len(points)), points, [{"n": n} for n in range(len(points))])
    return name


def recall_of(client, name, queries, points=POINTS, **options):
    rows = np.array([found.ids for found in client.query_batch(name, queries, **options)], int)
    return truth.grader(points, queries, "l2", 10)(rows)


def probes(client, name, queries=LIKE[:50], **options):
    return [found.stats.probes for found in client.query_batch(name, queries, **options)]


def tuning(client, name):
    return client.get_collection(name).index.tuned


def in_force(client, name):
    return (found := tuning(client, name)) and not found.withdrawn and found


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.mark.long
def test_a_tuning_serves_is_fitted_again_and_is_withdrawn_by_unlike_queries(client):
    points, queries, unlike = misleading.easy_and_hard(24_000, 600)
    name, sample, like = filled(client, points), queries[:300], queries[300:]
    assert tuning(client, name) is None
    tuned = client.tune(name, sample)
    assert (tuned.queries, tuned.k, tuned.target, tuned.using) == (300, 10, 0.95, None)
    assert tuned == tuning(client, name)
    assert 0.95 <= recall_of(client, name, like, points) == pytest.approx(tuned.recall, abs=0.03)
    audited = probes(client, name, like, filter={"n": {"$gte": 0}})
    assert sum(probes(client, name, like)) < 0.8 * sum(audited)
    assert client.query(name, like[0]).stats.probes == probes(client, name, like)[0]
    measured = client.evaluate(name, like)
    assert measured.recall == pytest.approx(recall_of(client, name, like, points), abs=1e-3)
    assert measured.ask == 0.95  # 0.01 would do as well, but only while the tuning lasts

    client.rebuild(name, index={"links": 16}, wait=True)
    eventually(lambda: in_force(client, name) not in (False, tuned), 120, pause=0.1)
    assert recall_of(client, name, like, points) >= 0.95

    assert recall_of(client, name, unlike, points) < 0.93
    why = eventually(lambda: client.query_batch(name, unlike) and tuning(client, name).withdrawn)
    assert "live queries got a recall of" in why
    assert recall_of(client, name, unlike, points) >= 0.95
    assert client.untune(name).index.tuned is None


def test_each_named_vector_has_its_own(client):
    about = {"dim": 48, "metric": "l2"}
    vectors = {"a": about, "b": about, "words": {"kind": "sparse"}}
    name = client.create_collection(next(NAMES), vectors=vectors).name
    client.insert(name, range(500), {"a": POINTS[:500], "b": POINTS[500:1000]})
    with pytest.raises(InvalidRequestError, match="name one in 'using'"):
        client.tune(name, SAMPLE)
    with pytest.raises(InvalidRequestError, match="tune needs a dense vector"):
        client.tune(name, SAMPLE, using="words")
    client.query_batch(name, ids=range(40), using="b")
    with pytest.raises(InvalidRequestError, match="no recent query"):
        client.tune(name, using="a")
    b = client.tune(name, using="b", k=3)
    assert (b.queries, b.using, tuning(client, name)) == (40, "b", b)
    a = client.tune(name, SAMPLE, using="a", recall=0.9)
    found = client.get_collection(name)
    assert [each.tuned for each in found.vectors.values()] == [a, b, None]
    assert client.drop_vector(name, "a").index.tuned == b
    assert client.add_vector(name, "a", **about).vectors["a"].tuned is None


@pytest.mark.parametrize(
    ("vectors", "options", "message"),
    [
        (SAMPLE[:, :5], {}, r"vectors\[0\] has 5"),
        (SAMPLE, {"k": 0}, "k must be"),
        (SAMPLE, {"recall": 1}, "recall must be"),
        (None, {}, "no recent query"),
    ],
)
def test_what_cannot_be_tuned_is_refused(client, vectors, options, message):
    name = filled(client, POINTS[:100])
    version = client.get_collection(name).version
    with pytest.raises(InvalidRequestError, match=message):
        client.tune(name, vectors, **options)
    assert client.untune(name).version == version


def test_the_queries_of_a_dropped_collection_are_forgotten(server, client):
    name = filled(client, POINTS[:100])
    client.query_batch(name, SAMPLE)

    async def tune():
        async with AsyncClient(server.url) as other:
            return await other.tune(name)

    assert asyncio.run(tune()).queries == 300
    client.drop_collection(name)
    client.create_collection(name, 48, metric="l2")
    with pytest.raises(InvalidRequestError, match="no recent query"):
        asyncio.run(tune())
    with pytest.raises(InvalidRequestError, match="no points to tune with"):
        client.tune(name, SAMPLE)


def test_workers_pool_their_queries_and_answer_alike_and_tenants_have_no_part(keyed_server):
    def connected(key=KEY):
        return Client(keyed_server.url, api_key=key)

    with connected() as client:
        name = filled(client)
        token = make_token(
            KEY, [{"collection": name, "access": "rw", "filter": {"n": {"$gte": 0}}}]
        )
        with connected(token) as tenant, connected(READ_KEY) as reader:
            tenant.query_batch(name, UNLIKE)
            for some in np.split(SAMPLE, 20):
                with connected(READ_KEY) as anew:  # which may reach either worker
                    anew.query_batch(name, some)
            for refused in tenant.tune, tenant.untune, reader.tune, reader.untune:
                with pytest.raises(AuthError):
                    refused(name)
            assert client.tune(name).queries == 300
            assert tuning(tenant, name) is None
            # The other worker may still be making its links.
            eventually(lambda: in_force(reader, name) == tuning(client, name), 120, pause=0.1)
            assert recall_of(tenant, name, UNLIKE) >= 0.95

        def answers():
            with connected() as anew:
                return tuple(probes(anew, name))

        eventually(lambda: len({answers() for _ in range(8)}) == 1)
        assert sum(answers()) < 0.8 * sum(probes(client, name, filter={"n": {"$gte": 0}}))


@pytest.mark.long
def test_it_survives_a_restart_and_a_backup_and_its_sample_goes_with_it(location, tmp_path):
    where = location.url or tmp_path / "first"
    with orthoplex.open(where) as db:
        name = filled(db)
        audited = sum(probes(db, name))
        tuned = db.tune(name, SAMPLE)
    with orthoplex.open(where) as db:
        assert eventually(lambda: db.count(name) and in_force(db, name)).queries == tuned.queries
        assert sum(probes(db, name)) < 0.8 * audited

    copy = Location.of(None, tmp_path / "second")
    with closing(Location.of(location.url, tmp_path / "first").open()) as store:
        backup.back_up(store, tmp_path / "backup")
        key = store.find(name).key
        assert len(store.sample(key, 1)) > SAMPLE.nbytes
        store.drop(key)
        assert store.sample(key, 1) is None
    with closing(copy.open()) as store:
        backup.restore(store, tmp_path / "backup")
    with orthoplex.open(tmp_path / "second") as db, closing(sqlite3.connect(copy.path)) as sql:
        db.rebuild(name, index={"links": 16}, wait=True)
        assert eventually(lambda: in_force(db, name), 120, pause=0.1).speedup != tuned.speedup
        assert recall_of(db, name, LIKE) >= 0.95
        assert sum(probes(db, name)) < 0.8 * audited
        assert sql.execute("SELECT count(*) FROM orthoplex_parts").fetchone() == (1,)
        db.untune(name)
        assert sql.execute("SELECT count(*) FROM orthoplex_parts").fetchone() == (0,)


@pytest.mark.parametrize("erased", ["after", "during"])
def test_a_sample_holds_nothing_of_the_points_that_it_queried_by(tmp_path, monkeypatch, erased):
    secret, vectors = "ann@example.com", UNLIKE[:3].astype("<f4")

    def traces():
        files = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
        sought = secret.encode(), *map(bytes, vectors)
        return [any(each in file for file in files) for each in sought]

    def erase():
        db.delete(name, [secret, "copied"])
        db.insert(name, ["replaced"], UNLIKE[3:4])
        db.rebuild(name, wait=True)

    async def erase_meanwhile(*_):
        erase()

    with orthoplex.open(tmp_path) as db:
        name = filled(db, POINTS[:500])
        db.insert(name, [secret, "replaced", "copied"], vectors)
        db.query_batch(name, ids=[secret, "replaced", *range(50)])
        db.query_batch(name, [*SAMPLE[:7], vectors[2]])
        assert all(traces())
        if erased == "during":
            monkeypatch.setattr(operations.tuning, "_settle", erase_meanwhile)
        first = db.tune(name)
        if erased == "after":
            erase()
        assert not any(traces())

        grown = db.insert(name, range(500, 1000), POINTS[500:1000])
        eventually(lambda: db.get_collection(name).version > grown.version)  # by a new fit
        assert first.queries == eventually(lambda: in_force(db, name)).queries == 60


def test_a_sample_holds_no_vector_that_was_looked_up_in_another_collection(tmp_path):
    with Server(tmp_path) as server, Client(server.url) as client:
        name, other = filled(client, POINTS[:100]), filled(client, UNLIKE[:1])
        body = {"query": 0, "lookup_from": {"collection": other}, "limit": 100}
        url = f"{server.url}/collections/{name}/points/query"
        assert len(httpx.post(url, json=body, trust_env=False).json()["result"]["points"]) == 100
        assert client.tune(name).queries == 1
    with closing(Location.of(None, server.data_dir).open()) as store:
        assert UNLIKE[0].astype("<f4").tobytes() not in store.sample(store.find(name).key, 1)


def test_tuned_collections_that_are_dormant_stay_so(tmp_path, monkeypatch):
    with orthoplex.open(tmp_path) as db:
        dormant, used = filled(db, POINTS[:50]), filled(db, POINTS[:50])
        for name in dormant, used:
            db.tune(name, SAMPLE[:8])
    looked_at, look = [], Look.run
    monkeypatch.setattr(Look, "run", lambda *args: looked_at.append(args[0].space) or look(*args))
    monkeypatch.setattr(backend, "ALWAYS_AWAKE", 1)
    with orthoplex.open(tmp_path) as db:
        db.insert(used, ["new"], POINTS[50:51])
        eventually(lambda: looked_at)
    assert {space.collection for space in looked_at} == {used}
