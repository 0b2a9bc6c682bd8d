"""The steps that lead from a point's metadata to the values that a condition tests.

A string steps as in MongoDB, through objects and lists alike. `Key` and `Item` each step into one
of the two. A `Reading` ends a path, and puts something worked out from each value in its place.
So does an `Analyser`, with the words of each string.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from ..json_values import LongInteger
from ..text.analysis import Analyser
from .geo import location
from .times import instant


@dataclass(frozen=True, slots=True)
class Key:
    name: str


@dataclass(frozen=True, slots=True)
class Item:
    position: int | None  # None: every item


class Reading(Enum):
    """A last step, which puts something worked out from each value in its place."""

    SIZES = auto()  # a list's length; 0 for null; 1 for anything else
    KEYWORDS = auto()  # strings and integers as they are, no nulls, and True for the rest
    INSTANTS = auto()  # of the strings that are dates: see `instant`
    TIMES = auto()  # of the same strings: see `time_key`
    OTHER_STRINGS = auto()  # those that are not dates
    SCALARS = auto()  # strings, numbers and booleans
    DISCRETE = auto()  # strings, integers and booleans
    GROUP_KEYS = auto()  # strings and integers
    LOCATIONS = auto()  # of the objects that are places: see `location`
    KINDS = auto()  # the name of what each value is: see `kind_of`
    ELEMENTS = auto()  # each item of a list, as the member ELEMENT of an object
    OBJECTS = auto()  # those that are items of a list
    WHOLE = auto()  # lists and objects, as `canonical` writes them

    __hash__ = object.__hash__  # an Enum's own is in Python, and paths are hashed at every read


ELEMENT = "\0element"
HYPHENATED = "-".join(f"[0-9a-fA-F]{{{digits}}}" for digits in (8, 4, 4, 4, 12))
UUID = re.compile(rf"[0-9a-fA-F]{{32}}|{HYPHENATED}|\{{{HYPHENATED}\}}|urn:uuid:{HYPHENATED}")
PLAIN_KINDS: dict[type, str] = {int: "integer", float: "float", bool: "bool"}
SEPARATOR = re.compile(r"(?<!\\)\.")

Step = str | Key | Item | Reading | Analyser
Path = tuple[Step, ...]  # begins with a string
Reached = list[tuple[int, Any]]  # rows, each with a value found in it

KEPT_TYPES: dict[Reading, tuple[type, ...]] = {
    Reading.SCALARS: (str, int, float, bool, LongInteger),
    Reading.DISCRETE: (str, int, bool),
    Reading.GROUP_KEYS: (str, int),
}


def split_field(field: str) -> tuple[str, ...]:
    """The keys in a field's name. A backslash makes the dot, or the first `$`, part of a key."""
    if "\\" not in field:
        return tuple(field.split("."))
    unmarked = field[1:] if field.startswith("\\$") else field
    return tuple(key.replace("\\.", ".") for key in SEPARATOR.split(unmarked))


def joined_field(keys: Iterable[str]) -> str:
    field = ".".join(key.replace(".", "\\.") for key in keys)
    return "\\" + field if field.startswith("$") else field


def position_of(key: str) -> int | None:
    """The position in a list that a key stands for, if it is a number."""
    return int(key) if key.isascii() and key.isdigit() and len(key) < 10 else None


def field_names(path: Iterable[object]) -> tuple[str, ...]:
    """The keys that a path steps through, whichever API wrote it."""
    steps = (step.name if isinstance(step, Key) else step for step in path)
    return tuple(step for step in steps if isinstance(step, str) and step != ELEMENT)


def follow(documents: Reached, path: Path) -> Reached:
    """The values that a path reaches in each document. Times and places need an index."""
    reached = documents
    for step in path:
        match step:
            case str():
                reached = _loosely(reached, step)
            case Key(name):
                reached = _members(reached, name)
            case Item(None):
                reached = items(reached)
            case Item(int(at)):
                reached = [(row, v[at]) for row, v in reached if type(v) is list and at < len(v)]
            case Reading():
                reached = _read(reached, step)
    return reached


def kind_of(value: object) -> str | None:
    """The narrowest of string, uuid, datetime, integer, float, bool and geo that it is."""
    if type(value) is str:
        is_uuid = UUID.fullmatch(value)
        return "uuid" if is_uuid else "string" if instant(value) is None else "datetime"
    return "geo" if location(value) is not None else PLAIN_KINDS.get(type(value))


def items(reached: Reached) -> Reached:
    return [(row, item) for row, value in reached if type(value) is list for item in value]


def _members(reached: Reached, name: str) -> Reached:
    return [(row, value[name]) for row, value in reached if type(value) is dict and name in value]


def _loosely(reached: Reached, step: str) -> Reached:
    """A key of an object or of each object in a list, or a list's position."""
    found = _members(reached, step)
    if lists := [entry for entry in reached if type(entry[1]) is list]:
        found += [
            (row, item[step])
            for row, values in lists
            for item in values
            if type(item) is dict and step in item
        ]
        if (at := position_of(step)) is not None:
            found += [(row, values[at]) for row, values in lists if at < len(values)]
    return found


def _read(reached: Reached, reading: Reading) -> Reached:
    if reading is Reading.SIZES:
        return [(row, len(v) if type(v) is list else int(v is not None)) for row, v in reached]
    if reading is Reading.OBJECTS:
        return [entry for entry in items(reached) if type(entry[1]) is dict]
    if reading is Reading.ELEMENTS:
        return [(row, {ELEMENT: item}) for row, item in items(reached)]

    values = [entry for entry in reached if type(entry[1]) is not list] + items(reached)
    if reading is Reading.KEYWORDS:
        return [(row, v if type(v) in (str, int) else True) for row, v in values if v is not None]
    if reading is Reading.KINDS:
        return [(row, kind) for row, v in values if (kind := kind_of(v))]
    kept = KEPT_TYPES[reading]
    return [entry for entry in values if type(entry[1]) in kept]


class OtherRules(ValueError):
    """A saved path ends in an analyser that would cut words otherwise in this installation."""


def path_to_json(path: Path) -> list[Any]:
    """The form in which a snapshot holds a path."""
    return [_step_to_json(step) for step in path]


def path_from_json(steps: list[Any]) -> Path:
    return tuple(map(_step_from_json, steps))


def _step_to_json(step: Step) -> object:
    match step:
        case Key(name):
            return {"key": name}
        case Item(position):
            return {"item": position}
        case Reading():
            return {"reading": step.name}
        case Analyser():
            return {"analyser": step.settings, "rules": step.fingerprint()}
    return step


def _step_from_json(saved: object) -> Step:
    match saved:
        case str():
            return saved
        case {"key": str(name)}:
            return Key(name)
        case {"item": None | int() as position}:
            return Item(position)
        case {"reading": str(name)} if name in Reading.__members__:
            return Reading[name]
        case {"analyser": dict(settings), "rules": rules}:
            if (analyser := Analyser.of(settings)).fingerprint() != rules:
                raise OtherRules("they were made by another version of the analyser")
            return analyser
    raise ValueError("a path is damaged")
