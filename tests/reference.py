"""Filters and nearest neighbours worked out the plain way, to compare the server with."""

import operator

import numpy as np

ORDERINGS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}


def matches(document, filter):
    return all(_clause(document, key, value) for key, value in filter.items())


def _clause(document, key, value):
    if key == "$and":
        return all(matches(document, part) for part in value)
    if key == "$or":
        return any(matches(document, part) for part in value)
    if key == "$not":
        return not matches(document, value)
    is_operators = isinstance(value, dict) and any(name.startswith("$") for name in value)
    return _holds(list(_reach(document, key.split("."))), value if is_operators else {"$eq": value})


def _reach(value, path):
    if not path:
        yield value
    elif isinstance(value, dict):
        if path[0] in value:
            yield from _reach(value[path[0]], path[1:])
    elif isinstance(value, list):
        for position, item in enumerate(value):
            if isinstance(item, dict):
                yield from _reach(item, path)
            if str(position) == path[0]:
                yield from _reach(item, path[1:])


def _holds(reached, operators):
    values = reached + [item for value in reached if isinstance(value, list) for item in value]

    def equals(operand):
        return (operand is None and not reached) or any(_same(v, operand) for v in values)

    def test(name, operand):
        match name:
            case "$eq" | "$ne":
                return equals(operand) == (name == "$eq")
            case "$in" | "$nin":
                return any(map(equals, operand)) == (name == "$in")
            case "$exists":
                return bool(reached) == operand
            case "$not":
                return not _holds(reached, operand)
        if operand is None:
            return name in ("$gte", "$lte") and equals(None)
        return any(_kind(v) == _kind(operand) and ORDERINGS[name](v, operand) for v in values)

    return all(test(name, operand) for name, operand in operators.items())


def _kind(value):
    return float if type(value) is int else type(value)


def _same(a, b):
    if _kind(a) != _kind(b):
        return False
    if isinstance(a, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    return a == b


def distances(vectors, query, metric):
    """From `query` to each of `vectors`, in float64."""
    vectors, query = np.asarray(vectors, np.float64), np.asarray(query, np.float64)
    if metric == "cosine":
        return 1 - vectors @ query / (np.linalg.norm(vectors, axis=1) * np.linalg.norm(query))
    if metric == "dot":
        return -(vectors @ query)
    return np.linalg.norm(vectors - query, ord=2 if metric == "l2" else 1, axis=1)


def nearest(points, query, k, metric):
    """The ids of the `k` nearest in {id: vector}, with ties in the order of their ids."""
    if not points:
        return []
    ranked = sorted(zip(distances(list(points.values()), query, metric), points, strict=True))
    return [id for _, id in ranked[:k]]
