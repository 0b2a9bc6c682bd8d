"""What a filter means in one collection: its vector names, text indexes and `uuid` indexes."""

from dataclasses import replace

from ...database.filters.paths import Path, field_names
from ...database.filters.tree import Except, Filter, HasVector, OneOf, Or, Words, rewritten
from ...database.state.schema import Schema
from ...database.text.settings import key_names
from ...storage.properties import INDEXES
from .spaces import named_spaces

NOTHING = Or(())


class UnboundFilter:
    """A filter that has been read from a request, before its collection is known."""

    __slots__ = ("_last", "tree")

    def __init__(self, tree: Filter) -> None:
        self.tree = tree
        self._last: tuple[Schema, Filter] | None = None  # requests that send the same one share it

    def bound(self, schema: Schema) -> Filter:
        if (last := self._last) is None or last[0] is not schema:
            last = self._last = schema, _bound(self.tree, schema)
        return last[1]


def bound(filter: UnboundFilter | None, schema: Schema) -> Filter | None:
    return filter.bound(schema) if filter else None


def uuid_fields(schema: Schema) -> set[tuple[str, ...]]:
    """Those with a `uuid` index, each as the names in its path."""
    indexes = schema.properties.get(INDEXES, {})
    return {key_names(key) for key, params in indexes.items() if params["type"] == "uuid"}


def _bound(tree: Filter, schema: Schema) -> Filter:
    of_uuids = uuid_fields(schema)

    def equality(node: OneOf, outer: Path) -> OneOf:
        if of_uuids and node.strings and field_names((*outer, *node.path)) in of_uuids:
            return replace(node, any_uuid_spelling=True)
        return node

    def condition(leaf: Filter, outer: Path) -> Filter:
        match leaf:
            case OneOf():
                return equality(leaf, outer)
            case Except(unwanted):
                return Except(equality(unwanted, outer))
            case Words(path):
                return replace(leaf, analyser=schema.index_analyser((*outer, *path)))
            case HasVector(name):
                space = named_spaces(schema).get(name)
                return HasVector(space.name) if space else NOTHING
        return leaf

    return rewritten(tree, condition)
