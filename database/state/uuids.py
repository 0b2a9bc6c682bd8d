"""Equality of UUIDs, whatever their spelling.

A field's index holds them as they are spelt, so a condition is widened to each spelling of its
UUIDs. Those in one case can be listed. Those in mixed case are looked for in the index.
"""

import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from weakref import WeakKeyDictionary

from ..arrays.effort import touch
from ..arrays.text_table import TextTable
from ..filters.field_index import FieldIndex
from ..filters.paths import UUID, Path, Reading
from ..filters.strings import Strings
from ..filters.tree import Except, Filter, OneOf, rewritten
from ..runtime.deadlines import checkpoint

URN = "urn:uuid:"
BLOCK = 1024  # strings that are read between two checkpoints: about a millisecond


def usual(text: str) -> str:
    """A UUID in lower case, with hyphens. Any other text as it is."""
    return str(uuid.UUID(text)) if UUID.fullmatch(text) else text


def in_any_spelling(node: Filter, index_at: Callable[[Path], FieldIndex]) -> Filter:
    """The filter with each `OneOf` that asks for it widened."""

    def widened(leaf: Filter, outer: Path) -> Filter:
        if isinstance(leaf, Except):
            return Except(with_spellings(leaf.unwanted, outer))
        return with_spellings(leaf, outer) if isinstance(leaf, OneOf) else leaf

    def with_spellings(node: OneOf, outer: Path) -> OneOf:
        if not node.any_uuid_spelling:
            return node
        path = (*outer, *(step for step in node.path if not isinstance(step, Reading)))
        mixed, strings = _mixed_case(index_at(path)), set(node.strings)
        for text in map(usual, filter(UUID.fullmatch, node.strings)):
            checkpoint()
            touch(1, 5000)
            for each in (text, text.upper()):
                strings.update((each, each.replace("-", ""), f"{{{each}}}", URN + each))
            strings.update(mixed.get(text, ()))
        return replace(node, strings=frozenset(strings), any_uuid_spelling=False)

    return rewritten(node, widened)


class _MixedCase:
    """The UUIDs among a field's strings that have letters of both cases, by usual spelling."""

    def __init__(self) -> None:
        self.spellings: dict[str, list[str]] = defaultdict(list)
        self.read = 0  # how many of the distinct strings


_found: WeakKeyDictionary[FieldIndex, _MixedCase] = WeakKeyDictionary()
_lock = threading.Lock()


def _mixed_case(index: FieldIndex) -> Mapping[str, list[str]]:
    kind = index.kinds.get("strings")
    strings = kind.distinct if isinstance(kind, Strings) else TextTable()
    while True:
        with _lock:
            mixed = _found.setdefault(index, _MixedCase())
            if mixed.read >= len(strings):
                return mixed.spellings
            touch(len(strings) - mixed.read, 1000)
            stop = min(mixed.read + BLOCK, len(strings))
            for text in strings.run(mixed.read, stop):
                digits = text.removeprefix(URN)
                if digits != digits.lower() and digits != digits.upper() and UUID.fullmatch(text):
                    mixed.spellings[usual(text)].append(text)
            mixed.read = stop
        checkpoint()
