"""A filter, free of any API's syntax. Nodes are immutable and hashable, so they key caches.

A condition holds for a point when it holds for any value that its path reaches. Where that value
is a list, its elements count as values too.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

Path = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Exists:
    """The path reaches a value, be it null or an empty list."""

    path: Path


@dataclass(frozen=True, slots=True)
class OneOf:
    """A value equals one of these. They are kept apart by type, as True == 1 in Python."""

    path: Path
    strings: frozenset[str]
    numbers: frozenset[int | float]
    constants: frozenset[bool | None]
    composites: frozenset[str]  # lists and objects, each as `canonical` writes it

    @classmethod
    def of(cls, path: Path, values: Iterable[Any]) -> "OneOf":
        """From parsed JSON values of any types."""
        typed: dict[type, list[Any]] = defaultdict(list)
        for value in values:
            typed[type(value)].append(value)
        return cls(
            path,
            frozenset(typed[str]),
            frozenset(typed[int] + typed[float]),
            frozenset(typed[bool] + typed[type(None)]),
            frozenset(map(canonical, typed[list] + typed[dict])),
        )


@dataclass(frozen=True, slots=True)
class Compare:
    """A value of the bound's type, number or string, lies on one side of it."""

    path: Path
    bound: int | float | str
    above: bool
    inclusive: bool


@dataclass(frozen=True, slots=True)
class And:
    """With no parts, every point."""

    parts: tuple["Filter", ...]


@dataclass(frozen=True, slots=True)
class Or:
    """With no parts, no point."""

    parts: tuple["Filter", ...]


@dataclass(frozen=True, slots=True)
class Not:
    part: "Filter"


Condition = Exists | OneOf | Compare
Filter = Condition | And | Or | Not


def conditions(node: Filter) -> Iterator[Condition]:
    """The leaves of a filter."""
    if isinstance(node, And | Or):
        for part in node.parts:
            yield from conditions(part)
    elif isinstance(node, Not):
        yield from conditions(node.part)
    else:
        yield node


def operands(node: Filter) -> int:
    """How many values a filter names: a measure of its memory, and of the work to look them up."""
    return sum(
        1 + len(leaf.strings) + len(leaf.numbers) + len(leaf.composites)
        if isinstance(leaf, OneOf)
        else 1
        for leaf in conditions(node)
    )


def canonical(value: Any) -> str:
    """A text that two JSON values share exactly when they are equal: 1 is 1.0, keys unordered."""
    if isinstance(value, list):
        return "[" + ",".join(map(canonical, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key!r}:{canonical(value[key])}" for key in sorted(value)) + "}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value)
