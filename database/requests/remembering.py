"""Requests often repeat a filter, and reading it again would cost a fifth of a query."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar, TypeVarTuple

from pydantic_core import to_json

More = TypeVarTuple("More")
Parsed = TypeVar("Parsed")

KEPT = 256
LONGEST = 4096  # bytes of JSON


def remembering(parse: Callable[[object, *More], Parsed]) -> Callable[[object, *More], Parsed]:
    """Gives equal JSON values the same result, so that must never be changed."""
    kept: dict[bytes, Parsed] = {}

    @wraps(parse)
    def parsed(sent: object, *more: *More) -> Parsed:
        try:
            text = to_json(sent)
        except ValueError:  # it has a long integer, or is nested far too deeply
            return parse(sent, *more)
        if (found := kept.get(text)) is None:
            found = parse(sent, *more)
            if len(text) <= LONGEST:
                if len(kept) >= KEPT:
                    kept.clear()  # one step, so threads need no lock
                kept[text] = found
        return found

    return parsed
