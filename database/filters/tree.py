"""A filter, free of any API's syntax. Nodes are immutable and hashable, so they key caches.

A condition holds for a point when it holds for any value that its path reaches. Where that value
is a list, its elements count as values too.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from ..errors import ApiError
from ..json_values import LongInteger
from ..limits import MAX_FILTER_CONDITIONS, MAX_FILTER_FIELDS, MAX_TEXT_LENGTH
from ..text.analysis import Analyser
from .geo import Area, Polygon
from .paths import Item, Path
from .times import time_key

NONE: frozenset[Any] = frozenset()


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
    any_uuid_spelling: bool = False  # a UUID among the strings equals its other spellings too

    @classmethod
    def of(cls, path: Path, values: Collection[Any]) -> "OneOf":
        if {*map(type, values)} == {str}:
            return cls(path, frozenset(values), NONE, NONE, NONE)
        typed: dict[type, list[Any]] = defaultdict(list)
        for value in values:
            typed[type(value)].append(value)
        return cls(
            path,
            frozenset(typed[str]),
            frozenset(typed[int] + typed[float] + typed[LongInteger]),
            frozenset(typed[bool] + typed[type(None)]),
            frozenset(map(canonical, typed[list] + typed[dict])),
        )


@dataclass(frozen=True, slots=True)
class Except:
    """A value is none of those that `unwanted` names."""

    unwanted: OneOf

    @property
    def path(self) -> Path:
        return self.unwanted.path


@dataclass(frozen=True, slots=True)
class Bound:
    """One end of a range. `above` says that values must lie above it."""

    value: Any  # a number or a string
    above: bool
    inclusive: bool


@dataclass(frozen=True, slots=True)
class Compare:
    """One value of the bounds' type lies on the right side of them all. There is at least one."""

    path: Path
    bounds: tuple[Bound, ...]


@dataclass(frozen=True, slots=True)
class Contains:
    """One string holds every one of these, or with `either`, any."""

    path: Path
    texts: frozenset[str]
    either: bool = False


@dataclass(frozen=True, slots=True)
class Words:
    """One string has all of the text's words, any of them, or all side by side and in order."""

    path: Path
    text: str
    wanted: Literal["all", "any", "phrase"]
    analyser: Analyser | None = None  # None: the field's own, which keeps a phrase's stop words

    def __post_init__(self) -> None:
        if len(self.text) > MAX_TEXT_LENGTH:
            raise ApiError(
                "limit_exceeded", f"filter has a text of over {MAX_TEXT_LENGTH:,} letters"
            )


@dataclass(frozen=True, slots=True)
class InArea:
    """One place lies in the area. The path ends in `Reading.LOCATIONS`."""

    path: Path
    area: Area


@dataclass(frozen=True, slots=True)
class StartsWith:
    path: Path
    prefix: str


@dataclass(frozen=True, slots=True)
class Within:
    """One object passes a filter of its own. The path ends in `OBJECTS` or `ELEMENTS`."""

    path: Path
    filter: "Filter"


@dataclass(frozen=True, slots=True)
class HasId:
    ids: frozenset[str]


@dataclass(frozen=True, slots=True)
class HasVector:
    name: str


@dataclass(frozen=True, slots=True)
class InSlice:
    """The hash of the point's id leaves `index` when it is divided by `total`."""

    index: int
    total: int


@dataclass(frozen=True, slots=True)
class And:
    """With no parts, it matches every point."""

    parts: tuple["Filter", ...]


@dataclass(frozen=True, slots=True)
class Or:
    """With no parts, it matches no point."""

    parts: tuple["Filter", ...]


@dataclass(frozen=True, slots=True)
class AtLeast:
    parts: tuple["Filter", ...]
    count: int


@dataclass(frozen=True, slots=True)
class Not:
    part: "Filter"


Condition = Exists | OneOf | Except | Compare | Contains | StartsWith | Words | InArea | Within
OfPoint = HasId | HasVector | InSlice  # these look at the point, and not at its metadata
Filter = Condition | OfPoint | And | Or | AtLeast | Not


def leaves(node: Filter, deep: bool = False) -> Iterator[Condition | OfPoint]:
    """With `deep`, those inside each `Within` too."""
    if isinstance(node, And | Or | AtLeast):
        for part in node.parts:
            yield from leaves(part, deep)
    elif isinstance(node, Not):
        yield from leaves(node.part, deep)
    else:
        yield node
        if deep and isinstance(node, Within):
            yield from leaves(node.filter, deep)


def rewritten(node: Filter, change: Callable[[Filter, Path], Filter], outer: Path = ()) -> Filter:
    """The filter with `change` of each leaf, which also gets the path of the `Within`s above it."""
    if isinstance(node, And | Or | AtLeast):
        return replace(node, parts=tuple(rewritten(part, change, outer) for part in node.parts))
    if isinstance(node, Not):
        return Not(rewritten(node.part, change, outer))
    if isinstance(node, Within):
        inside = (*outer, *node.path[:-1], Item(None))
        return Within(node.path, rewritten(node.filter, change, inside))
    return change(node, outer)


def all_of(*filters: Filter | None) -> Filter | None:
    """The `And` of those that are not None."""
    parts = tuple(filter for filter in filters if filter is not None)
    return And(parts) if len(parts) > 1 else parts[0] if parts else None


def limited(node: Filter) -> Filter:
    """Returns the filter, or raises ApiError if it is too large to evaluate."""
    found = list(leaves(node, deep=True))
    if len(found) > MAX_FILTER_CONDITIONS:
        raise too_many_conditions()
    if len({leaf.path for leaf in found if not isinstance(leaf, OfPoint)}) > MAX_FILTER_FIELDS:
        raise ApiError("limit_exceeded", f"filter names over {MAX_FILTER_FIELDS} fields")
    return node


def too_many_conditions() -> ApiError:
    return ApiError("limit_exceeded", f"filter has over {MAX_FILTER_CONDITIONS:,} conditions")


def operands(node: Filter) -> int:
    """How many values a filter names: a measure of its memory, and of the work to look them up."""
    match node:
        case OneOf():
            return 1 + len(node.strings) + len(node.numbers) + len(node.composites)
        case And() | Or() | AtLeast():
            return sum(map(operands, node.parts))
        case Words():
            return 1 + len(node.text) // 4
        case Not(inner) | Except(inner):
            return operands(inner)
        case Within(_, inner):
            return 1 + operands(inner)
        case HasId(values) | Contains(_, values):
            return 1 + len(values)
        case InArea(_, Polygon(outline, holes)):
            return 1 + len(outline) + sum(map(len, holes))
    return 1


def canonical(value: Any) -> str:
    """A text that two JSON values share exactly when they are equal.

    1 is 1.0, keys have no order, and a time is its instant.
    """
    if isinstance(value, str) and (time := time_key(value)):
        return f"@{time}"
    if isinstance(value, list):
        return "[" + ",".join(map(canonical, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key!r}:{canonical(value[key])}" for key in sorted(value)) + "}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return value.digits if isinstance(value, LongInteger) else json.dumps(value)
