"""Equality of UUIDs, whatever their spelling.

A field's column holds them as they are spelt, so a condition is widened to each spelling of its
UUIDs. Those in one case can be listed. Those in mixed case are looked for in the column.
"""

import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

from ..filters.column import Column
from ..filters.paths import UUID, Path, Reading
from ..filters.tree import Except, Filter, OneOf, rewritten
from ..runtime.deadlines import checkpoint

URN = "urn:uuid:"
BLOCK = 1024  # strings that are read between two checkpoints: about a millisecond


def usual(text: str) -> str:
    """A UUID in lower case, with hyphens. Any other text as it is."""
    return str(uuid.UUID(text)) if UUID.fullmatch(text) else text


def in_any_spelling(node: Filter, column_at: Callable[[Path], Column]) -> Filter:
    """The filter with each `OneOf` that asks for it widened."""

    def widened(leaf: Filter, outer: Path) -> Filter:
        if isinstance(leaf, Except):
            return Except(with_spellings(leaf.unwanted, outer))
        return with_spellings(leaf, outer) if isinstance(leaf, OneOf) else leaf

    def with_spellings(node: OneOf, outer: Path) -> OneOf:
        if not node.any_uuid_spelling:
            return node
        path = (*outer, *(step for step in node.path if not isinstance(step, Reading)))
        mixed, strings = _mixed_case(column_at(path)), set(node.strings)
        for text in map(usual, filter(UUID.fullmatch, node.strings)):
            checkpoint()
            for each in (text, text.upper()):
                strings.update((each, each.replace("-", ""), f"{{{each}}}", URN + each))
            strings.update(mixed.get(text, ()))
        return replace(node, strings=frozenset(strings), any_uuid_spelling=False)

    return rewritten(node, widened)


class _MixedCase:
    """The UUIDs among a column's strings that have letters of both cases, by usual spelling."""

    def __init__(self) -> None:
        self.spellings: dict[str, list[str]] = defaultdict(list)
        self.read = 0  # how many of the distinct strings


_found: WeakKeyDictionary[Column, _MixedCase] = WeakKeyDictionary()
_lock = threading.Lock()


def _mixed_case(column: Column) -> Mapping[str, list[str]]:
    strings = column.of_type("strings")[0].values().distinct
    while True:
        with _lock:
            mixed = _found.setdefault(column, _MixedCase())
            if mixed.read >= len(strings):
                return mixed.spellings
            stop = min(mixed.read + BLOCK, len(strings))
            for text in map(strings.__getitem__, range(mixed.read, stop)):
                digits = text.removeprefix(URN)
                if digits != digits.lower() and digits != digits.upper() and UUID.fullmatch(text):
                    mixed.spellings[usual(text)].append(text)
            mixed.read = stop
        checkpoint()
