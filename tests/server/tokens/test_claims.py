"""Which tokens the server accepts. These are made by PyJWT, as any application might."""

import time

import jwt
import pytest

from orthoplex.client import make_token
from tests.rest import eventually, refusal
from tests.serving import KEY, READ_KEY

ENTRY = {"collection": "c", "access": "r"}
EXISTS = {"collection": "users", "matches": [{"key": "id", "value": 1}]}


def listed(owner, token):
    return owner.get("/v1/collections", headers={"api-key": token})


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        ({"exp": 1}, "has expired"),
        ({"exp": 0}, "has expired"),
        ({"exp": float("nan")}, "has expired"),
        ({"exp": "2999-01-01"}, "'exp' that is not a number"),
        ({"nbf": 2**40}, "not valid yet"),
        ({"value_exists": EXISTS}, "no point has its 'value_exists'"),
        ({"value_exists": {"collection": "a"}}, "a list of 'matches'"),
        (
            {"value_exists": EXISTS | {"matches": [{"key": "a", "value": 0.5}]}},
            "integer or boolean",
        ),
        ({"limits": {"point": 1}}, "'point' in its 'limits'"),
        ({"limits": {"points": True}}, "not a whole number"),
        ({"limits": {"requests_per_second": 0}}, "'requests_per_second' that is not a number"),
        ({"access": [ENTRY | {"payload": {"t": "a"}}]}, "a 'filter' in its place"),
        ({"payload": {"t": "a"}}, "'payload'"),
        ({"collections": ["c"]}, "'collections'"),
        ({"aud": "another service"}, "'aud'"),
        ({"access": "r", "filter": {"t": "a"}}, "'filter' in its claims"),
        ({"access": [ENTRY | {"filters": {"t": "a"}}]}, "'filters'"),
        ({"access": None}, "'access' that is not"),
        ({"access": "rw"}, "'access' that is not"),
        ({"access": ENTRY}, "'access' that is not"),
        ({"access": ["c"]}, "must have objects"),
        ({"access": [{"collection": "c"}]}, "must give each entry"),
        ({"access": [ENTRY | {"access": "m"}]}, "must give each entry"),
        ({"access": [ENTRY, ENTRY | {"filter": {"t": "a"}}]}, "lists 'c' twice"),
        ({"access": [ENTRY | {"filter": None}]}, "filter must be an object"),
        ({"access": [ENTRY | {"filter": {"t": {"$is": 1}}}]}, "unknown operator '$is'"),
        ({"access": [ENTRY | {"filter": {"must": [{"key": "t"}]}}]}, "Qdrant's dialect"),
    ],
)
def test_a_claim_that_cannot_be_honoured_is_refused_by_name(owner, claims, cause):
    status, code, message = refusal(listed(owner, jwt.encode(claims, KEY)))
    assert (status, code) == (401, "unauthorized")
    assert cause in message


@pytest.mark.parametrize(
    ("claims", "write_status"),
    [
        ({}, 200),
        ({"access": "m", "exp": None, "value_exists": None, "sub": None}, 200),
        ({"access": "r", "sub": 7, "subject": "x", "iat": 2**40, "jti": "j", "nbf": 1}, 403),
        ({"access": []}, 403),
        ({"access": [ENTRY | {"payload": None}], "exp": 2**40}, 403),
    ],
)
def test_qdrants_claims_are_taken_from_either_header(owner, claims, write_status):
    token = jwt.encode(claims, KEY)
    assert listed(owner, token).is_success
    headers = {"api-key": "", "Authorization": f"Bearer {token}"}
    response = owner.post("/v1/aliases", json={"unset": ["absent"]}, headers=headers)
    assert response.status_code == write_status


def test_only_hs256_with_the_write_key_signs(owner):
    head, _, signature = make_token(KEY, "r").split(".")
    manage = make_token(KEY, "m").split(".")[1]
    for token in [
        f"{head}.{manage}.{signature}",
        f"{head}.{manage}.",
        jwt.encode({}, READ_KEY),
        jwt.encode({}, None, "none"),
        jwt.encode({}, KEY, "HS512"),
        "..",
        "a.b.c",
        b"\xff.\xff.\xff",
    ]:
        status, _, message = refusal(listed(owner, token))
        assert (status, "nor a token signed with its write key" in message) == (401, True), token
    for payload in (b"[]", b"{", b'{"access": "r", "access": "m"}'):
        assert listed(owner, jwt.PyJWS().encode(payload, KEY)).status_code == 401


def test_a_token_expires_in_the_middle_of_a_connections_queries(owner):
    remote = owner.create(1)
    remote.put([[1.0]])
    expires = time.time() + 0.5
    headers = {"api-key": jwt.encode({"access": "r", "exp": expires}, KEY)}

    def status():
        return owner.post(f"{remote.path}/query", json={"vector": [1]}, headers=headers).status_code

    assert status() == 200 or time.time() >= expires
    eventually(lambda: status() == 401, seconds=5, pause=0.05)
    assert time.time() >= expires
