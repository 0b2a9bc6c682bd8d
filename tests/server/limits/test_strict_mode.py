"""Each setting of Qdrant's strict mode is enforced, on every API, or refused."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from qdrant_client import QdrantClient
from qdrant_client.common.client_exceptions import ResourceExhaustedResponse
from qdrant_client.http.models import StrictModeConfig

from orthoplex.client import make_token
from orthoplex.server.qdrant.collections.settings import StrictMode
from tests.rest import NAMES, Api, refusal
from tests.serving import KEY

DENSE = {"size": 2, "distance": "Dot"}
VECTORS = {"": DENSE, "m": DENSE | {"multivector_config": {"comparator": "max_sim"}}}


def points(*ids, **vectors):
    vector = {"": [1, 0], **vectors}
    return {"points": [{"id": id, "vector": vector, "payload": {"n": id}} for id in ids]}


def must(*conditions):
    return {"filter": {"must": [*conditions]}}


def among(key, *values):
    return {"key": key, "match": {"any": [*values]}}


def query(**body):
    return "POST points/query", {"query": [1, 0], "limit": 1, **body}


def groups(key, **body):
    return "POST points/query/groups", {"query": [1, 0], "group_by": key, "limit": 1, **body}


def formula(*terms, **defaults):
    return query(prefetch=query()[1], query={"formula": {"sum": [*terms]}, "defaults": defaults})


def upsert(*ids, **vectors):
    return "PUT points", points(*ids, **vectors)


def sparse(length):
    return {"indices": [*range(length)], "values": [1] * length}


class Strict:
    def __init__(self, http, **limits):
        self.http, self.name = http, next(NAMES)
        made = {"vectors": VECTORS, "sparse_vectors": {"s": {}}}
        self.send("PUT ", made).raise_for_status()
        self.send("PUT index", {"field_name": "n", "field_schema": "integer"}).raise_for_status()
        self.send(*upsert(1, 2, 3)).raise_for_status()
        self.limit(enabled=True, **limits).raise_for_status()

    def limit(self, **limits):
        return self.send("PATCH ", {"strict_mode_config": limits})

    def send(self, route, body=None):
        method, _, path = route.partition(" ")
        url = f"/collections/{self.name}/{path}".rstrip("/")
        return self.http.request(method, path % self.name if "%s" in path else url, json=body)


OURS = "POST /v1/collections/%s/"
EMPTY = {"is_empty": {"key": "n"}}
INNER = {"prefetch": {"query": [1, 0], "limit": 3}}
STEPS = {"operations": [{"upsert": points(4)}, {"upsert": points(5, 6, 7)}]}
COLUMNS = {"batch": {"ids": [4, 5, 6], "vectors": {"": [[1, 0]] * 3}}}
NEW = {"points": [{"id": id, "vector": [1, 0]} for id in "abc"]}
TWO = [query()[1]] * 2
HERE, THEN = {"lat": 0, "lon": 0}, "2026-01-01T00:00:00Z"

# A setting, a request within it, those beyond it, and what their refusals say.
CASES = [
    (
        {"max_query_limit": 2},
        query(limit=2),
        [
            *(query(limit=3), query(limit=None), query(**INNER)),
            ("POST points/scroll", {"limit": 3}),
            ("POST points/search/batch", {"searches": [{"vector": [1, 0], "limit": 3}]}),
            ("POST facet", {"key": "n", "limit": 3}),
            (OURS + "query", {"vector": [1, 0], "k": 3}),
        ],
        "Limit exceeded",
    ),
    (
        {"max_query_limit": 3},
        groups("n"),
        [
            *(groups("n", limit=2), groups("n", group_size=4)),
            ("POST points/search/matrix/pairs", {"sample": 2, "limit": 2}),
            (OURS + "query", {"vector": [1, 0], "k": 2, "group_by": "n", "group_size": 2}),
        ],
        "Limit exceeded",
    ),
    (
        {"max_query_limit": 2},
        (OURS + "query/batch", {"k": 2, "queries": [{"id": 1}, {"id": 2, "k": 1}]}),
        [
            (OURS + "query/batch", {"k": 3, "queries": [{"id": 1}]}),
            (OURS + "query/batch", {"k": 2, "queries": [{"id": 1, "k": 3}]}),
            (OURS + "query/batch", {"ids": [1]}),
        ],
        "Limit exceeded",
    ),
    (
        {"unindexed_filtering_retrieve": False},
        ("POST points/query/groups", groups("n")[1] | formula("n", among("n", 1))[1]),
        [
            *(groups("other"), formula(among("other", 1)), formula("other", other=1)),
            formula({"datetime_key": "other"}, other=THEN),
            formula({"geo_distance": {"origin": HERE, "to": "other"}}, other=HERE),
        ],
        'Index required but not found for "other"',
    ),
    (
        {"max_timeout": 2},
        ("POST points/count?timeout=2", {}),
        [("POST points/count?timeout=3", {})],
        '3 > 2 for "timeout"',
    ),
    (
        {"unindexed_filtering_retrieve": False},
        query(**must(among("n", 1), EMPTY, {"has_id": [1]})),
        [query(**must(among("other", 1))), ("POST points/count", must(among("n", "word")))],
        "Index required but not found",
    ),
    (
        {"unindexed_filtering_update": False},
        query(**must(among("other", 1))),
        [("POST points/delete", must(among("other", 1)))],
        'for "other" of one of the following types: [integer]',
    ),
    (
        {"search_max_hnsw_ef": 8},
        query(params={"hnsw_ef": 8}),
        [query(params={"hnsw_ef": 9})],
        "hnsw_ef",
    ),
    (
        {"search_allow_exact": False},
        query(params={"exact": False}),
        [
            query(params={"exact": True}),
            ("POST points/count", {"exact": True}),
            (OURS + "query", {"vector": [1, 0], "recall": 1}),
        ],
        "Exact search disabled",
    ),
    (
        {"search_max_oversampling": 2},
        query(params={"quantization": {"oversampling": 2}}),
        [query(params={"quantization": {"oversampling": 2.5}})],
        "oversampling",
    ),
    (
        {"upsert_max_batchsize": 2},
        ("POST points/delete", {"points": [7, 8, 9]}),
        [
            upsert(4, 5, 6),
            ("PUT points", COLUMNS),
            ("POST points/batch", STEPS),
            (OURS + "insert", NEW),
        ],
        '3 > 2 for "upsert limit"',
    ),
    (
        {"search_max_batchsize": 1},
        ("POST points", {"ids": [1, 2]}),
        [
            ("POST points/query/batch", {"searches": TWO}),
            (OURS + "query/batch", {"ids": ["1", "2"]}),
        ],
        "2 > 1",
    ),
    (
        {"max_collection_vector_size_bytes": 24},
        ("POST points/payload", {"points": [1], "payload": {"a": 1}}),
        [upsert(4), ("PUT points/vectors", {"points": [{"id": 1, "vector": {"s": sparse(1)}}]})],
        "Max vector storage size limit of 0.000022888MB reached!",
    ),
    (
        {"max_collection_payload_size_bytes": 21},
        ("POST points/delete", {"points": [9]}),
        [upsert(4), ("POST points/payload", {"points": [1], "payload": {"a": 1}})],
        "Max payload storage size limit",
    ),
    (
        {"max_points_count": 5},
        upsert(1, 2, 3),
        [upsert(4, 5, 6), (OURS + "insert", NEW)],
        "Max points count limit of 5 reached!",
    ),
    (
        {"filter_max_conditions": 2},
        query(**must(EMPTY, among("n", 1, 2, 3))),
        [
            query(**must(EMPTY, {"should": [EMPTY, EMPTY]})),
            formula({"should": [EMPTY] * 3}),
            (OURS + "count", {"filter": {"a": 1, "b": "2026-01-01", "c": 3}}),
        ],
        "Filter condition limit reached (3 > 2)",
    ),
    (
        {"condition_max_size": 2},
        query(**must(among("n", 1, 2), among("n", 3, 4))),
        [query(**must(among("n", 1, 2, 3))), ("POST points/delete", must({"has_id": [1, 2, 3]}))],
        "Condition size limit reached (3 > 2)",
    ),
    (
        {"multivector_config": {"m": {"max_vectors": 2}}},
        upsert(1, m=[[1, 0]] * 2),
        [upsert(4, m=[[1, 0]] * 3)],
        "Multivector 'm' has a limit of 2 vectors, but 3 were provided!",
    ),
    (
        {"sparse_config": {"s": {"max_length": 2}}},
        upsert(1, s=sparse(2)),
        [upsert(4, s=sparse(3))],
        "has a limit of 2 non-zero values, but 3",
    ),
    (
        {"max_payload_index_count": 1},
        ("PUT index", {"field_name": "n", "field_schema": "float"}),
        [("PUT index", {"field_name": "other", "field_schema": "float"})],
        "payload indexes",
    ),
]
REFUSED = ["max_resident_memory_percent", "max_disk_usage_percent", "a_later_setting"]


def test_every_setting_is_tried_here():
    tried = {name for limits, *_ in CASES for name in limits}
    rest = {"enabled", "read_rate_limit", "write_rate_limit", *REFUSED}
    assert {*StrictModeConfig.model_fields, *StrictMode.model_fields} <= tried | rest


@pytest.mark.parametrize(
    ("limits", "within", "beyond", "says"), CASES, ids=[min(c[0]) for c in CASES]
)
def test_a_limit_holds_while_it_is_enabled(owner, limits, within, beyond, says):
    strict = Strict(owner, **limits)
    assert strict.send(*within).status_code == 200
    version = strict.send("GET /v1/collections/%s").json()["version"]
    for route, body in beyond:
        answer = strict.send(route, body)
        if route.startswith(OURS):
            status, code, message = refusal(answer)
            assert (status, code, says in message) == (422, "limit_exceeded", True), message
        else:
            assert answer.status_code == 400, (route, body)
            assert says in answer.json()["status"]["error"].removeprefix("Bad request: ")
    assert strict.send("GET /v1/collections/%s").json()["version"] == version
    strict.limit(enabled=False).raise_for_status()
    assert [strict.send(*request).status_code for request in beyond] == [200] * len(beyond)


@pytest.mark.parametrize("setting", REFUSED)
def test_a_setting_that_would_not_hold_is_refused(owner, setting):
    strict = Strict(owner)
    answer = strict.limit(**{setting: 50})
    assert (answer.status_code, setting in answer.text) == (400, True)
    assert strict.send("GET ").json()["result"]["config"]["strict_mode_config"] == {"enabled": True}


def test_writers_that_race_do_not_pass_the_most_points_together(owner):
    strict = Strict(owner, max_points_count=10)
    with ThreadPoolExecutor(8) as pool:
        statuses = pool.map(lambda id: strict.send(*upsert(id)).status_code, range(10, 40))
        assert sorted(statuses) == [200] * 7 + [400] * 23
    assert strict.send("POST points/delete", {"points": [1]}).status_code == 200
    assert strict.send(*upsert(99)).status_code == 200


@pytest.mark.parametrize(("kind", "request_"), [("read", query()), ("write", upsert(1))])
def test_the_workers_share_a_rate(owner, kind, request_):
    strict = Strict(owner, **{f"{kind}_rate_limit": 2})
    answers = [strict.send(*request_) for _ in range(10)]
    assert [answer.status_code for answer in answers] == [200] * 2 + [429] * 8
    assert 1 < int(answers[-1].headers["retry-after"]) <= 30
    assert f"{kind.title()} rate limit exceeded" in answers[-1].text
    assert strict.send(*(upsert(1) if kind == "read" else query())).status_code == 200
    assert strict.send("GET ").status_code == 200
    strict.limit(**{f"{kind}_rate_limit": 1000}).raise_for_status()
    assert strict.send(*request_).status_code == 200


def test_a_token_that_may_not_write_there_spends_none_of_the_rate(limited, owner):
    strict = Strict(owner, write_rate_limit=1, upsert_max_batchsize=2)
    access = [{"collection": strict.name, "access": "r"}, {"collection": "own", "access": "rw"}]
    with Api(limited, headers={"api-key": make_token(KEY, access)}) as reader:
        for ids in ([1], [1], [1, 2, 3]):
            url = f"/collections/{strict.name}/points"
            assert reader.put(url, json=points(*ids)).status_code == 403
    assert [strict.send(*upsert(1)).status_code for _ in range(2)] == [200, 429]


def test_grpc_is_held_to_the_same_limits(limited, owner):
    strict = Strict(owner, read_rate_limit=1, max_query_limit=2)
    client = QdrantClient(
        limited.url,
        api_key=None,
        grpc_port=limited.grpc_port,
        prefer_grpc=True,
        auth_token_provider=lambda: KEY,
        check_compatibility=False,
    )
    with pytest.raises(Exception, match="Limit exceeded 3 > 2"):
        client.query_points(strict.name, [1, 0], limit=3)
    assert len(client.query_points(strict.name, [1, 0], limit=2).points) == 2
    with pytest.raises(ResourceExhaustedResponse) as refused:
        client.query_points(strict.name, [1, 0], limit=2)
    assert 1 < refused.value.retry_after_s <= 60
    client.close()


@pytest.mark.parametrize("datatype", ["float32", "float16", "uint8"])
def test_a_multivector_is_counted_alike_in_any_datatype(owner, datatype):
    path, multi = f"/collections/{next(NAMES)}", VECTORS["m"] | {"datatype": datatype}
    limits = {"enabled": True, "multivector_config": {"m": {"max_vectors": 3}}}
    owner.put(path, json={"vectors": {"m": multi}, "strict_mode_config": limits}).raise_for_status()
    bodies = ({"points": [{"id": 1, "vector": {"m": [[1, 0]] * n}}]} for n in (3, 4))
    within, beyond = (owner.put(f"{path}/points", json=body) for body in bodies)
    assert (within.status_code, beyond.status_code) == (200, 400)
    assert "limit of 3 vectors, but 4 were provided" in beyond.text


@pytest.mark.parametrize(("part", "each"), [("vector", 2 * 4), ("payload", len('{"n":1}'))])
def test_replaced_and_deleted_points_take_no_room(owner, part, each):
    strict = Strict(owner, **{f"max_collection_{part}_size_bytes": 3 * each + 1})
    steps = upsert(1, 2), upsert(4), upsert(5), ("POST points/delete", {"points": [4]}), upsert(5)
    assert [strict.send(*step).status_code for step in steps] == [200, 200, 400, 200, 200]
