"""Random payloads, keys and filters, drawn from so few values that they often meet."""

import uuid

from qdrant_client import models

IDS = [
    *range(25),
    *(99, 100, 1000, 2**53 + 1, 2**63, 2**64 - 1),
    *(str(uuid.uuid5(uuid.NAMESPACE_OID, str(i))) for i in range(15)),
]
NAMES = ["a", "b", "0", "é.x"]
INTEGERS = [0, 1, 2, -3, 2**53 + 1]
NUMBERS = [0, 1, 2, -3, 0.5, 1.0, 2.5, -1e300]
WORDS = ["red", "Red", "fox", "red fox", "Fox, RED!", "foxes", "red_fox 2", "ÉTÉ", "été", "", "?"]
DATES = [
    *("2024-03-01", "2024-03-01T00:00:00Z", "2024-03-01 02:00:00+02:00", "2024-02-29T23:59"),
    *("2024-03-01T00:00:00.000001", "1969-07-20 20:17:40-0500", "9000-01-01T00:00:00Z"),
]
ALMOST_DATES = ["2024-02-30", "20240301", "2024-03-01 12", "2024-03-01T00:00:00.1234567+01"]
SCALARS = [[None, True, False], INTEGERS, NUMBERS, WORDS, WORDS, DATES + ALMOST_DATES]


def some(rng, values, most=3):
    return rng.sample(values, rng.randint(0, most))


def some_value(rng, depth):
    shape = rng.random() if depth else 1
    if shape < 0.25:
        return [some_value(rng, depth - 1) for _ in range(rng.randrange(4))]
    if shape < 0.35:
        return [some_payload(rng, depth - 1) for _ in range(rng.randint(1, 3))]
    if shape < 0.5:
        return some_payload(rng, depth - 1)
    return rng.choice(rng.choice(SCALARS))


def some_payload(rng, depth=2):
    return {name: some_value(rng, depth) for name in NAMES if rng.random() < 0.7}


def some_key(rng):
    def part():
        name = rng.choice(NAMES)
        brackets = rng.choices(["", "[]", "[0]", "[1]", "[][]"], [16, 4, 1, 1, 0.5])[0]
        return (f'"{name}"' if "." in name else name) + brackets

    return ".".join(part() for _ in range(rng.choices([1, 2, 3], [16, 6, 1])[0]))


def some_bounds(rng, values):
    return {name: rng.choice(values) for name in some(rng, ["gt", "gte", "lt", "lte"], 2)}


def some_match(rng):
    keywords = rng.choice([INTEGERS, WORDS])
    return rng.choice(
        [
            {"value": rng.choice(keywords)},
            {"value": rng.choice([True, False, 1])},
            {"any": some(rng, keywords, 5)},
            {"except": some(rng, keywords, 5)},
            {"text": rng.choice(WORDS)},
            {rng.choice(["text_any", "phrase", "prefix", "substring"]): rng.choice(WORDS)},
        ]
    )


def some_condition(rng, depth, ids):
    key, shape = some_key(rng), rng.random()
    if depth and shape < 0.15:
        return some_clauses(rng, depth - 1, ids)
    if depth and shape < 0.22:
        return {"nested": {"key": key, "filter": some_clauses(rng, depth - 1, None)}}
    if ids and shape < 0.3:
        return {"has_id": some(rng, ids, 20)}
    if shape < 0.65:
        return {"key": key, "match": some_match(rng)}
    emptiness = rng.choice(["is_empty", "is_null"])
    return rng.choice(
        [
            {"key": key, "range": some_bounds(rng, NUMBERS)},
            {"key": key, "range": some_bounds(rng, DATES)},
            {"key": key, "values_count": some_bounds(rng, range(4))},
            {"key": key, emptiness: rng.random() < 0.5},
            {emptiness: {"key": key}},
        ]
    )


def some_clauses(rng, depth, ids):
    def conditions(most):
        count = rng.randint(1, most) if rng.random() < 0.93 else 0
        return [some_condition(rng, depth, ids) for _ in range(count)]

    clauses = {
        "must": lambda: conditions(2) if rng.random() < 0.7 else some_condition(rng, depth, ids),
        "should": lambda: conditions(4),
        "must_not": lambda: conditions(2),
        "min_should": lambda: {"conditions": conditions(5), "min_count": rng.randint(1, 2)},
    }
    return {name: clauses[name]() for name in rng.sample([*clauses], rng.choice([1, 1, 1, 2]))}


def some_filter(rng):
    return models.Filter.model_validate(some_clauses(rng, 2, IDS))
