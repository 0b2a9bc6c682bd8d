"""Conditions on words. Only the collection knows how a field is analysed, so that comes last."""

from collections.abc import Callable
from dataclasses import replace

from ..text.analysis import Analyser
from .paths import Path
from .tree import And, AtLeast, Contains, Filter, Not, Or, Within, Words

NOTHING = Or(())


def analysed(node: Filter, analyser_of: Callable[[Path], Analyser], outer: Path = ()) -> Filter:
    """The filter with each `Words` made a test of a column of analysed text."""
    match node:
        case And(parts) | Or(parts) | AtLeast(parts):
            return replace(node, parts=tuple(analysed(part, analyser_of, outer) for part in parts))
        case Not(part):
            return Not(analysed(part, analyser_of, outer))
        case Within(path, inner):
            return Within(path, analysed(inner, analyser_of, (*outer, *path)))
        case Words(path):
            return _on_column(node, analyser_of((*outer, *path)))
    return node


def _on_column(node: Words, analyser: Analyser) -> Filter:
    if node.wanted == "phrase":
        forms = frozenset(filter(None, [analyser.phrase_form(node.text)]))
    else:
        forms = frozenset(analyser.query_forms(node.text))
    return Contains((*node.path, analyser), forms, node.wanted == "any") if forms else NOTHING
