"""UUIDs in a field that has a `uuid` payload index. To Qdrant's API, all spellings are one value.

The field's column holds them as they are spelt, so a condition is widened to each spelling of its
UUIDs. Those in one case can be listed. Those in mixed case are looked for in the column.
"""

import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

from ..filters.column import Column
from ..filters.paths import UUID, Item, Path, Reading, field_names
from ..filters.tree import And, AtLeast, Except, Filter, Not, OneOf, Or, Within
from ..runtime.deadlines import checkpoint
from ..text.settings import INDEXES, KEY_NAME

URN = "urn:uuid:"
BLOCK = 1024  # strings that are read between two checkpoints: about a millisecond

Fields = set[tuple[str, ...]]  # each as the names in its path


@dataclass(frozen=True, slots=True)
class QdrantOneOf(OneOf):
    """The same condition, to which a `uuid` index applies."""


def usual(text: str) -> str:
    """The one spelling of a UUID that Qdrant would keep. Any other text as it is."""
    return str(uuid.UUID(text)) if UUID.fullmatch(text) else text


def uuid_fields(properties: Mapping[str, Any]) -> Fields:
    """Those that have such an index. As for a text index, `a.b` and `a[].b` are one field."""
    keys = (key for key, params in properties.get(INDEXES, {}).items() if params["type"] == "uuid")
    return {tuple(map("".join, KEY_NAME.findall(key))) for key in keys}


def in_any_spelling(node: Filter, fields: Fields, column_at: Callable[[Path], Column]) -> Filter:
    """The filter with each `QdrantOneOf` on those fields widened."""

    def widened(node: Filter, outer: Path) -> Filter:
        match node:
            case And(parts) | Or(parts) | AtLeast(parts):
                return replace(node, parts=tuple(widened(part, outer) for part in parts))
            case Not(part):
                return Not(widened(part, outer))
            case Within(path, inner):
                return Within(path, widened(inner, (*outer, *path[:-1], Item(None))))
            case Except(QdrantOneOf() as unwanted):
                return Except(with_spellings(unwanted, outer))
            case QdrantOneOf():
                return with_spellings(node, outer)
        return node

    def with_spellings(node: OneOf, outer: Path) -> OneOf:
        path = (*outer, *(step for step in node.path if not isinstance(step, Reading)))
        if field_names(path) not in fields:
            return node
        mixed, strings = _mixed_case(column_at(path)), set(node.strings)
        for text in map(usual, filter(UUID.fullmatch, node.strings)):
            checkpoint()
            for each in (text, text.upper()):
                strings.update((each, each.replace("-", ""), f"{{{each}}}", URN + each))
            strings.update(mixed.get(text, ()))
        return replace(node, strings=frozenset(strings))

    return widened(node, ())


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
