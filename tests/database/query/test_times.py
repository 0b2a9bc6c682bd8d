"""Strings that are times compare as instants, and never with other strings."""

from datetime import UTC, datetime

import pytest

TIMES = {
    "midnight": "2026-06-01",
    "morning": "2026-06-01T18:00:00+09:00",
    "noon": "2026-06-01T12:00:00Z",
    "noon-bare": "2026-06-01 12:00",
    "noon-west": "2026-06-01T04:00:00.000-08:00",
    "night": "2026-06-01 23:00:00",
    "late": "2026-05-31T23:30:00-23:45",
    "may": "2026-06-01T01:00:00+02:00",
}
OTHERS = {"empty": "", "slashes": "06/01/2030", "word": "never"}


def instant(text):
    time = datetime.fromisoformat(text)
    return time if time.tzinfo else time.replace(tzinfo=UTC)


@pytest.fixture(scope="module")
def docs(api):
    docs, values = api.create(1), TIMES | OTHERS
    metadata = [{"ts": v, "all": [v], "log": [{"at": v}]} for v in values.values()]
    docs.put([[0]] * len(values), list(values), metadata)
    return docs


@pytest.mark.parametrize("bound", TIMES.values())
def test_a_time_with_no_zone_is_in_utc(docs, bound):
    tests = {"$lt": "__lt__", "$lte": "__le__", "$gt": "__gt__", "$gte": "__ge__", "$eq": "__eq__"}
    for name, test in tests.items():
        expected = sorted(id for id in TIMES if getattr(instant(TIMES[id]), test)(instant(bound)))
        for filter in (
            {"ts": {name: bound}},
            {"all": {"$elemMatch": {name: bound}}},
            {"log": {"$elemMatch": {"at": {name: bound}}}},
        ):
            assert docs.ids(filter=filter) == expected, filter
    for filter in ({"ts": {"$in": [bound, 1]}}, {"all": [bound]}, {"log": {"at": bound}}):
        assert docs.ids(filter=filter) == expected, filter
    assert docs.ids(filter={"ts": {"$ne": bound}}) == sorted((TIMES | OTHERS).keys() - {*expected})


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ({"$lt": "now"}, "empty slashes word"),
        ({"$lt": "20260101"}, "empty slashes"),
        ({"$lt": "2026/01/01"}, "empty slashes"),
        ({"$gte": "2026", "$lte": "2026-06"}, "may"),
        ({"$gt": "2026-06", "$lt": "2026-06-01T12"}, "midnight morning"),
        ({"$gte": "2026-06-01 23"}, "late night word"),
        ({"$not": {"$gt": ""}}, "empty"),
    ],
)
def test_other_bounds_reach_times_only_if_they_are_the_start_of_one(docs, condition, expected):
    assert docs.ids(filter={"ts": condition}) == expected.split()


@pytest.mark.parametrize("limit", [1, 2, 100])
def test_times_are_ordered_together_with_a_zone_or_without(docs, limit):
    times = sorted(sorted(TIMES), key=lambda id: instant(TIMES[id]))
    assert docs.ids(order_by={"field": "ts"}, limit=limit) == [*times, *OTHERS]
