"""A token's quota and rate, and revoking it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from orthoplex.client import AuthError, Client, make_token
from orthoplex.database.runtime import rates
from tests.rest import Api, Remote, refusal
from tests.serving import KEY


def share(name, tenant):
    return [{"collection": name, "access": "rw", "filter": {"tenant": tenant}}]


def sending(server, token):
    return Api(server, headers={"api-key": token, "connection": "close"})


def new(tenant, *ids):
    return [{"id": id, "vector": [1, 0], "metadata": {"tenant": tenant}} for id in ids]


def test_a_quota_counts_only_the_tokens_points_and_only_new_ones(limited, owner):
    docs = owner.create(2)
    docs.call("insert", points=new("b", *"uvwxyz"))
    with sending(limited, make_token(KEY, share(docs.name, "a"), limits={"points": 3})) as http:
        own = Remote(http, docs.name)
        own.call("insert", points=new("a", "1", "2"))
        status, code, message = refusal(own.send("insert", points=new("a", "2", "3", "4")))
        assert (status, code) == (403, "quota_exceeded")
        assert message.endswith("it has 2, and this would add 2")
        own.call("insert", points=new("a", "1", "2", "3", "3"))
        assert refusal(own.send("insert", points=new("a", "u")))[1] == "forbidden"
        own.call("metadata", filter={"tenant": "a"}, set={"seen": True})
        point = {"id": 4, "vector": [1, 0], "payload": {"tenant": "a"}}
        steps = [{"upsert": {"points": [point]}}, {"delete": {"points": [1]}}]
        path = f"/collections/{docs.name}/points/batch"
        assert http.post(path, json={"operations": steps[:1]}).status_code == 403
        assert http.post(path, json={"operations": steps}).status_code == 200
        assert own.ids() == ["2", "3", "4"]


@pytest.mark.parametrize("whole_server", [False, True])
def test_writers_that_race_do_not_pass_a_quota_together(limited, owner, whole_server):
    docs = owner.create(2)
    token = make_token(KEY, "m" if whole_server else share(docs.name, "a"), limits={"points": 5})
    with sending(limited, token) as http, ThreadPoolExecutor(8) as pool:
        own = Remote(http, docs.name)
        answers = pool.map(lambda id: own.send("insert", points=new("a", str(id))), range(20))
        assert sorted(answer.status_code for answer in answers) == [200] * 5 + [403] * 15
    assert len(docs.ids()) == 5


def test_a_rate_is_shared_by_workers_and_by_new_tokens_but_not_by_tenants(limited, owner):
    docs, limits = owner.create(2), {"requests_per_second": 0.002}

    def count(tenant, expires_in):
        token = make_token(KEY, share(docs.name, tenant), limits=limits, expires_in=expires_in)
        with sending(limited, token) as http:
            return Remote(http, docs.name).send("count")

    answers = [count("a", 1000 + number) for number in range(6)]
    assert [answer.status_code for answer in answers] == [200] + [429] * 5
    assert refusal(answers[-1])[1] == "rate_limited"
    assert 400 < int(answers[-1].headers["retry-after"]) <= 500
    assert count("b", 1000).status_code == 200


def test_an_allowance_comes_back_at_its_rate_and_is_not_saved_up(monkeypatch):
    table, now = rates.Rates(), 100.0
    monkeypatch.setattr(rates.time, "monotonic", lambda: now)
    for now, allowed in ((100.0, 10), (100.31, 3), (100.32, 0), (500.0, 10)):  # noqa: B007
        assert [table.take(b"a", 1, 10, 1) for _ in range(20)].count(0) == allowed
    assert not any(table.take(b"%d" % number, 1, 1, 1) for number in range(20_000))
    assert table.take(b"a", 1, 10, 1) == 1


def test_a_token_holds_only_while_its_value_exists(limited, owner):
    docs, users = owner.create(2), f"users-of-{id(owner)}"
    matches = [{"key": "user.name", "value": "ann"}, {"key": "roles[]", "value": 7}]
    claim = {"collection": users, "matches": matches}

    def is_let_in(access):
        with Client(limited.url, api_key=make_token(KEY, access, value_exists=claim)) as client:
            try:
                return bool(client.metrics()) if access == "r" else client.count(docs.name) == 0
            except AuthError as error:
                assert (error.status, "value_exists" in error.message) == (401, True)  # noqa: PT017
                return False

    def outcomes():
        return {is_let_in(access) for access in ("r", share(docs.name, "a")) * 3}

    assert outcomes() == {False}
    listed = owner.create(1, name=users)
    listed.put([[1]], ["ann"], [{"user": {"name": "ann"}, "roles": [6]}])
    assert outcomes() == {False}
    listed.call("metadata", ids=["ann"], set={"roles": [6, 7]})
    assert outcomes() == {True}
    listed.call("delete", ids=["ann"])
    assert outcomes() == {False}


@pytest.mark.parametrize("most", [float("nan"), float("inf"), -1, "5"])
def test_a_limit_that_is_no_number_makes_no_token(most):
    with pytest.raises(ValueError, match="must be a number from 0"):
        make_token(KEY, "r", limits={"requests_per_second": most})
