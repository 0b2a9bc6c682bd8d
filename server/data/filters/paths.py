"""The steps that lead from a point's metadata to the values that a condition tests.

A string steps as in MongoDB, through objects and lists alike. `Key` and `Item` each step into one
of the two. A `Reading` ends a path, and puts something worked out from each value in its place.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from ..text_analysis import spaced, tokens
from .times import instant, zoned_time


@dataclass(frozen=True, slots=True)
class Key:
    """A step to an object's member."""

    name: str


@dataclass(frozen=True, slots=True)
class Item:
    """A step to a list's item."""

    position: int | None  # None: every item


class Reading(Enum):
    """A last step, which puts something worked out from each value in its place."""

    SIZES = auto()  # a list's length; 0 for null; 1 for anything else
    KEYWORDS = auto()  # strings and integers as they are, no nulls, and True for the rest
    INSTANTS = auto()  # of the strings that are dates: see `instant`
    ZONED_TIMES = auto()  # of the strings that are times with a zone: see `zoned_time`
    OTHER_STRINGS = auto()  # those that are not
    WORDS = auto()  # of strings: their tokens, as `spaced` joins them
    OBJECTS = auto()  # those that are items of a list


Step = str | Key | Item | Reading
Path = tuple[Step, ...]  # begins with a string
Reached = list[tuple[int, Any]]  # rows, each with a value found in it

STRING_READERS: dict[Reading, Callable[[str], object]] = {  # None leaves the string out
    Reading.INSTANTS: instant,
    Reading.ZONED_TIMES: zoned_time,
    Reading.OTHER_STRINGS: lambda text: None if zoned_time(text) else text,
    Reading.WORDS: lambda text: spaced(tokens(text)),
}


def follow(documents: Reached, path: Path) -> Reached:
    """The values that a path reaches in each document."""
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


def items(reached: Reached) -> Reached:
    """The items of those values that are lists."""
    return [(row, item) for row, value in reached if type(value) is list for item in value]


def _members(reached: Reached, name: str) -> Reached:
    return [(row, value[name]) for row, value in reached if type(value) is dict and name in value]


def _loosely(reached: Reached, step: str) -> Reached:
    """A key of an object or of each object in a list, or a list's position."""
    found = _members(reached, step)
    position = int(step) if step.isascii() and step.isdigit() and len(step) < 10 else math.inf
    for row, values in [entry for entry in reached if type(entry[1]) is list]:
        found += [(row, item[step]) for item in values if type(item) is dict and step in item]
        if position < len(values):
            found.append((row, values[position]))
    return found


def _read(reached: Reached, reading: Reading) -> Reached:
    if reading is Reading.SIZES:
        return [(row, len(v) if type(v) is list else int(v is not None)) for row, v in reached]
    if reading is Reading.OBJECTS:
        return [entry for entry in items(reached) if type(entry[1]) is dict]

    values = [entry for entry in reached if type(entry[1]) is not list] + items(reached)
    if reading is Reading.KEYWORDS:
        return [(row, v if type(v) in (str, int) else True) for row, v in values if v is not None]
    read = STRING_READERS[reading]
    return [(row, r) for row, v in values if type(v) is str and (r := read(v)) is not None]
