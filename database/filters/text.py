"""Conditions on words.

BM25's posting lists give the rows that have a word. Where that is not the whole condition, as for
a phrase, a name or a run of characters, those rows' analysed text is then searched.
"""

from collections.abc import Callable

import numpy as np

from ...index.sparse.words import WordIndex
from ..arrays.effort import touch
from ..arrays.row_sets import Mask, Numbers, RowSet, Tested, firsts, intersection, union
from ..text.analysis import Analyser
from ..text.index import TextField, TextIndexes
from .paths import Path
from .tree import Contains, Filter, Words, rewritten


def analysed(node: Filter, analyser_of: Callable[[Path], Analyser]) -> Filter:
    """The filter with an analyser in each `Words`. Only the collection knows a field's own."""

    def with_analyser(leaf: Filter, outer: Path) -> Filter:
        if not isinstance(leaf, Words) or leaf.analyser:
            return leaf
        own = analyser_of((*outer, *leaf.path))
        analyser = own.keeping_stopwords if leaf.wanted == "phrase" else own
        return Words(leaf.path, leaf.text, leaf.wanted, analyser)

    return rewritten(node, with_analyser)


def with_words(
    node: Words, texts: TextIndexes, size: int, containing: Callable[[Contains], RowSet]
) -> RowSet:
    analyser, either = node.analyser, node.wanted == "any"
    assert analyser
    touch(len(node.text), 500)
    index = texts.covering(TextField(node.path, analyser), size)

    def spelt(forms: frozenset[str]) -> RowSet:
        needed = [analyser.terms_in(form) for form in forms]
        each = [
            intersection([_Holders(index.words, term, size) for term in terms], size)
            for terms, _ in needed
        ]
        found = union(each, size) if either else intersection(each, size)
        # The lists do not say in which of a row's strings a word is.
        in_one_string = either or len(forms) == 1 or not index.has_lists
        if in_one_string and all(is_enough for _, is_enough in needed):
            return found
        search = Contains((*node.path, analyser), forms, either)
        checked = Tested(lambda rows: containing(search).has(rows), size, is_costly=True)
        return intersection([found, checked], size)

    return union([*map(spelt, analyser.query_forms(node.text, node.wanted == "phrase"))], size)


class _Holders(RowSet):
    __slots__ = ("_term", "_words")

    def __init__(self, words: WordIndex, term: str, size: int) -> None:
        touch(1, 5000)
        self._words, self._term, self.size, self.most = words, term, size, words.count(term)

    def has(self, rows: Numbers) -> Mask:
        touch(len(rows), 30)
        if (rows[1:] > rows[:-1]).all():
            return self._words.have(self._term, rows)
        order, found = rows.argsort(), np.empty(len(rows), np.bool_)
        is_new = firsts(ascending := rows.take(order))
        found[order] = self._words.have(self._term, ascending[is_new]).take(is_new.cumsum() - 1)
        return found

    def rows(self) -> Numbers:
        touch(self.most, 2)
        return self._words.holders(self._term, self.size).ascending()

    def mask(self) -> Mask:
        touch(self.size, 0.2)
        return self._words.holders(self._term, self.size).mask(self.size)
