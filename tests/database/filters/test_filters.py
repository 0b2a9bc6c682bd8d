import random
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pydantic_core import to_json

from orthoplex.database.arrays.text_list import TextList
from orthoplex.database.errors import ApiError
from orthoplex.database.filters.matching import Matcher
from orthoplex.database.filters.mongo import parse_filter
from tests.reference import matches

KEYS = ["a", "b", "0", 'é\0"', ""]
SCALARS = [
    *(None, True, False),
    *(0, 1, -1, 2, 0.0, -0.0, 1.0, 0.5, 1e308, 5e-324),
    *(2**53 - 1, 2**53, 2**53 + 1, 2**53 + 2, float(2**53), float(2**53 + 2), -(2**53) - 1),
    *(2**63, 2**64 - 1, 2**64, 2**64 + 1, float(2**64), 10**400, -(10**400)),
    *("", "1", "a", "A", "a\0", "a\0b", "ab", "true", "é", "\uffff", "😀", '"a":'),
]


def some_value(rng, depth=2):
    shape = rng.random() if depth else 1
    if shape < 0.2:
        return [some_value(rng, depth - 1) for _ in range(rng.randrange(3))]
    if shape < 0.4:
        return some_document(rng, depth - 1)
    return rng.choice(SCALARS)


def some_document(rng, depth=3):
    return {key: some_value(rng, depth) for key in rng.sample(KEYS, rng.randrange(depth + 3))}


def some_operators(rng):
    operands = {
        **dict.fromkeys(["$eq", "$ne"], lambda: some_value(rng)),
        **dict.fromkeys(["$gt", "$gte", "$lt", "$lte"], lambda: rng.choice(SCALARS)),
        **dict.fromkeys(
            ["$in", "$nin"], lambda: [some_value(rng, 1) for _ in range(rng.randrange(9))]
        ),
        "$exists": lambda: rng.random() < 0.5,
        "$not": lambda: some_operators(rng),
    }
    return {name: operands[name]() for name in rng.sample(list(operands), rng.choice([1, 1, 2]))}


def some_filter(rng, depth=2):
    shape = rng.random() if depth else 1
    if shape < 0.25:
        parts = [some_filter(rng, depth - 1) for _ in range(rng.randint(1, 3))]
        return {rng.choice(["$and", "$or"]): parts}
    if shape < 0.3:
        return {"$not": some_filter(rng, depth - 1), **some_filter(rng, 0)}
    path = ".".join(rng.choices(KEYS, k=rng.choice([1, 1, 1, 1, 2, 2, 3])))
    return {path: some_operators(rng) if rng.random() < 0.8 else some_value(rng)}


def matching(documents, filter):
    matcher = Matcher(TextList([to_json(document) for document in documents]))
    return np.flatnonzero(matcher.mask(parse_filter(filter), len(documents))).tolist()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_filters_agree_with_the_reference_as_points_arrive(seed):
    rng = random.Random(seed)
    documents, stored, informative = [], TextList(), 0
    matcher = Matcher(stored)
    for _ in range(600):
        documents += [some_document(rng) for _ in range(rng.randrange(2) if documents else 150)]
        stored.extend([*map(to_json, documents[len(stored) :])])
        rows = rng.choice([len(stored), rng.randint(0, len(stored))])  # some readers lag
        if rng.random() < 0.02:
            matcher.prepare(rows)
        filter = some_filter(rng)
        expected = [matches(document, filter) for document in documents[:rows]]
        assert matcher.mask(parse_filter(filter), rows).tolist() == expected, filter
        informative += any(expected) and not all(expected)
    assert informative > 300


@pytest.mark.parametrize(
    ("filter", "values", "expected"),
    [
        (1, [1, 1.0, True, "1", [1], [[1]]], [0, 1, 4]),
        (True, [1, True, "true", [False, True]], [1, 3]),
        (2**53 + 1, [2**53, 2**53 + 1, float(2**53)], [1]),
        ({"$lt": 2**64 + 1}, [2**64, 2**64 + 1, float(2**64), 1e20], [0, 2]),
        ({"$gt": 1}, [2, "2", True, None, [0, 3], {"a": 2}], [0, 4]),
        ({"$gt": 1, "$lt": 3}, [2, [0, 4], 4], [0, 1]),
        ({"$ne": 1}, [1, [1, 2], [2], None], [2, 3, 4]),
        (None, [None, 0, [], [None]], [0, 3, 4]),
        ({"$exists": True}, [None, [], {}], [0, 1, 2]),
        ([1, 2], [[1, 2], [2, 1], [[1.0, 2]], [True, 2], 1], [0, 2]),
        ({"x": 1, "y": 2}, [{"y": 2, "x": 1}, {"x": 1}], [0]),
        ({"$in": []}, [1, None], []),
    ],
)
def test_documented_cases(filter, values, expected):
    documents = [{"f": value} for value in values] + [{}]
    assert matching(documents, {"f": filter}) == expected


def test_indexes_are_right_while_threads_build_them_together():
    rng = random.Random(0)
    documents = [{"n": rng.random(), "s": f"{rng.random():.6f}"} for _ in range(10_000)]
    matcher = Matcher(TextList([to_json(document) for document in documents]))
    filters = [{"n": {"$lt": i / 8}, "s": {"$gte": f"0.{i}"}} for i in range(8)]

    def check(filter, rows):
        expected = [matches(document, filter) for document in documents[:rows]]
        return matcher.mask(parse_filter(filter), rows).tolist() == expected

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(check, filters, range(10_000, 2_000, -1_000)))


@pytest.mark.long
def test_memory_is_bounded_when_every_point_has_its_own_keys():
    stored = TextList([b'{"key%d":1}' % i for i in range(20_000)])
    matcher = Matcher(stored)
    tracemalloc.start()
    try:
        matcher.prepare(len(stored))
        for i in range(300):
            mask = matcher.mask(parse_filter({f"key{i * 3}": 1}), 1000)
            assert np.flatnonzero(mask).tolist() == [i * 3]
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 1_000_000


def test_indexes_that_were_saved_under_other_rules_are_built_again():
    stored, filter = TextList([b'{"f":["2026-06-01"]}']), parse_filter({"f": ["2026-06-01 00:00"]})
    stale = Matcher(TextList([b'{"f":["other"]}']))
    stale.mask(filter, 1)
    for saved, is_used in [(stale.saved(), True), (stale.saved() | {"rules": 2}, False)]:
        matcher = Matcher(stored)
        matcher.restore(saved)
        assert matcher.mask(filter, 1).tolist() == [not is_used]


def nested(depth, wrap):
    value = {"a": 1}
    for _ in range(depth - 1):
        value = wrap(value)
    return value


def test_nesting_to_the_limit_is_accepted():
    assert matching([{"a": 1}, {"a": 2}], nested(32, lambda inner: {"$and": [inner]})) == [0]


@pytest.mark.parametrize(
    ("filter", "message"),
    [
        ([], "filter must be an object"),
        ({"a": {"$regex": "x"}}, "filter['a'] has the unknown operator '$regex'"),
        ({"a": {"$gt": 1, "b": 2}}, "unknown operator 'b'"),
        ({"$gt": 1}, "filter has '$gt' where a field"),
        ({"$or": []}, "filter.$or must be a list of at least one"),
        ({"$and": [{}, {"a": {"$in": 1}}]}, "filter.$and[1]['a'].$in must be a list"),
        ({"a": {"$in": [{"$gt": 1}]}}, "takes values, not operators"),
        ({"a": {"$exists": "false"}}, "must be true or false"),
        ({"a": {"$not": 1}}, "must be an object of operators"),
        ({"a": {"$lt": [1]}}, "cannot compare with a list"),
        ({"a": {"$lt": float("nan")}}, "NaN"),
        ({"a": [float("inf")]}, "infinity"),
        (nested(33, lambda inner: {"$or": [inner]}), "nested more than 32 deep"),
        (nested(40, lambda inner: {"a": inner}), "nested more than 32 deep"),
        ({f"k{i}": 1 for i in range(257)}, "over 256 fields"),
        ({"$or": [{"a": i} for i in range(10_001)]}, "over 10,000 conditions"),
        ({"$or": [{}] * 50_001}, "over 10,000 conditions"),
    ],
)
def test_a_bad_filter_is_refused_with_its_place(filter, message):
    with pytest.raises(ApiError) as refused:
        parse_filter(filter)
    assert message in refused.value.message
