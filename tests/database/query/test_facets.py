"""Facets, against counting by hand."""

import json
import random
from collections import Counter

import pytest

from tests.reference import matches

VALUES = ["a", "b", "1", "", 1, 1.0, 2, -0.0, 0, 0.5, 2**70, 1e30, True, False, None, {"x": 1}]


def kind(value):
    return 0 if isinstance(value, bool) else 2 if isinstance(value, str) else 1


def counted(documents):
    counts = Counter()
    for document in documents:
        value = document.get("o", {}).get("f")
        values = value if isinstance(value, list) else [value]
        counts.update({(kind(v), v) for v in values if isinstance(v, str | int | float)})
    return sorted(counts.items(), key=lambda item: (-item[1], item[0]))


@pytest.mark.parametrize("filter", [None, {"n": {"$lt": 2}}, {"n": "none"}])
def test_each_point_counts_once_for_each_of_its_values(api, filter):
    rng = random.Random(0)

    def some_document():
        value = rng.choices(VALUES, k=3) if rng.random() < 0.3 else rng.choice(VALUES)
        return {"n": rng.randrange(5)} | ({"o": {"f": value}} if rng.random() < 0.9 else {})

    docs, documents = api.create(1), [some_document() for _ in range(400)]
    docs.put([[0]] * 500, metadata=[some_document() for _ in range(500)])
    docs.call("facets", field="o.f")  # so that the later writes must reach its column
    docs.put([[0]] * 400, metadata=documents)
    docs.call("delete", ids=list(range(400, 500)))

    expected = counted(each for each in documents if matches(each, filter or {}))
    for limit in (3, 100):
        answer = docs.call("facets", field="o.f", filter=filter, limit=limit)
        found = [((kind(v["value"]), v["value"]), v["count"]) for v in answer["values"]]
        assert (found, answer["distinct"]) == (expected[:limit], len(expected))


def test_a_field_that_no_point_has_has_no_values_and_a_long_integer_is_whole(api):
    docs, digits = api.create(1), "7" * 5000
    point = f'{{"id": 1, "vector": [0], "metadata": {{"f": {digits}}}}}'
    api.post(f"{docs.path}/insert", content=f'{{"points": [{point}]}}').raise_for_status()
    assert docs.call("facets", field="g") == {"values": [], "distinct": 0}
    answer = json.loads(docs.send("facets", field="f").text, parse_int=str)
    assert answer["values"] == [{"value": digits, "count": "1"}]
