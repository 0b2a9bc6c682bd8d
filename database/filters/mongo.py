"""Parses MongoDB's filter dialect. docs/filters.md gives the meaning of each operator."""

from collections.abc import Callable
from typing import Any

from ..errors import ApiError, quoted
from ..json_values import json_fault
from ..limits import MAX_FILTER_CONDITIONS, MAX_FILTER_FIELDS, MAX_NESTING
from .mongo_geo import parse_area
from .paths import ELEMENT, Path, Reading, split_field
from .times import period_start, time_key
from .tree import (
    And,
    Bound,
    Compare,
    Contains,
    Exists,
    Filter,
    HasId,
    InArea,
    Not,
    OneOf,
    Or,
    StartsWith,
    Within,
    Words,
    leaves,
    limited,
    too_many_conditions,
)

COMPARISONS = ("$gt", "$gte", "$lt", "$lte")
FIELD_OPERATORS = "$eq $ne $gt $gte $lt $lte $in $nin $exists $not $elemMatch $within"
FIELD_OPERATORS += " $text $phrase $prefix $contains"
TEXT_TESTS: dict[str, Callable[[Path, str], Filter]] = {
    "$text": lambda path, text: Words(path, text, "all"),
    "$phrase": lambda path, text: Words(path, text, "phrase"),
    "$prefix": StartsWith,
    "$contains": lambda path, text: Contains(path, frozenset([text])),
}
MOST_PARTS = 5 * MAX_FILTER_CONDITIONS  # a condition is seldom written in more than four


def parse_filter(document: object) -> Filter:
    """The tree of a parsed JSON filter. Raises ApiError, naming the place of the fault."""
    if (parts := _parts(document, MOST_PARTS)) > MOST_PARTS:
        raise too_many_conditions()
    tree = _document(document, "filter", 1)
    return _comparing_instants(limited(tree) if parts > MAX_FILTER_FIELDS else tree)


def parse_path(text: str, where: str) -> Path:
    """A field as a filter names it. `where` is its place in the request."""
    path = split_field(text)
    if len(path) > MAX_NESTING:
        raise _invalid(where, f"is a path of more than {MAX_NESTING} steps")
    return path


def _comparing_instants(node: Filter) -> Filter:
    """Has times compare with times, as instants, and other strings with other strings."""
    match node:
        case OneOf():
            if keys := [*filter(None, map(time_key, node.strings))]:
                return Or((node, OneOf.of((*node.path, Reading.TIMES), keys)))
        case And(parts) | Or(parts):
            return type(node)(tuple(map(_comparing_instants, parts)))
        case Not(part):
            return Not(_comparing_instants(part))
        case Within(path, inner):
            return Within(path, _comparing_instants(inner))
        case Compare(path, (Bound(str(text)) as bound,)) if text:  # no string lies below ""
            return _beyond_string(path, bound)
    return node


def _beyond_string(path: Path, bound: Bound) -> Filter:
    """As text, every time lies below "now", and "01/01/2099" below every time."""
    times = (*path, Reading.TIMES)
    if time := time_key(bound.value):
        return Compare(times, (Bound(time, bound.above, bound.inclusive),))
    others = Compare((*path, Reading.OTHER_STRINGS), (bound,))
    if start := period_start(bound.value):  # it lies just before its times, as it does as text
        return Or((others, Compare(times, (Bound(start, bound.above, inclusive=bound.above),))))
    return others


def _parts(value: object, most: int) -> int:
    """Counts fields, operators and alternatives until they pass `most`, and builds nothing."""
    count = 0
    for key, part in value.items() if isinstance(value, dict) else ():
        for inner in part if key in ("$and", "$or") and isinstance(part, list) else [part]:
            count += 1 + (_parts(inner, most - count) if isinstance(inner, dict) else 0)
            if count > most:
                return count
    return count


def _document(document: object, where: str, depth: int) -> Filter:
    _check_depth(depth)
    if not isinstance(document, dict):
        raise _invalid(where, "must be an object")
    return _all([_clause(key, value, where, depth) for key, value in document.items()])


def _clause(key: str, value: Any, where: str, depth: int) -> Filter:
    if key == "$not":
        return Not(_document(value, f"{where}.$not", depth + 1))
    if key in ("$and", "$or"):
        if not isinstance(value, list) or not value:
            raise _invalid(f"{where}.{key}", "must be a list of at least one filter")
        parts = [_document(part, f"{where}.{key}[{i}]", depth + 1) for i, part in enumerate(value)]
        return (And if key == "$and" else Or)(tuple(parts))
    if key == "$id":
        return _by_id(value, f"{where}.$id")
    if key.startswith("$"):
        raise _invalid(where, f"has {quoted(key)} where a field, $and, $or, $not or $id belongs")

    where = f"{where}[{quoted(key)}]"
    path = parse_path(key, where)
    if _has_operators(value):
        return _operators(path, value, where, depth)
    return _equals_any(path, [value], where)


def _operators(path: Path, operators: dict[str, Any], where: str, depth: int) -> Filter:
    _check_depth(depth)
    return _all([_operator(path, name, value, where, depth) for name, value in operators.items()])


def _operator(path: Path, name: str, operand: Any, field: str, depth: int) -> Filter:
    where = f"{field}.{name}"
    if name in ("$eq", "$ne"):
        equal = _equals_any(path, [operand], where)
        return equal if name == "$eq" else Not(equal)
    if name in ("$in", "$nin"):
        if not isinstance(operand, list):
            raise _invalid(where, "must be a list")
        if any(map(_has_operators, operand)):
            raise _invalid(where, "takes values, not operators")
        among = _equals_any(path, operand, where)
        return among if name == "$in" else Not(among)
    if name in COMPARISONS:
        return _comparison(path, name, operand, where)
    if name == "$exists":
        if not isinstance(operand, bool):
            raise _invalid(where, "must be true or false")
        return Exists(path) if operand else Not(Exists(path))
    if name == "$not":
        if not _has_operators(operand):
            raise _invalid(where, 'must be an object of operators, such as {"$gt": 5}')
        return Not(_operators(path, operand, where, depth + 1))
    if name in TEXT_TESTS:
        if not isinstance(operand, str):
            raise _invalid(where, "must be a string")
        return TEXT_TESTS[name](path, operand)
    if name == "$within":
        return InArea((*path, Reading.LOCATIONS), parse_area(operand, where))
    if name == "$elemMatch":
        return _one_element(path, operand, where, depth + 1)
    raise _invalid(field, f"has the unknown operator {quoted(name)}; there are {FIELD_OPERATORS}")


def _one_element(path: Path, conditions: Any, where: str, depth: int) -> Filter:
    """Operators test an item itself, and fields test an item that is an object."""
    if _tests_a_value(conditions):
        return Within((*path, Reading.ELEMENTS), _operators((ELEMENT,), conditions, where, depth))
    inner = _document(conditions, where, depth)
    if any(isinstance(leaf, HasId) for leaf in leaves(inner)):
        raise _invalid(where, "cannot hold $id, as an element has none")
    return Within((*path, Reading.OBJECTS), inner)


def _tests_a_value(conditions: object) -> bool:
    return isinstance(conditions, dict) and any(
        _tests_a_value(operand) if name == "$not" else name in FIELD_OPERATORS.split()
        for name, operand in conditions.items()
    )


def _by_id(operators: Any, where: str) -> Filter:
    parts: list[Filter] = []
    for name, operand in (operators if _has_operators(operators) else {"$eq": operators}).items():
        ids = operand if name in ("$in", "$nin") else [operand]
        if name not in ("$eq", "$ne", "$in", "$nin"):
            raise _invalid(where, f"has the operator {quoted(name)}; there are $eq $ne $in $nin")
        if not isinstance(ids, list) or not {*map(type, ids)} <= {str, int}:
            wanted = "an id" if name in ("$eq", "$ne") else "a list of ids"
            raise _invalid(f"{where}.{name}", f"must be {wanted}: strings or integers")
        among = HasId(frozenset(map(str, ids)))
        parts.append(Not(among) if name in ("$ne", "$nin") else among)
    return _all(parts)


def _equals_any(path: Path, values: list[Any], where: str) -> Filter:
    if fault := json_fault(values, MAX_NESTING + 1):
        raise _invalid(where, fault)
    equal = OneOf.of(path, values)
    return Or((equal, Not(Exists(path)))) if None in equal.constants else equal


def _comparison(path: Path, name: str, bound: Any, where: str) -> Filter:
    above, inclusive = name.startswith("$gt"), name.endswith("e")
    if isinstance(bound, list | dict):
        raise _invalid(where, "cannot compare with a list or an object")
    if fault := json_fault(bound):
        raise _invalid(where, fault)
    if isinstance(bound, bool | None):  # these types have few values, so name those that pass
        passing = [bound] if inclusive else []
        if bound is (not above):  # false < true
            passing.append(above)
        return _equals_any(path, passing, where)
    return Compare(path, (Bound(bound, above, inclusive),))


def _has_operators(value: object) -> bool:
    return isinstance(value, dict) and any(key.startswith("$") for key in value)


def _all(parts: list[Filter]) -> Filter:
    return parts[0] if len(parts) == 1 else And(tuple(parts))


def _check_depth(depth: int) -> None:
    if depth > MAX_NESTING:
        raise _invalid("filter", f"is nested more than {MAX_NESTING} deep")


def _invalid(where: str, reason: str) -> ApiError:
    return ApiError("invalid_filter", f"{where} {reason}")
