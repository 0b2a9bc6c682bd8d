"""`make_token` and `orthoplex token`."""

import json
import time
from datetime import timedelta

import jwt
import numpy as np
import pytest

from orthoplex.client import AuthError, Client, make_token
from tests.serving import KEY

ENTRY = {"collection": "c", "access": "r"}


def claims(token):
    return jwt.decode(token.strip(), KEY, algorithms=["HS256"])


def test_a_token_holds_the_claims_as_pyjwt_reads_them():
    assert claims(make_token(KEY, "r")) == {"access": "r"}
    access = [ENTRY | {"filter": {"n": np.int64(7), "long": 10**30, "é": "ü"}}]
    for lifetime in (600, timedelta(minutes=10)):
        made = claims(make_token(KEY, access, expires_in=lifetime))
        assert made == {"access": access, "exp": pytest.approx(time.time() + 600, abs=30)}


@pytest.mark.parametrize(
    ("access", "cause"),
    [
        ("rw", "'r', 'm' or a list"),
        (ENTRY, "'r', 'm' or a list"),
        (["c"], "'r', 'm' or a list"),
        ([{"collection": "c"}], "each entry needs"),
        ([ENTRY | {"filters": {"t": 1}}], "unknown key 'filters'"),
        ([ENTRY | {"filter": None}], "leave it out"),
        ([ENTRY | {"filter": {}}], "leave it out"),
        ([ENTRY, ENTRY], "twice"),
    ],
)
def test_access_that_may_not_be_what_was_meant_is_refused(access, cause):
    with pytest.raises(ValueError, match=cause):
        make_token(KEY, access)


def test_the_commands_token_holds_the_other_commands_to_its_points(
    orthoplex, keyed_server, name, monkeypatch
):
    with Client(keyed_server.url, api_key=KEY) as owner:
        owner.create_collection(name, 1, "l2")
        owner.insert(name, ["x", "y", "z"], [[1], [2], [3]], [{"t": "a"}, {"t": "b"}, {"t": "a"}])
    monkeypatch.setenv("ORTHOPLEX_URL", keyed_server.url)
    monkeypatch.setenv("ORTHOPLEX_API_KEY", KEY)
    made = orthoplex("token", "--collection", name, "--filter", '{"t": "a"}', "--expires-in", "2h")
    assert claims(made.out) == {
        "access": [{"collection": name, "access": "r", "filter": {"t": "a"}}],
        "exp": pytest.approx(time.time() + 7200, abs=30),
    }
    monkeypatch.setenv("ORTHOPLEX_API_KEY", made.out.strip())
    assert orthoplex("count", "--collection", name).out == "2\n"
    assert len(orthoplex("export", "-", "--collection", name).out.splitlines()) == 2
    with Client() as tenant, pytest.raises(AuthError):
        tenant.delete(name, ["x"])


def test_the_command_says_what_is_missing_or_unsafe(orthoplex, monkeypatch):
    unsigned = orthoplex("token", "--all-collections")
    assert (unsigned.status, "set ORTHOPLEX_API_KEY" in unsigned.err) == (1, True)
    monkeypatch.setenv("ORTHOPLEX_API_KEY", KEY)
    for words in [
        [],
        ["--all-collections", "--filter", '{"t": 1}'],
        ["--all-collections", "--access", "rw"],
        ["--collection", "c", "--access", "m"],
        ["--collection", "c", "--expires-in", "0"],
    ]:
        assert orthoplex("token", *words).status == 2, words
    lasting = orthoplex("token", "--all-collections", "--access", "m", "--json")
    assert claims(lasting.json["token"]) == {"access": "m"}
    assert "until the write key is changed" in lasting.err
    point = {"collection": "users", "matches": [{"key": "name", "value": "ann"}]}
    revocable = orthoplex("token", "--all-collections", "--value-exists", json.dumps(point))
    assert (claims(revocable.out), revocable.err) == ({"access": "r", "value_exists": point}, "")
    monkeypatch.setenv("ORTHOPLEX_API_KEY", "short")
    assert "32 bytes" in orthoplex("token", "--all-collections").err
