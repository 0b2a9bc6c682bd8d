"""Which routes and collections a token reaches."""

from contextlib import closing
from unittest.mock import Mock

import numpy as np
import pytest
from fastapi.routing import iter_route_contexts
from qdrant_client import QdrantClient

from orthoplex.cli.server import serve
from orthoplex.client import make_token
from orthoplex.database.errors import ApiError
from orthoplex.database.filters.mongo import parse_filter
from orthoplex.database.writes.narrowing import NarrowedWrite
from orthoplex.database.writes.whole_points import Insert
from orthoplex.server.app import create_app
from orthoplex.server.options import Options
from orthoplex.server.qdrant.service import _unsupported
from orthoplex.storage.records import Batch
from tests.database.in_process import get, put, replica_of
from tests.rest import refusal
from tests.server.grpc.calling import METHODS
from tests.server.tokens import methods, routes
from tests.server.tokens.routes import OTHER, OWN, A, B, C, P, V
from tests.server.tokens.tenants import filled, send, token
from tests.serving import KEY, READ_KEY


@pytest.fixture(scope="module")
def shared(owner):
    return filled(owner)


def test_every_route_is_known_to_these_tests():
    app = create_app(Mock(), Options(**serve.run.make_context("serve", []).params))._app
    served = {
        f"{method} {route.path}"
        for route in iter_route_contexts(app.routes)
        if route.endpoint is not _unsupported
        for method in route.methods - {"HEAD"}
    }
    tables = routes.READS, routes.WRITES, routes.FIELD_SETTINGS, routes.MANAGING, routes.LISTINGS
    known = {f"GET {path}" for path in routes.PUBLIC.split()}.union(
        *tables, routes.BACKUPS, routes.MODELS
    )
    assert served == known, "enter a new route in tests/server/tokens/routes.py"


def test_every_grpc_method_is_known_to_these_tests_or_does_nothing(owner, shared):
    tables = methods.READS, methods.WRITES, methods.FIELD_SETTINGS, methods.MANAGING
    known = {
        route.removesuffix("/{name}")
        for route in {*methods.LISTINGS, *methods.BACKUPS}.union(*tables)
    }
    others = {f"RPC {method}" for method in METHODS} - known - {"RPC Qdrant/HealthCheck"}
    assert 0 < len(others) < len(METHODS) / 4
    for route in others:
        answer = send(owner, KEY, route, shared.name)
        assert answer.status_code == 501, f"enter {route} in tests/server/tokens/methods.py"


def test_another_collection_is_refused_alike_whether_or_not_it_exists(owner, shared):
    requests = {route: bodies[0] for route, bodies in methods.READS.items()}
    requests |= {route: refused[0] for route, (refused, _) in methods.WRITES.items()}
    requests |= methods.FIELD_SETTINGS | {r: b for r, b in methods.MANAGING.items() if "{" in r}
    requests[f"POST {C}/count"] = {"min_version": 99}
    key = token("elsewhere", filter=None)
    for route, body in requests.items():
        there, absent = (send(owner, key, route, name, body) for name in (shared.name, "absent"))
        assert (there.status_code, absent.status_code) == (403, 403), route
        texts = [response.text.partition('"time"')[0] for response in (there, absent)]
        assert texts[0].replace(shared.name, "absent") == texts[1]


def test_a_lookup_in_another_collection_has_that_collections_rights(owner, shared):
    mine = filled(owner)
    lookups = {
        f"POST {P}/query": {"query": OTHER, "lookup_from": {"collection": shared.name}},
        f"POST {P}/query/groups": {"query": V, "group_by": "secret", "with_lookup": shared.name},
    }

    def answers(*also):
        key = token(mine.name, filter=None, also=also)
        return [send(owner, key, route, mine.name, body) for route, body in lookups.items()]

    entry = {"collection": shared.name, "access": "r"}
    assert [each.status_code for each in answers()] == [403, 403]
    for given, status, looked_up in [(entry, 200, True), (entry | {"filter": A}, 404, False)]:
        query, groups = answers(given)
        assert query.status_code == status
        assert {"lookup" in group for group in groups.json()["result"]["groups"]} == {looked_up}


def test_settings_and_management_need_their_own_rights(owner):
    name = filled(owner, range(4)).name
    weaker = [token(name), token(name, "prw", None), token(name, "r", None), make_token(KEY, "r")]
    for table, allowed, refused in [
        (methods.FIELD_SETTINGS, token(name, "rw", None), weaker),
        (methods.MANAGING, make_token(KEY, "m"), [token(name, "rw", None), *weaker]),
    ]:
        for route, body in table.items():
            for key in refused:
                is_read = route in ("GET /metrics", "GET /telemetry")
                status = 200 if is_read and key == weaker[-1] else 403
                assert send(owner, key, route, name, body).status_code == status, route
            response = send(owner, allowed, route, name, body)
            assert response.is_success, (route, response.text)


def test_backups_are_for_the_write_key_alone(owner, shared):
    name = shared.name
    weaker = [READ_KEY, make_token(KEY, "r"), token(name), token(name, "rw", None)]
    weaker.append(make_token(KEY, "m", limits={"points": 10}))  # which a restore would get round
    for route, body in methods.BACKUPS.items():
        statuses = [send(owner, key, route, name, body).status_code for key in (*weaker, "wrong")]
        assert statuses == [403] * len(weaker) + [401], route
        assert send(owner, KEY, route, name, body).status_code in (200, 400, 404, 422), route


def test_each_collection_has_its_own_access(owner, shared):
    mine = filled(owner, range(4))
    key = token(mine.name, "prw", None, [{"collection": shared.name, "access": "r"}])
    for route, body in [(f"POST {C}/delete", {"ids": [0]}), (f"POST {P}/delete", {"points": [1]})]:
        assert send(owner, key, route, mine.name, body).status_code == 200
        assert send(owner, key, route, shared.name, body).status_code == 403
    assert (mine.info()["count"], shared.info()["count"]) == (2, 90)


def test_lists_show_only_what_the_token_has(owner, shared):
    mine, hidden = owner.create(1), owner.create(1)
    aliases = {"for-a": shared.name, "for-b": shared.name, "own": mine.name, "far": hidden.name}
    owner.post("/v1/aliases", json={"set": aliases}).raise_for_status()
    key = token("for-a", also=[{"collection": n, "access": "r"} for n in (mine.name, "absent")])
    native, qdrant, native_aliases, qdrant_aliases, of_shared = (
        send(owner, key, route, shared.name).json() for route in routes.LISTINGS
    )
    counts = {each["name"]: each["count"] for each in native["collections"]}
    assert counts == {shared.name: 30, mine.name: 0}
    assert qdrant["result"]["collections"] == [{"name": name} for name in sorted(counts)]
    assert native_aliases["aliases"] == {"for-a": shared.name, "own": mine.name}
    assert [each["alias_name"] for each in qdrant_aliases["result"]["aliases"]] == ["for-a", "own"]
    assert [each["alias_name"] for each in of_shared["result"]["aliases"]] == ["for-a"]
    for route, same in zip(methods.LISTINGS, (qdrant, qdrant_aliases, of_shared), strict=True):
        assert send(owner, key, route, shared.name).json().items() >= same["result"].items()


def test_an_alias_keeps_the_filter_and_takes_its_token_along_when_it_moves(owner, shared):
    newer = filled(owner, range(20, 40))

    def counts(key):
        names = "live", shared.name, newer.name
        return [send(owner, key, f"POST {C}/count", name, {}).json().get("count") for name in names]

    owner.post("/v1/aliases", json={"set": {"live": shared.name}}).raise_for_status()
    assert counts(token("live")) == counts(token(shared.name)) == [30, 30, None]
    owner.post("/v1/aliases", json={"set": {"live": newer.name}}).raise_for_status()
    assert counts(token("live")) == [10, None, 10]
    assert counts(token(shared.name)) == [None, 30, None]


@pytest.mark.parametrize(
    ("filter", "inside", "outside"),
    [
        ({"org.id": 7}, {"org": [{"id": 7.0}]}, {"org": [{"id": 7}, {"id": 8}]}),
        ({"t": 1}, {"t": 1, "tags": [1, 2]}, {"t": True}),
        ({"t": {"$prefix": "a/"}}, {"t": "a/1"}, {"t": ["a/1", "b/1"]}),
        ({"t": {"$text": "fox"}}, {"t": "A Fox"}, {"t": "foxglove"}),
        ({"t": {"$ne": "b"}}, {"t": ["a", "c"]}, {"t": ["a", "b"]}),
        ({"t": ["a", "b"]}, {"t": ["a", "b"]}, {"t": ["a"]}),
        ({"t": {"$elemMatch": {"$eq": "a"}}}, {"t": ["a", "b"]}, {"t": ["b"]}),
        ({"$or": [{"$id": {"$in": ["other"]}}, {"t": 1}]}, {"t": 1}, {"t": 2}),
        ({"$id": {"$in": ["new"]}, "t": 1}, {"t": 1}, {}),
    ],
)
def test_a_new_point_is_judged_as_a_read_would_judge_it(owner, filter, inside, outside):
    name = owner.create(4).name
    key = token(name, filter=filter)
    for metadata, status, count in [(outside, 403, 0), (inside, 200, 1)]:
        body = {"points": [{"id": "new", "vector": V, "metadata": metadata}]}
        assert send(owner, key, f"POST {C}/insert", name, body).status_code == status
        assert send(owner, key, f"POST {C}/count", name, {}).json() == {"count": count}


def test_a_point_that_the_owner_shared_can_be_edited_but_not_passed_on(owner):
    remote = filled(owner, range(4))
    remote.call("metadata", ids=[OWN], set={"tenant": ["a", "b"]})

    def edit(**fields):
        body = {"ids": [OWN], "set": fields}
        return send(owner, token(remote.name), f"POST {C}/metadata", remote.name, body)

    assert edit(seen=True).json()["count"] == 1
    assert "several values of 'tenant'" in refusal(edit(tenant=["a", "b", "c"]))[2]


def test_paths_and_times_cannot_take_a_point_out_of_a_tokens_filter(owner):
    remote = owner.create(1)
    remote.put([[0]], metadata=[{"acl": {"tenant": "a", "until": "2026-06-01 23:00"}}])
    key = token(remote.name, filter={"acl.tenant": "a", "acl.until": {"$gt": "2026-06-01T12:00Z"}})

    def status(**edit):
        return send(owner, key, f"POST {C}/metadata", remote.name, {"ids": [0]} | edit).status_code

    assert status(set={"acl.until": "2026-06-01 13:00"}) == 200
    assert status(unset=["acl.tenant"]) == 403
    for path, value in [("tenant", "b"), ("tenant", ["a", "b"]), ("until", "never")]:
        assert status(set={f"acl.{path}": value}) == 403
    [stored] = remote.scrolled()
    assert stored["metadata"] == {"acl": {"tenant": "a", "until": "2026-06-01 13:00"}}


def test_a_write_is_checked_again_if_another_process_took_its_id_first(sqlite_location):
    def batch(tenant):
        return Batch(["x"], np.ones((1, 1), np.float32), [b'{"tenant":"%b"}' % tenant])

    with closing(sqlite_location.open()) as store:
        store.create("c", 1, "l2", {}, {})
        first, behind = replica_of(store), replica_of(store)
        put(first, batch(b"b"))
        assert behind.state.rows.count == 0
        with pytest.raises(ApiError, match="is taken"):
            behind.write(NarrowedWrite(Insert(batch(b"a")), parse_filter(A)))
        assert get(replica_of(store).state, ["x"]).metadata == [b'{"tenant":"b"}']


def test_qdrants_client_sends_a_token_as_its_key(keyed_server, shared):
    key = token(shared.name, "r", B)
    options = {"api_key": key, "check_compatibility": False}
    with pytest.warns(UserWarning, match="insecure"):
        client = QdrantClient(keyed_server.url, **options)
    with closing(client):
        hits = client.query_points(shared.name, V, limit=90).points
    assert sorted(hit.id for hit in hits) == list(range(30, 90))
