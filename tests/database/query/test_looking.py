"""Ordered pages, the list of fields, and groups of duplicates, against the same by hand."""

import random
from datetime import datetime

import numpy as np
import pytest

from tests.reference import distances, matches
from tests.rest import refusal

TIMES = ["2026-06-01T05:00:00-08:00", "2026-06-01T13:00:00Z", "2026-06-01T12:30:00+00:00"]
VALUES = [*TIMES, "a", "B", "", "x" * 600, 1, 1.0, -2.5, 0, -0.0, 2**70, 2.0**70, 1e30, True, False]


def key_of(value):
    if value in TIMES:
        return 1, datetime.fromisoformat(value)
    return 3 if isinstance(value, bool) else 2 if isinstance(value, str) else 0, value


@pytest.mark.parametrize("descending", [False, True])
@pytest.mark.parametrize("filter", [None, {"n": 1}])
def test_ordered_pages_give_each_point_once_by_its_first_value(api, descending, filter):
    rng, docs, documents = random.Random(0), api.create(1), {}
    for id in map(str, range(150)):
        value = rng.choice([rng.choice(VALUES), rng.sample(VALUES, 3), rng.random(), None, {}])
        documents[id] = {"n": rng.randrange(2)} | ({"f": value} if rng.random() < 0.9 else {})
    docs.put([[0]] * 170, metadata=[{"f": -9}] * 170)
    docs.put([[0]] * 150, metadata=list(documents.values()))
    docs.call("delete", ids=list(range(150, 170)))

    def keys(id):
        value = documents[id].get("f")
        return [
            key_of(v) for v in (value if type(value) is list else [value]) if v not in (None, {})
        ]

    ids = sorted(id for id in documents if matches(documents[id], filter or {}))
    first = max if descending else min
    expected = sorted(
        [id for id in ids if keys(id)], key=lambda id: first(keys(id)), reverse=descending
    )
    expected += [id for id in ids if not keys(id)]
    for limit in (3, 40, 1000):
        order_by = {"field": "f", "descending": descending}
        assert docs.ids(order_by=order_by, limit=limit, filter=filter) == expected


def test_a_cursor_of_another_order_is_refused(api):
    docs = api.create(1)
    docs.put([[0]] * 2, metadata=[{"f": 1, "g": 1}] * 2)
    cursor = docs.call("scroll", limit=1, order_by={"field": "f"})["next"]
    for after, field in ((cursor, "g"), ("0", "f"), ("é", "f")):
        refused = refusal(docs.send("scroll", after=after, order_by={"field": field}))
        assert refused[1:] == (
            "invalid_request",
            "after must be the 'next' of a page with the same order_by",
        )


def test_fields_are_counted_exactly_while_few_and_closely_when_many(api):
    def fields():
        answer = api.get(f"{docs.path}/fields").json()
        assert not answer["truncated"]
        return {each.pop("path"): tuple(each.values()) for each in answer["fields"]}

    docs = api.create(1)
    assert fields() == {}
    metadata = [{"many": f"t{i}", "few": i % 1500} for i in range(20_000)]
    metadata[0] |= {"mixed": [1, "1", True, None, {"a.b": 2}, {"a.b": 3}]}
    metadata[1] |= {"mixed": 1.0}
    docs.put([[0]] * 20_000, metadata=metadata)
    found = fields()
    types, points, distinct = found.pop("many")
    assert (types, points, distinct) == (["string"], 20_000, pytest.approx(20_000, rel=0.07))
    assert found == {
        "few": (["number"], 20_000, 1500),
        "mixed": (["array", "boolean", "null", "number", "object", "string"], 2, 3),
        r"mixed.a\.b": (["number"], 1, 2),
    }
    assert docs.call("count", filter={r"mixed.a\.b": 3})["count"] == 1
    docs.call("delete", filter={"$or": [{"few": {"$gte": 100}}, {"mixed": "1"}]})
    assert fields() == {
        "many": (["string"], 1399, 1399),
        "few": (["number"], 1399, 100),
        "mixed": (["number"], 1, 1),
    }


def test_too_many_fields_are_cut_at_the_deepest(api):
    docs = api.create(1)
    docs.put([[0]] * 40, metadata=[{"z": {f"{i}-{j}": 1 for j in range(300)}} for i in range(40)])
    answer = api.get(f"{docs.path}/fields").json()
    assert (len(answer["fields"]), answer["truncated"]) == (10_000, True)
    assert answer["fields"][0] == {"path": "z", "types": ["object"], "points": 40, "distinct": 0}


@pytest.mark.parametrize("filter", [None, {"n": {"$ne": 0}}])
def test_200_copies_are_one_group_and_hide_no_other(api, filter):
    rng = np.random.default_rng(0)
    twins, step = rng.normal(0, 10, (300, 8)), np.eye(8)[0] * 0.09
    chain = [rng.normal(0, 10, 8) + np.outer(range(40), step)]
    bridged = [np.tile(chain[0][0] + 5 + i * step, (70, 1)) for i in range(2)]
    vectors = np.vstack([np.tile(twins[0] + 1, (200, 1)), twins, twins + step, *chain, *bridged])
    docs = api.create(None, vectors={"a": {"dim": 1}, "b": {"dim": 8, "metric": "l2"}})
    points = [
        {"id": f"{i:04}", "vectors": {"b": vector.tolist()}, "metadata": {"n": i % 7}}
        for i, vector in enumerate(vectors)
    ]
    docs.call("insert", points=[*points, {"id": "bare"}])

    left, groups = {i for i in range(len(vectors)) if not filter or i % 7}, []
    while left:
        groups.append(group := [left.pop()])
        for member in group:
            near = left & set(np.flatnonzero(distances(vectors, vectors[member], "l2") <= 0.1))
            left -= near
            group += near
    expected = [[f"{i:04}" for i in sorted(group)] for group in groups if len(group) > 1]
    expected.sort(key=lambda group: (-len(group), group))
    body = {"radius": 0.1, "using": "b", "filter": filter, "recall": 1}
    assert docs.call("duplicates", groups=True, **body) == {"groups": expected, "truncated": False}
    assert docs.call("duplicates", groups=True, limit=2, **body) == {
        "groups": expected[:2],
        "truncated": True,
    }
    pairs = docs.call("duplicates", limit=100_000, **body)["pairs"]
    assert {pair[end] for pair in pairs for end in "ab"} == {
        id for group in expected for id in group
    }


PLACES = {
    "berlin": (52.52, 13.405),
    "potsdam": (52.39, 13.065),
    "suva": (-18.1, 178.4),
    "apia": (-13.8, -171.8),
}


def at(lat, lon):
    return {"lat": lat, "lon": lon}


@pytest.fixture(scope="module")
def places(api):
    docs = api.create(1)
    metadata = [{"at": at(*place)} for place in PLACES.values()]
    metadata[0] |= {"t": "The Quick brown fox", "l": [{"a": 1, "b": 2}], "n": [0, 4], "$x": 1}
    metadata[1] |= {"t": ["brown", "quick"], "l": [{"a": 1}, {"b": 2}], "n": [2], "a.b": 1}
    metadata[2] |= {"t": "我喜欢向量数据库", "a": {"b": 1}}
    docs.put([[0]] * 4, ids=list(PLACES), metadata=metadata)
    return docs


@pytest.mark.parametrize(
    ("filter", "expected"),
    [
        ({"t": {"$text": "BROWN quick"}}, "berlin"),
        ({"t": {"$text": "brown"}}, "berlin potsdam"),
        ({"t": {"$text": "row"}}, ""),
        ({"t": {"$text": "数据库"}}, "suva"),
        ({"t": {"$phrase": "quick, brown"}}, "berlin"),
        ({"t": {"$phrase": "brown quick"}}, ""),
        ({"t": {"$prefix": "qu"}}, "potsdam"),
        ({"t": {"$contains": "Quick b"}}, "berlin"),
        ({"$id": {"$in": ["apia", "none"]}}, "apia"),
        ({"$id": {"$nin": ["apia"]}, "$not": {"$id": "suva"}}, "berlin potsdam"),
        ({"l": {"$elemMatch": {"a": 1, "b": 2}}}, "berlin"),
        ({"n": {"$elemMatch": {"$gt": 1, "$lt": 3}}}, "potsdam"),
        ({"t": {"$elemMatch": {"$text": "quick"}}}, "potsdam"),
        ({"at": {"$within": at(52.52, 13.405) | {"metres": 27_000}}}, "berlin"),
        ({"at": {"$within": at(52.52, 13.405) | {"metres": 27_300}}}, "berlin potsdam"),
        ({"at": {"$within": {"box": [at(0, 170), at(-30, -170)]}}}, "apia suva"),
        (
            {"at": {"$within": {"box": {"top_left": at(53, 13.2), "bottom_right": at(52, 14)}}}},
            "berlin",
        ),
        ({"at": {"$within": {"polygon": [at(52, 13), at(53, 13), at(52, 13.5)]}}}, "potsdam"),
        ({r"a\.b": 1}, "potsdam"),
        ({"a.b": 1}, "suva"),
        ({r"\$x": 1}, "berlin"),
    ],
)
def test_filters_on_words_ids_elements_places_and_dotted_keys(places, filter, expected):
    assert places.ids(filter=filter) == expected.split()


@pytest.mark.parametrize(
    "condition",
    [
        {"$text": 1},
        {"$within": at(91, 0) | {"metres": 1}},
        {"$within": {"polygon": []}},
        {"$elemMatch": 1},
    ],
)
def test_a_bad_operand_is_refused_with_its_place(places, condition):
    _, code, message = refusal(places.send("count", filter={"f": condition}))
    assert (code, f"filter['f'].{next(iter(condition))}" in message) == ("invalid_filter", True)


LONGITUDES = [-180, -178, -177, -170, -90, 0, 90, 170, 176, 178, 180]


@pytest.mark.parametrize(
    ("corners", "lat", "expected"),
    [
        ([(-5, 176), (-5, -177), (5, -177), (5, 176)], 0, [-180, -178, -177, 176, 178, 180]),
        ([(-5, -177), (5, -177), (0, 177)], 0, [-180, -178, -177, 178, 180]),
        ([(-5, 177), (-5, -180), (5, -180), (5, 177)], 0, [-180, 178, 180]),
        (
            [(-5, 177), (-5, 180), (-5, -180), (-5, -178), (5, -178), (5, 177)],
            0,
            [-180, -178, 178, 180],
        ),
        ([(-5, -100), (-5, 0), (-5, 100), (5, 100), (5, 0), (5, -100)], 0, [-90, 0, 90]),
        ([(-5, -180), (-5, 180), (5, 180), (5, -180)], 0, LONGITUDES),  # a belt round the Earth
        ([(-5, -180), (-5, 0), (-5, 180), (5, 180), (5, -180)], 0, LONGITUDES),
        ([(70, 0), (70, 120), (70, -120)], 80, LONGITUDES),  # a ring round a pole
        ([(-70, 10), (-70, -120), (-70, 120)], -80, LONGITUDES),
    ],
)
def test_a_polygons_edges_go_the_short_way_round(api, corners, lat, expected):
    docs, spots = api.create(1), [(y, x) for y in (-80, 0, 80) for x in LONGITUDES]
    docs.put([[0]] * len(spots), metadata=[{"at": at(*spot)} for spot in spots])
    for ring in (corners, corners[::-1], corners[1:] + corners[:2]):
        found = docs.ids(filter={"at": {"$within": {"polygon": [at(*each) for each in ring]}}})
        assert sorted(spots[int(id)] for id in found) == [(lat, lon) for lon in expected]
