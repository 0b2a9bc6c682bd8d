"""Conditions on words. Only the collection knows how a field is analysed, so that comes last."""

from collections.abc import Callable

from ..text.analysis import Analyser
from .paths import Path
from .tree import Contains, Filter, Or, Words, rewritten


def analysed(node: Filter, analyser_of: Callable[[Path], Analyser]) -> Filter:
    """The filter with each `Words` made a test of a column of analysed text."""

    def on_column(leaf: Filter, outer: Path) -> Filter:
        if not isinstance(leaf, Words):
            return leaf
        is_phrase = leaf.wanted == "phrase"
        if (analyser := leaf.analyser) is None:
            own = analyser_of((*outer, *leaf.path))
            analyser = own.keeping_stopwords if is_phrase else own
        column, either = (*leaf.path, analyser), leaf.wanted == "any"
        spellings = analyser.query_forms(leaf.text, is_phrase)
        tests = tuple(Contains(column, forms, either) for forms in spellings)
        return tests[0] if len(tests) == 1 else Or(tests)

    return rewritten(node, on_column)
