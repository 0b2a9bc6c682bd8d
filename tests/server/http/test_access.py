"""Keys, TLS, and other sites' pages."""

import re
import ssl

import httpx
import pytest
import trustme

from orthoplex.client import make_token
from orthoplex.server import probe
from tests.rest import Api, eventually, refusal
from tests.serving import Server

WRITE_KEY, READ_KEY, FRIEND = "write-secret", "read-secret", "https://app.example"
READS = {
    "get",
    "facets",
    "scroll",
    "count",
    "query",
    "batch",
    "near",
    "duplicates",
    "evaluate",
    "fit",
}


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture(scope="module")
def locked(tmp_path_factory, authority):
    folder = tmp_path_factory.mktemp("locked")
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    flags = ("--tls-cert", "cert.pem", "--tls-key", "key.pem", "--access-log", "--log-level=debug")
    keys = {"ORTHOPLEX_API_KEY": WRITE_KEY, "ORTHOPLEX_READ_KEY": READ_KEY}
    with Server(folder, *flags, env=keys) as running:
        yield running


@pytest.fixture(scope="module")
def stranger(locked):
    with Api(locked) as connected:
        yield connected


def operations(api):
    for path, methods in api.get("/openapi.json").json()["paths"].items():
        yield from ((method, re.sub(r"\{\w+\}", "none", path)) for method in methods)


@pytest.mark.long
def test_only_the_probes_and_the_banner_answer_without_a_key(stranger):
    statuses = {path: stranger.request(method, path) for method, path in operations(stranger)}
    opened = {path for path, response in statuses.items() if response.status_code != 401}
    assert opened - {"/"} == {"/healthz", "/readyz"}
    assert statuses["/metrics"].headers["WWW-Authenticate"] == "Bearer"
    assert stranger.get("/docs").status_code == 200


def test_the_read_key_is_refused_every_write_and_no_read(stranger):
    for method, path in operations(stranger):
        if path.startswith("/v1/"):
            reads = method == "get" or path.rpartition("/")[2] in READS
            reads &= path != "/v1/backup"  # which needs the write key
            response = stranger.request(method, path, headers={"api-key": READ_KEY})
            assert (response.status_code == 403) != reads, (method, path)


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"api-key": WRITE_KEY}, 201),
        ({"Authorization": f"bearer {WRITE_KEY}", "Host": "vectors.example"}, 201),
        ({"Authorization": f"Bearer {READ_KEY}"}, 403),
        ({"Authorization": f"Basic {WRITE_KEY}"}, 401),
        ({"Authorization": "Bearer"}, 401),
        ({"api-key": WRITE_KEY[:-1]}, 401),
        ({"api-key": WRITE_KEY.upper()}, 401),
        ({"api-key": b"\xff"}, 401),
        ({"api-key": ""}, 401),
    ],
)
def test_a_key_is_taken_from_either_header(stranger, headers, status):
    response = stranger.post("/v1/collections", json={"name": "made", "dim": 1}, headers=headers)
    assert response.status_code == status
    dropped = stranger.delete("/v1/collections/made", headers={"api-key": WRITE_KEY})
    assert dropped.is_success == (status == 201)


def test_no_key_reaches_the_log(locked, stranger):
    assert stranger.get(f"/v1/collections/a%0Ab?api-key={WRITE_KEY}").status_code == 401
    stranger.get("/metrics", headers={"api-key": READ_KEY}).raise_for_status()
    assert r"GET '/v1/collections/a\nb' 401" in locked.output
    assert "secret" not in locked.output


def test_the_certificate_is_the_one_given(locked, authority):
    trusting = ssl.create_default_context()
    authority.configure_trust(trusting)
    assert httpx.get(f"{locked.url}/healthz", verify=trusting, trust_env=False).is_success


def test_the_images_health_check_finds_a_server_with_tls_or_without(locked, server, monkeypatch):
    for running, certificate in [(locked, "cert.pem"), (server, "")]:
        monkeypatch.setenv("ORTHOPLEX_PORT", str(running.port))
        monkeypatch.setenv("ORTHOPLEX_TLS_CERT", certificate)
        eventually(lambda: probe.unreadiness() is None)
    monkeypatch.setenv("ORTHOPLEX_PORT", str(locked.port))
    assert probe.unreadiness().startswith(f"no answer on port {locked.port}")


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example", "Content-Type": "text/plain"},  # a form post
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "rebound.example:7373", "Origin": "http://rebound.example:7373"},
        {"Host": "rebound.example"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "localhost.rebound.example"},
        {"Host": "intranet"},
    ],
)
def test_with_no_key_another_sites_page_can_neither_read_nor_write(api, headers):
    made = api.post("/v1/collections", json={"name": "foreign", "dim": 1}, headers=headers)
    read = api.get("/v1/collections", headers=headers)
    queried = api.post("/v1/collections/foreign/query", json={"id": 1}, headers=headers)
    assert {refusal(each)[:2] for each in (made, read, queried)} == {(403, "forbidden")}
    assert api.get("/v1/collections/foreign").status_code == 404


@pytest.mark.parametrize("host", ["localhost:1", "LOCALHOST", "[::1]:7373", "[::1]", "a.localhost"])
def test_with_no_key_the_servers_own_pages_are_let_in(api, host):
    assert api.get("/v1/collections", headers={"Host": host, "Origin": f"http://{host}"}).is_success


@pytest.mark.long
def test_hosts_and_origins_can_be_let_in(tmp_path):
    flags = ("--no-auth", "--allow-hosts=a.example,B.example", f"--allow-origins={FRIEND}/")
    with Server(tmp_path, *flags) as server, Api(server) as api:
        for host, status in [("b.example:80", 200), ("orthoplex:7373", 200), ("c.example", 403)]:
            assert api.get("/v1/collections", headers={"Host": host}).status_code == status
        for origin, allowed in [(FRIEND, True), ("https://other.example", False)]:
            asked = {"Origin": origin, "Access-Control-Request-Method": "POST"}
            for method in ("OPTIONS", "GET"):
                response = api.request(method, "/v1/collections", headers=asked)
                assert response.is_success == allowed
                assert ("Access-Control-Allow-Origin" in response.headers) == allowed


@pytest.mark.parametrize("header", ["authorization", "api-key"])
def test_with_no_key_a_token_is_refused_and_not_taken_for_full_access(api, header):
    docs = api.create(1)
    docs.put([[0], [1]], metadata=[{"tenant": "a"}, {"tenant": "b"}])
    access = [{"collection": docs.name, "access": "r", "filter": {"tenant": "a"}}]
    scheme = "Bearer " if header == "authorization" else ""
    headers = {header: scheme + make_token("k" * 32, access)}
    for path in f"{docs.path}/delete", f"/collections/{docs.name}/points/delete":
        response = api.post(path, json={"filter": {}}, headers=headers)
        assert response.status_code == 401
        assert "cannot check this token" in response.text
    for key in "any-key", "a.b.c":  # which promise nothing, and which clients send by habit
        response = api.post(f"{docs.path}/count", headers={header: scheme + key})
        assert response.json() == {"count": 2}
