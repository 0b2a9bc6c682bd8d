"""A token with a filter neither sees nor changes another's points. It also runs on shards."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.rest import Api
from tests.server.tokens.methods import READS, WRITES
from tests.server.tokens.routes import OWN, A, B, C, P, V, point
from tests.server.tokens.tenants import filled, send, token
from tests.serving import KEY

# Times, the history of writes, and the index's sizes and work, which a test below looks at.
INCIDENTAL = {"time", "version", "median_ms", "p99_ms", "exact_ms", "memory_bytes"}
INCIDENTAL |= {"index", "stats", "candidates", "plans", "ask", "expected_recall"}


@pytest.fixture(scope="module")
def shared(owner):
    """Edits and a deletion have left its rows and its vectors' slots in different orders."""
    remote = filled(owner, range(89, -1, -1))
    remote.call("metadata", ids=[5, 40], set=B)
    remote.call("metadata", ids=[5], set=A)
    remote.call("insert", points=[point(7) | {"id": "gone"}])
    remote.call("delete", ids=["gone"])
    return remote


@pytest.fixture(scope="module")
def alone(owner, shared):
    """Only the tenant's points."""
    remote = filled(owner, range(30))
    for each in (remote, shared):
        index = {"field_name": "n", "field_schema": "integer"}
        owner.put(f"/collections/{each.name}/index", json=index).raise_for_status()
    return remote


def gist(response, name):
    def kept(members):
        return {key: value for key, value in members if key not in INCIDENTAL}

    text = response.text.replace(name, "NAME")
    parsed = json.loads(text, object_pairs_hook=kept, parse_float=lambda x: round(float(x), 5))
    return response.status_code, parsed


@pytest.mark.parametrize("route", READS)
def test_a_read_answers_as_if_there_were_no_other_points(owner, shared, alone, route):
    differed = False
    for body in READS[route]:
        expected = gist(send(owner, KEY, route, alone.name, body), alone.name)
        assert expected[0] in (200, 404) or body == {"field": "secret"}, (body, expected)
        seen = send(owner, token(shared.name, "r"), route, shared.name, body)
        assert gist(seen, shared.name) == expected, body
        differed = (
            differed or gist(send(owner, KEY, route, shared.name, body), shared.name) != expected
        )
    assert differed or "exists" in route.lower(), "these requests could not show a leak"


def test_nothing_is_told_of_the_shared_index(owner, shared):
    def answer(key, route, body=None):
        return send(owner, key, route, shared.name, body).raise_for_status().json()

    for key, told in [(KEY, True), (token(shared.name), False)]:
        work = [
            answer(key, f"POST {C}/query", {"vector": V})["stats"],
            answer(key, f"POST {C}/query/batch", {"vectors": [V]})["results"][0]["stats"],
            answer(key, f"POST {C}/near", {"vector": V, "radius": 1})["stats"],
            answer(key, f"POST {C}/evaluate", {}),
        ]
        assert [bool(each["candidates"] or each.get("probes")) for each in work] == [told] * 4
        info = answer(key, f"GET {C}")
        sizes = [info["index"][name] for name in ("deleted", "memory_bytes", "private_bytes")]
        assert any([*sizes, info["vectors"]["sparse"]["memory_bytes"]]) == told
    empty = owner.create(4)
    assert info["index"] == send(owner, token(empty.name), f"GET {C}", empty.name).json()["index"]


@pytest.fixture(scope="module")
def written(owner):
    return filled(owner)


@pytest.mark.parametrize("route", WRITES)
def test_a_write_is_refused_or_keeps_to_the_tenants_points(owner, written, route):
    def stored():
        points = list(written.scrolled())
        return [[p for p in points if (p["metadata"]["tenant"] == "b") == b] for b in (False, True)]

    (refused, allowed), name = WRITES[route], written.name
    written.call("delete", filter=A)
    written.call("insert", points=[*map(point, range(30))])
    own, others = stored()
    assert len(others) == 60
    for body in refused:
        assert send(owner, token(name), route, name, body).status_code == 403, body
    for body in allowed:
        assert send(owner, token(name, "r"), route, name, body).status_code == 403, body
    assert stored() == [own, others]
    for body in allowed:
        response = send(owner, token(name), route, name, body)
        assert response.is_success, (body, response.text)
        before, (own, others_now) = own, stored()
        assert own != before, body
        assert others_now == others, body


def test_a_point_that_changes_hands_is_lost_to_the_token_at_once(owner):
    remote = filled(owner, range(5))
    for tenant, status in [(A, 200), (B, 404), (A, 200)]:
        remote.call("metadata", ids=[OWN], set=tenant)
        for route, body in [(f"POST {C}/query", {"id": OWN}), (f"GET {P}/{{id}}", OWN)]:
            assert send(owner, token(remote.name), route, remote.name, body).status_code == status


def test_tenants_that_ask_at_once_get_their_own_points_and_one_of_them_each_id(owner, keyed_server):
    remote = owner.create(4)

    def claim(tenant):
        key, won = token(remote.name, filter={"tenant": tenant}), set()
        with Api(keyed_server) as api:
            for id in range(6):
                body = {"points": [{"id": id, "vector": V, "metadata": {"tenant": tenant}}]}
                status = send(api, key, f"POST {C}/insert", remote.name, body).status_code
                assert status in (200, 403)
                won |= {str(id)} if status == 200 else set()
                found = send(api, key, f"POST {C}/query", remote.name, {"vector": V, "k": 6})
                assert {hit["id"] for hit in found.json()["hits"]} == won
        return won

    with ThreadPoolExecutor(3) as pool:
        claims = [
            (id, t) for t, won in zip("abc", pool.map(claim, "abc"), strict=True) for id in won
        ]
    assert sorted(claims) == [(p["id"], p["metadata"]["tenant"]) for p in remote.scrolled()]
    assert len(claims) == 6


@pytest.mark.parametrize("settings", [{}, {"language": "english"}])
def test_fuzzy_corrects_by_the_tenants_own_words_alone(owner, settings):
    remote = owner.create(1)
    texts = [A | {"f": "merge"}, A | {"f": "run"}, B | {"f": "merle running"}]
    remote.put([[0]] * 3, metadata=texts)
    owner.put(f"{remote.path}/text/f", json=settings).raise_for_status()

    def found(key, words):
        body = {"text": {"f": words}, "fuzzy": True, "filter": A}
        answer = send(owner, key, f"POST {C}/query", remote.name, body).raise_for_status()
        return [hit["id"] for hit in answer.json()["hits"]]

    tenant = token(remote.name, "r")
    assert (found(KEY, "merle"), found(tenant, "merle")) == ([], ["0"])
    assert (found(KEY, "runnign"), found(tenant, "runnign")) == (["1"] * bool(settings), [])
