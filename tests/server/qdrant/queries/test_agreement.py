"""Random queries of every kind go to us and to qdrant-client's local mode, and must agree.

Qdrant leaves the order of equal scores open. So a page must have local mode's scores in their
order, and each of its points the score that local mode gives that point.
"""

import itertools
import json
import re
import warnings
from collections import Counter

import pytest
from qdrant_client import QdrantClient, models

from tests.server.qdrant.queries.drawing import DENSE, DIM, EVERYTHING, MULTI, NAMES, SPARSE, Draw
from tests.server.qdrant.samples import IDS
from tests.server.qdrant.test_refusals import spoilt

MAIN, OTHER = "queries-main", "queries-other"
ROUNDS = 20
NUMBER = re.compile(r"(?<=[ \[])-?\d[\d.e-]*(?=[,\]}])")
EXTREMES = [0, -1, 5e-324, 1e18, 3e38, -1e308, 2**64 - 1, 10**400]
KINDS = """nearest mmr average_vector best_score sum_scores discover context relevance_feedback text
    order_by by_id rrf dbsf formula""".split()  # noqa: SIM905

pytestmark = pytest.mark.filterwarnings("ignore:Local mode performs exact")


def fill(client, name, points):
    multi = {"multivector_config": {"comparator": "max_sim"}}
    vectors = {
        using: models.VectorParams(size=DIM, distance=distance, **(multi if using in MULTI else {}))
        for using, distance in (DENSE | MULTI).items()
    }
    sparse = {using: models.SparseVectorParams(**params) for using, params in SPARSE.items()}
    client.create_collection(name, vectors, sparse)
    client.upsert(name, [models.PointStruct(**point) for point in points])


@pytest.fixture(scope="module")
def local(client):
    """Local mode, with the same two collections as the server."""
    twin = QdrantClient(":memory:")
    for side, (seed, name) in itertools.product((client, twin), enumerate([MAIN, OTHER])):
        fill(side, name, Draw(seed).points())
    with warnings.catch_warnings(action="ignore"):
        scored = models.TextIndexParams(type="text", scoring={"type": "bm25"})
        twin.create_payload_index(MAIN, "body", scored)
    yield twin
    client.delete_collection(MAIN)
    client.delete_collection(OTHER)


@pytest.fixture
def draw(request):
    drawn = Draw(0)
    drawn.points()
    drawn.seed(request.node.name)
    return drawn


def arguments(request, left_out=()):
    """For the client's methods.

    The server leaves the points that a prefetch names out of the whole query, and local mode only
    out of that prefetch. So it is told to, by `left_out`.
    """
    if left_out:
        filters = [request["filter"]] if request["filter"] else []
        request = request | {"filter": {"must": filters, "must_not": [{"has_id": left_out}]}}
    parsed = models.QueryRequest.model_validate(request)
    names = {"filter": "query_filter", "params": "search_params", "with_vector": "with_vectors"}
    return {names.get(name, name): getattr(parsed, name) for name in parsed.model_fields_set}


def close(value):
    return pytest.approx(value, rel=2e-5, abs=2e-5)


def drop_stray_order_values(points, request):
    """Local mode lets a fused hit keep the `order_value` that it had in a prefetch."""
    if "order_by" not in str(request.get("query")):
        for point in points:
            point.order_value = None


def measure(point):
    return point.score if point.order_value is None else point.order_value


def assert_agree(ours, page, whole, asked):
    assert [measure(point) for point in ours] == close([measure(point) for point in page]), asked
    assert len({(point.id, point.order_value) for point in ours}) == len(ours), asked
    known = {(point.id, point.order_value): point for point in whole}
    for point in ours:
        theirs = known[point.id, point.order_value]
        assert (measure(point), point.payload) == (close(measure(theirs)), theirs.payload), asked


@pytest.mark.long
@pytest.mark.parametrize("kind", KINDS)
def test_a_query_agrees(client, local, draw, kind):
    compared = 0
    for _ in range(ROUNDS):
        request, named = draw.request(kind)
        request |= {"limit": draw.choice([1, 8, 60]), "offset": draw.choice([0, 0, 2])}
        ours = client.query_points(MAIN, **arguments(request)).points
        asked = arguments(request, named)
        page = whole = local.query_points(MAIN, **asked).points
        if kind not in ("mmr", "by_id"):
            whole = local.query_points(MAIN, **asked | {"limit": EVERYTHING, "offset": 0}).points
        else:
            assert [point.id for point in ours] == [point.id for point in page], request
        drop_stray_order_values(page + whole, request)
        assert_agree(ours, page, whole, request)
        compared += len(ours)
    assert compared > 4 * ROUNDS


@pytest.mark.parametrize("using", ["cos", "l2", "multi-cos", "idf"])
@pytest.mark.parametrize("collection", [MAIN, OTHER])
def test_examples_from_another_collection_or_vector_agree(client, local, draw, collection, using):
    source = {"cos": "dot", "l2": "cos", "multi-cos": "multi-l1", "idf": "sparse"}[using]
    points = Draw([MAIN, OTHER].index(collection)).points()
    for vector in (None, source):
        a, b, c = draw.sample([p["id"] for p in points if (vector or using) in p["vector"]], 3)
        for query in (a, {"recommend": {"positive": [a, b], "negative": [c]}}):
            lookup = {"collection": collection, "vector": vector}
            request = {"query": query, "using": using, "lookup_from": lookup, "limit": EVERYTHING}
            ours, theirs = (s.query_points(MAIN, **arguments(request)) for s in (client, local))
            assert_agree(ours.points, theirs.points, theirs.points, request)
            assert len(ours.points) > 20


def with_no_limits(stage):
    """The server multiplies a prefetch's limit by the group size, and local mode lifts it."""
    inner = stage.get("prefetch") or []
    inner = [each | {"limit": EVERYTHING} for each in (inner if type(inner) is list else [inner])]
    return stage | {"prefetch": [*map(with_no_limits, inner)] or None}


@pytest.mark.parametrize(
    "kind", ["nearest", "discover", "order_by_rank", "by_id", "dbsf", "formula"]
)
def test_groups_agree(client, local, draw, kind):
    compared = Counter()
    for _ in range(ROUNDS // 2):
        request, named = draw.request(kind)
        request = with_no_limits(request)
        lookup = models.WithLookup(collection=OTHER, with_payload=["rank"], with_vectors=["dot"])
        grouping = {
            "group_by": draw.choice(["doc", "doc[]", "rank"]),
            "group_size": draw.choice([1, 3]),
            "with_lookup": draw.choice([None, OTHER, lookup]),
        }
        limit, asked = draw.choice([2, 5, 100]), arguments(request, named)
        ours = client.query_points_groups(
            MAIN, **arguments(request), **grouping, limit=limit
        ).groups
        theirs = local.query_points_groups(MAIN, **asked, **grouping, limit=EVERYTHING).groups
        whole = local.query_points(MAIN, **asked, limit=EVERYTHING).points
        drop_stray_order_values(whole + [hit for group in theirs for hit in group.hits], request)
        firsts = [[measure(group.hits[0]) for group in groups] for groups in (ours, theirs[:limit])]
        assert firsts[0] == close(firsts[1]), request
        known = {group.id: group for group in theirs}
        for group in ours:
            assert_agree(group.hits, known[group.id].hits, whole, request)
            found, expected = group.lookup, known[group.id].lookup
            assert (found and found.payload) == (expected and expected.payload), grouping
            assert bool(found and found.vector) == bool(expected and expected.vector), grouping
            compared.update(groups=1, lookups=bool(found))
    assert compared["groups"] > ROUNDS
    assert compared["lookups"]


def test_a_batch_is_answered_as_its_queries_are(client, local, draw):
    requests = [draw.request(kind)[0] | {"with_payload": True} for kind in KINDS]
    answers = client.query_batch_points(MAIN, [models.QueryRequest(**each) for each in requests])
    assert answers == [client.query_points(MAIN, **arguments(each)) for each in requests]
    assert sum(len(answer.points) for answer in answers) > 50


@pytest.mark.parametrize("kind", ["nearest", "average_vector", "best_score", "discover", "context"])
def test_the_older_routes_answer_as_a_query_does(http, local, draw, kind):
    def result(route, body):
        response = http.post(f"/collections/{MAIN}/points/{route}", json=body)
        assert response.status_code == 200, response.text
        return response.json()["result"]

    for using in ("cos", "l1", "idf"):
        draw.named = []
        query = draw.stage(kind, [using])["query"]
        if kind == "nearest":
            query = draw.vector(using)
            route, older = "search", {"vector": {"name": using, "vector": query}}
        else:
            [(route, given)] = query.items()
            older = {"using": using, **(query if route == "context" else given)}
            route = route.replace("context", "discover")
        shared = {"limit": 5, "with_payload": ["doc"], "filter": draw.maybe_filter()}
        older, newer = older | shared, {"query": query, "using": using, **shared}
        expected = result("query", newer | {"offset": 1})["points"]
        assert len(expected) == 5
        assert result(route, older | {"offset": 1}) == expected
        assert result(f"{route}/batch", {"searches": [older | {"offset": 1}] * 2}) == [expected] * 2
        if route != "discover":
            grouping = {"group_by": "doc", "group_size": 2, "with_lookup": OTHER}
            groups = result(f"{route}/groups", older | grouping)
            assert groups == result("query/groups", newer | grouping)
            assert groups["groups"]


def test_scrolling_in_the_order_of_a_field_agrees(client, local, draw):
    compared = 0
    for _ in range(2 * ROUNDS):
        order, filter = draw.ordering(), draw.maybe_filter()
        asked = {
            "order_by": order if isinstance(order, str) else models.OrderBy(**order),
            "scroll_filter": filter and models.Filter(**filter),
        }
        limit = draw.choice([1, 3, 10, 200])
        ours, following = client.scroll(MAIN, limit=limit, **asked)
        whole, _ = local.scroll(MAIN, limit=EVERYTHING, **asked)
        assert_agree(ours, whole[:limit], whole, asked)
        assert following is None
        compared += len(ours)
    assert compared > 10 * ROUNDS


@pytest.mark.parametrize("key", ["doc", "tags", "tags[]", "rank", "sizes", "price", "nowhere"])
def test_facets_agree(client, local, draw, key):
    for limit in (1, 4, 100):
        filter = models.Filter(must=[draw.condition()]) if limit == 4 else None
        ours, theirs = (side.facet(MAIN, key, filter, limit) for side in (client, local))
        assert ours.model_dump_json() == theirs.model_dump_json()
        assert bool(ours.hits) == (key not in ("price", "nowhere"))


@pytest.mark.parametrize("using", sorted(set(NAMES)))
def test_the_distance_matrix_agrees(client, local, draw, using):
    filter = models.Filter(must=[models.HasIdCondition(has_id=draw.sample(IDS, 12))])
    asked = {"query_filter": filter, "sample": EVERYTHING, "limit": 3, "using": using}
    ours, theirs = (side.search_matrix_offsets(MAIN, **asked) for side in (client, local))
    assert ours.model_dump() == theirs.model_dump() | {"scores": close(theirs.scores)}
    assert len(ours.scores) > 12
    listed = zip(ours.offsets_row, ours.offsets_col, ours.scores, strict=True)
    pairs = client.search_matrix_pairs(MAIN, **asked).pairs
    assert [(p.a, p.b, p.score) for p in pairs] == [
        (ours.ids[a], ours.ids[b], s) for a, b, s in listed
    ]


def test_a_matrix_holds_only_its_sample(client, local):
    found = client.search_matrix_offsets(MAIN, sample=5, limit=EVERYTHING, using="l2")
    assert (len(found.ids), len(found.scores)) == (5, 5 * 4)
    alone = models.Filter(must=[models.HasIdCondition(has_id=found.ids[:1])])
    assert client.search_matrix_offsets(MAIN, alone, using="l2").ids == []


def test_a_sample_draws_evenly_from_the_points_that_pass(client, local):
    filter = {"must": [{"has_id": IDS[:10]}]}
    request = models.QueryRequest(query={"sample": "random"}, filter=filter, limit=3, offset=9)
    samples = [each.points for each in client.query_batch_points(MAIN, [request] * 100)]
    assert {len({point.id for point in sample}) for sample in samples} == {3}
    assert {point.score for sample in samples for point in sample} == {1.0}
    counts = Counter(point.id for sample in samples for point in sample)
    assert counts.keys() == set(IDS[:10])
    assert max(counts.values()) < 65  # 30 are expected, and this is over 7 deviations more


def test_a_zero_query_under_cosine_lists_the_points_that_have_the_vector(client, local):
    asked = {"query": [0.0] * DIM, "using": "cos", "limit": EVERYTHING}
    ours, theirs = (side.query_points(MAIN, **asked).points for side in (client, local))
    assert_agree(ours, theirs, theirs, asked)
    assert 20 < len(ours) < len(IDS)


@pytest.mark.parametrize("route", ["query", "query/groups"])
def test_a_query_with_one_odd_value_gets_no_server_error(http, local, draw, route):
    statuses = Counter()
    for kind in KINDS * 10:
        request = {key: value for key, value in draw.request(kind)[0].items() if value}
        if route == "query/groups":
            request |= {"group_by": "doc", "group_size": 2}
        sent = json.dumps(request := request | {"limit": 5})
        if draw.random() < 0.4:
            sent = json.dumps(spoilt(request, draw))
        else:
            start, stop = draw.choice([*NUMBER.finditer(sent)]).span()
            sent = f"{sent[:start]}{draw.choice(EXTREMES)}{sent[stop:]}"
        response = http.post(f"/collections/{MAIN}/points/{route}", content=sent)
        assert response.status_code in (200, 400, 404, 422), (sent, response.text)
        statuses[response.status_code] += 1
    assert min(statuses[200], statuses[400]) > ROUNDS
