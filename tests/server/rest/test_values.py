"""Values mean what their writer meant: times as instants, integers whole, no key dropped."""

import json
import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from tests.reference import ORDERINGS
from tests.rest import refusal

LONG = "7" * 5000


def holding(api, values):
    docs = api.create(1)
    docs.put([[0]] * len(values), metadata=[{"f": value} for value in values])
    return docs


def test_times_with_zones_compare_as_instants(api):
    rng = random.Random(0)

    def some_time():
        zone = timezone(timedelta(minutes=rng.choice([0, -480, 330, 60])))
        later = timedelta(hours=rng.randrange(-9, 9), milliseconds=rng.choice([0, 0, 500]))
        text = (datetime(2026, 6, 1, tzinfo=UTC) + later).astimezone(zone).isoformat()
        return text.replace("+00:00", rng.choice(["Z", "+00:00"])).replace("500000", "5")

    times = [some_time() for _ in range(60)]
    docs = holding(api, times)
    tests = ORDERINGS | {"$eq": datetime.__eq__, "$ne": datetime.__ne__}
    for _ in range(60):
        name, bound = rng.choice(list(tests)), some_time()
        passing = [tests[name](*map(datetime.fromisoformat, (time, bound))) for time in times]
        expected = {str(id) for id, passes in enumerate(passing) if passes}
        assert set(docs.ids(filter={"f": {name: bound}})) == expected, (name, bound)


def test_a_time_is_not_deleted_early_and_other_strings_compare_as_text(api):
    values = ["2026-06-01T05:00:00-08:00", "2026-06-01", "2026-06-01T11:00:00", "soon", 1]
    docs = holding(api, [*values, "2026-06-01T12:00:00.000000001Z"])
    docs.call("delete", filter={"f": {"$lte": "2026-06-01T12:00:00+00:00"}})
    assert docs.ids() == ["0", "3", "4", "5"]
    assert docs.ids(filter={"f": {"$lt": "2026-06-01T13"}}) == ["5"]  # "0" is at 13:00 in UTC
    assert docs.ids(filter={"f": {"$lt": "tomorrow"}}) == ["3"]


@pytest.mark.parametrize(
    ("route", "body", "key"),
    [
        ("delete", '{"filter": {"f": 2, "f": 1}}', "f"),
        ("delete", '{"filter": {"f": {"$gt": 5, "\\u0024gt": 0}}}', "$gt"),
        ("delete", '{"filter": {"f": 2}, "filter": {}}', "filter"),
        ("insert", '{"points": [{"id": 1, "vector": [1], "metadata": {"é": 1, "é": 2}}]}', "é"),
        ("insert", '{"points": [MANY], "points": [MANY]}', "points"),
        ("insert", '{"points": [MANY, {"id": 1, "id": 2, "vector": [1]}, MANY]}', "id"),
        ("insert", '{"points": [{"id": 1, "metadata": {"a": LONG, "a": 1}}]}', "a"),
    ],
)
def test_a_repeated_key_is_refused_by_name(api, route, body, key):
    docs = holding(api, [1])
    body = body.replace("MANY", ",".join(['{"id": 9, "vector": [1]}'] * 4000)).replace("LONG", LONG)
    status, _, message = refusal(api.post(f"{docs.path}/{route}", content=body))
    assert (status, f"the key {key!r} twice" in message) == (422, True)
    assert docs.info()["version"] == 1


def test_integers_of_any_length_are_kept_filtered_and_edited(api):
    def send(route, body):
        answer = api.post(f"{docs.path}/{route}", content=body).raise_for_status()
        return json.loads(answer.text, parse_int=str)

    def matching(condition):
        page = send("scroll", f'{{"filter": {{"f": {condition}}}, "include": []}}')
        return [int(point["id"]) for point in page["points"]]

    docs, megabyte = api.create(1), "9" * 1_040_000
    values = [LONG, f"{LONG[:-1]}8", f"-{LONG}", "7" * 4200, "1e308", f'["{LONG}", [{LONG}]]']
    points = [
        f'{{"id": {id}, "vector": [0], "metadata": {{"f": {value}}}}}'
        for id, value in enumerate([*values, megabyte])
    ]
    send("insert", f'{{"points": [{",".join(points)}]}}')
    send("metadata", f'{{"filter": {{}}, "set": {{"g": {LONG}}}}}')
    stored = [point["metadata"] for point in send("get", '{"ids": [2, 6]}')["points"]]
    assert stored == [{"f": f"-{LONG}", "g": LONG}, {"f": megabyte, "g": LONG}]
    assert matching(LONG) == [0]
    assert matching("7" * 4200) == [3]
    assert matching(f"[{LONG}]") == [5]
    assert matching(f'{{"$gt": {LONG}}}') == [1, 6]
    assert matching(f'{{"$lt": {LONG}}}') == [2, 3, 4]
    assert matching('{"$gt": 1e308}') == [0, 1, 3, 6]


@pytest.mark.parametrize(
    ("point", "code"),
    [
        (f'{{"id": {LONG}, "vector": [1]}}', "invalid_id"),
        (f'{{"id": 1, "vector": [{LONG}]}}', "invalid_vector"),
        (f'{{"id": 1, "vector": [1], "metadata": {{"f": {LONG}.5}}}}', "invalid_metadata"),
        (
            f'{{"id": 1, "vector": [1], "metadata": {{"f": {LONG}, "g": "\\ud800"}}}}',
            "invalid_json",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_a_long_integer_hides_no_other_fault(api, point, code):
    answer = api.post(f"{api.create(1).path}/insert", content=f'{{"points": [{point}]}}')
    assert refusal(answer)[1] == code
