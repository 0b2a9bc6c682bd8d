"""Conditions on words. Only the collection knows how a field is analysed, so that comes last."""

from dataclasses import dataclass, replace
from typing import Protocol

from ..text.analysis import Analyser
from .paths import Path
from .tree import And, AtLeast, Contains, Filter, Not, Or, Within, Words


@dataclass(frozen=True, slots=True)
class QdrantWords(Words):
    """The same condition, with words as Qdrant's API finds them."""


class AnalyserOf(Protocol):
    """`Schema.analyser`."""

    def __call__(self, path: Path, in_qdrant: bool = False) -> Analyser:
        """How one of the APIs reads the text at that path."""


def analysed(node: Filter, analyser_of: AnalyserOf, outer: Path = ()) -> Filter:
    """The filter with each `Words` made a test of a column of analysed text."""
    match node:
        case And(parts) | Or(parts) | AtLeast(parts):
            return replace(node, parts=tuple(analysed(part, analyser_of, outer) for part in parts))
        case Not(part):
            return Not(analysed(part, analyser_of, outer))
        case Within(path, inner):
            return Within(path, analysed(inner, analyser_of, (*outer, *path)))
        case QdrantWords(path):
            return _on_column(node, analyser_of((*outer, *path), in_qdrant=True))
        case Words(path, _, wanted):
            analyser = analyser_of((*outer, *path))
            return _on_column(node, analyser.keeping_stopwords if wanted == "phrase" else analyser)
    return node


def _on_column(node: Words, analyser: Analyser) -> Filter:
    column, either = (*node.path, analyser), node.wanted == "any"
    spellings = analyser.query_forms(node.text, node.wanted == "phrase")
    tests = tuple(Contains(column, forms, either) for forms in spellings)
    return tests[0] if len(tests) == 1 else Or(tests)
