"""Random filters, facets and orders of a few thousand points, against the same in plain Python."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest

from tests.reference import matches
from tests.rest import Api
from tests.serving import Server

START = datetime(2026, 1, 1, tzinfo=UTC)
WORDS = [f"w{i}" for i in range(200)]


def some_time(rng):
    days = rng.choice([rng.uniform(0, 300)] * 20 + [3, 100_000, -100_000])
    return (START + timedelta(days)).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def some_words(rng, count):
    return rng.choices(WORDS, [1 / (1 + i) for i in range(200)], k=count)


VALUES = {
    "kind": lambda rng: rng.choice("abc"),
    "tenant": lambda rng: f"t{rng.randrange(150)}",
    "price": lambda rng: round(rng.uniform(-50, 50), 2),
    "name": lambda rng: f"n{rng.randrange(10**5)}",
    "tags": lambda rng: some_words(rng, 1)[0],
    "sizes": lambda rng: rng.randrange(400),
    "big": lambda rng: rng.choice([-1, 1]) * 2 ** rng.choice([3, 60, 70]) + rng.randrange(300),
    "flag": lambda rng: rng.random() < 0.5,
    "at": some_time,
}


def some_metadata(rng):
    found = {field: value(rng) for field, value in VALUES.items()}
    for field in ("tags", "sizes"):
        found[field] = [VALUES[field](rng) for _ in range(rng.randrange(4))]
    for field in ("name", "big", "flag", "at"):
        if rng.random() < 0.2:
            del found[field]
    return found | {"body": " ".join(some_words(rng, 6)), "maker": {"id": 1}}


def some_condition(rng):
    """As a filter, and as a test of metadata."""
    field = rng.choice([*VALUES, "tenant", "body"])
    if field == "body":
        words = some_words(rng, rng.randint(1, 2))
        text = " ".join(words)
        return rng.choice(
            [
                ({"body": {"$text": text}}, lambda m: {*words} <= {*m["body"].split()}),
                ({"body": {"$phrase": text}}, lambda m: f" {text} " in f" {m['body']} "),
                ({"body": {"$contains": text}}, lambda m: text in m["body"]),
                ({"body": {"$prefix": text}}, lambda m: m["body"].startswith(text)),
            ]
        )
    values = [VALUES[field](rng) for _ in range(rng.choice([2, 30]))]
    low, high = sorted(values)[:2]
    operators = [{"$eq": low}, {"$in": values}, {"$gte": low, "$lt": high}, {"$exists": False}]
    operators += [{name: values[0]} for name in ("$ne", "$gt", "$lte")]
    filter = {field: rng.choice(operators)}
    return filter, lambda metadata: matches(metadata, filter)


def some_filter(rng, depth=2):
    shape = rng.choice(["$and", "$and", "$or", "$not", *[None] * 4]) if depth else None
    if shape is None:
        return some_condition(rng)
    (a, is_a), (b, is_b) = some_filter(rng, depth - 1), some_filter(rng, depth - 1)
    if shape == "$not":
        return {shape: a}, lambda m: not is_a(m)
    return {shape: [a, b]}, lambda m: (all if shape == "$and" else any)((is_a(m), is_b(m)))


def values_of(metadata, field):
    value = metadata.get(field, [])
    return {*value} if isinstance(value, list) else {value}


class Shop:
    def __init__(self, api, seed):
        self.api, self.docs, self.rng, self.points = api, api.create(1), random.Random(seed), {}

    def write(self, count):
        rng, call = self.rng, self.docs.call
        new = {str(rng.randrange(6000)): some_metadata(rng) for _ in range(count)}
        call("insert", points=[{"id": i, "vector": [int(i)], "metadata": new[i]} for i in new])
        self.points |= new
        tenant, other, edit = VALUES["tenant"](rng), VALUES["tenant"](rng), {"price": 7}
        call("metadata", filter={"tenant": tenant}, set=edit)
        call("delete", filter={"tenant": other})
        self.points = {
            id: each | edit if each["tenant"] == tenant else each
            for id, each in self.points.items()
            if each["tenant"] != other
        }

    def check(self, rounds):
        for round in range(rounds):
            filter, passes = some_filter(self.rng) if round else (None, bool)
            left = {id: each for id, each in sorted(self.points.items()) if passes(each)}
            assert self.docs.call("count", filter=filter)["count"] == len(left), filter
            assert self.pages(filter=filter) == [*left][:30], filter
            hits = self.docs.call("query", vector=[-1], filter=filter, exact=True)["hits"]
            assert [hit["id"] for hit in hits] == sorted(left, key=int)[:10], filter
            for field in self.rng.sample([*VALUES], 2) if round else VALUES:
                self.check_field(field, filter, left)
        found = self.api.get(f"{self.docs.path}/fields").json()["fields"]
        for field in (each for each in found if each["path"] in VALUES):
            values = [
                values_of(m, field["path"]) for m in self.points.values() if field["path"] in m
            ]
            distinct = len(set().union(*values))
            assert field["points"] == len(values)
            assert field["distinct"] == pytest.approx(distinct, rel=0.08 * (distinct >= 2048))

    def check_field(self, field, filter, left):
        values = {id: values_of(each, field) for id, each in left.items()}
        counts = Counter(value for each in values.values() for value in each)
        best = sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:7]
        assert self.docs.call("facets", field=field, filter=filter, limit=7) == {
            "values": [{"value": value, "count": count} for value, count in best],
            "distinct": len(counts),
        }, (field, filter)
        descending = self.rng.random() < 0.5
        first = {id: (max if descending else min)(each) for id, each in values.items() if each}
        expected = sorted(first, key=first.get, reverse=descending)
        expected += [id for id in left if id not in first]
        order_by = {"field": field, "descending": descending}
        assert self.pages(filter=filter, order_by=order_by) == expected[:30], (order_by, filter)

    def pages(self, **options):
        found, after = [], None
        for limit in (1, 9, 20):
            page = self.docs.call("scroll", limit=limit, after=after, include=[], **options)
            found += [point["id"] for point in page["points"]]
            if (after := page["next"]) is None:
                break
        return found


@pytest.mark.long
def test_reads_agree_with_plain_python_through_writes_and_rebuilds(api):
    shop = Shop(api, 0)
    for count in (4000, 1, 1200, None, 30):
        shop.write(count) if count else shop.docs.call("rebuild", wait=True)
        shop.check(15)


@pytest.mark.long
def test_reads_agree_with_plain_python_through_restarts(tmp_path):
    with Server(tmp_path) as server, Api(server) as api:
        shop = Shop(api, 1)
        for count in (4000, 1200):
            shop.write(count)
            shop.check(12)
            server.stop()
            server.start()
        shop.check(12)
        assert "from its snapshot" in server.output
