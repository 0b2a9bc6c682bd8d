"""Keyword search by BM25, over indexes that are built from stored metadata as they are needed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...index.kernels import Rows
from ...index.results import Selection
from ...index.sparse import bm25
from ...index.sparse.bm25 import FieldStatistics
from ...index.sparse.postings import First, best_rows
from ...index.sparse.words import WordIndex
from ..arrays.kept import Kept
from ..arrays.text_list import TextList
from .analysis import Analyser
from .field import TextField, TextIndex, are_few
from .saving import dump_fields, restore_fields
from .spelling import Corrections, Near, near_words

__all__ = ["TextField", "TextIndexes", "TextQuery", "TextStatistics"]

KEPT_FIELDS = 32  # that every point has; applications search a few
NO_POINTS = FieldStatistics(0, 0, {})


class TextQuery(NamedTuple):
    """What one field is searched for."""

    text: str
    corrections: Corrections = ()

    def weights(self, analyser: Analyser) -> dict[str, float]:
        """Of each term. One that is repeated counts each time."""
        weights: dict[str, float] = {}
        for term in analyser.query_terms(self.text):
            weights[term] = weights.get(term, 0) + 1
        for corrected in self.corrections:
            weights |= corrected
        return weights

    def blended(self, statistics: FieldStatistics) -> FieldStatistics:
        """No correction counts as rarer than an earlier one, or a misspelling could rank first."""
        if not self.corrections:
            return statistics
        counted, frequencies = statistics.frequencies, {**statistics.frequencies}
        for terms in self.corrections:
            frequencies.update(
                zip(terms, accumulate([counted[term] for term in terms], max), strict=True)
            )
        return statistics._replace(frequencies=frequencies)


@dataclass(frozen=True)
class TextStatistics:
    """What BM25 needs to know of the live points, for one query."""

    fields: dict[TextField, FieldStatistics]

    @classmethod
    def total(cls, shares: Sequence["TextStatistics"]) -> "TextStatistics":
        parts: dict[TextField, list[FieldStatistics]] = {}
        for share in shares:
            for field, statistics in share.fields.items():
                parts.setdefault(field, []).append(statistics)
        return cls({field: FieldStatistics.total(found) for field, found in parts.items()})


class TextIndexes:
    """Searches the text in a list of JSON objects that only grows. Safe to share among threads.

    A version of the list is its `size`, and which of those rows are `alive`.
    """

    def __init__(self, metadata: TextList) -> None:
        self._metadata = metadata
        self._indexes = Kept[TextField, TextIndex](KEPT_FIELDS)

    @property
    def fields(self) -> list[TextField]:
        return [index.field for index in self._in_use()]

    @property
    def coverage(self) -> list[int]:
        return [index.covered for index in self._in_use()]

    @property
    def nbytes(self) -> int:
        return sum(index.words.nbytes for index in self._in_use())

    def is_ready(self, fields: Iterable[TextField], size: int) -> bool:
        """Whether searching these fields would do next to no indexing."""
        read = (index.covered if (index := self._indexes.peek(field)) else 0 for field in fields)
        return all(rows >= size or are_few(self._metadata, rows, size) for rows in read)

    def near_words(self, field: TextField, text: str, size: int, alive: Selection) -> Near:
        def index_by(analyser: Analyser) -> WordIndex:
            return self.covering(TextField(field.path, analyser), size).words

        return near_words(field.analyser, text, index_by, size, alive)

    def statistics(
        self, queries: Mapping[TextField, TextQuery], size: int, alive: Selection
    ) -> TextStatistics:
        """This share's part of what `search` needs to score as a whole collection would."""
        found = {}
        for field, query in queries.items():
            index = self.covering(field, size)
            words = list(query.weights(field.analyser))
            terms = index.words.vocabulary.find(words)
            found[field] = _statistics(index, words, terms, size, alive)
        return TextStatistics(found)

    def search(
        self,
        queries: Mapping[TextField, TextQuery],
        statistics: TextStatistics | None,
        size: int,
        alive: Selection,
        allowed: Selection,
        k: int,
        first: First | None,
        parameters: bm25.Parameters = bm25.LUCENE,
    ) -> tuple[list[int], list[float]]:
        """The best k of the `allowed` rows that have any term, and their scores over all fields.

        Without `statistics`, those of this share are used. Equal scores go by `first`.
        """
        clauses, most = [], 0.0
        for field, query in queries.items():
            index, weights = self.covering(field, size), query.weights(field.analyser)
            words = list(weights)
            terms = index.words.vocabulary.find(words)
            if statistics is None:
                known = _statistics(index, words, terms, size, alive)
            else:
                known = statistics.fields.get(field, NO_POINTS)
            known = query.blended(known)
            clauses.append(bm25.clause(index.words.postings, terms, weights, known, parameters))
            if parameters.relative:  # the weights of the corrections come last
                most += sum(clauses[-1][2][: len(words) - sum(map(len, query.corrections))])
        rows, scores = best_rows(clauses, size, allowed, k, first)
        return rows, [score / most for score in scores] if most else scores

    def catch_up(self, size: int) -> None:
        for index in self._in_use():
            index.covering(size)

    def inherit(self, other: "TextIndexes", kept: Rows) -> None:
        """Takes over the indexes of `other`, whose ascending rows `kept` are the rows of this one.

        A later call, with more rows after the same ones, does only what is new.
        """
        rows = np.ascontiguousarray(kept, np.int64)
        for field, theirs, idle in other._indexes.items():
            self._add(field, idle).inherit(theirs, rows)

    def retain(self, keep: Callable[[TextField], bool]) -> None:
        self._indexes.drop([field for field in self.fields if not keep(field)])

    def dump(self, size: int) -> tuple[dict[str, NDArray[Any]], Any]:
        """Arrays and JSON for `restore`, with what has been indexed of the first `size` rows."""
        return dump_fields([(index, idle) for _, index, idle in self._indexes.items()], size)

    def restore(self, arrays: Mapping[str, NDArray[Any]], facts: Any) -> None:
        """Takes copies of the indexes that `dump` gave. The metadata must hold their rows by now.

        Raises ValueError, and changes nothing, if they are damaged or were analysed by other rules.
        """
        for index, idle in restore_fields(arrays, facts, self._metadata):
            self._indexes.add(index.field, index, idle)

    def covering(self, field: TextField, size: int) -> TextIndex:
        index = (known := self._indexes.use(field)) or self._add(field)
        try:
            index.covering(size)
        finally:
            if not known:
                self._indexes.trim(spared=[field])
        return index

    def _in_use(self) -> list[TextIndex]:
        return [index for _, index, _ in self._indexes.items()]

    def _add(self, field: TextField, idle: int = 0) -> TextIndex:
        return self._indexes.add(field, TextIndex(field, self._metadata, WordIndex()), idle)


def _statistics(
    index: TextIndex, words: list[str], terms: list[int], size: int, alive: Selection
) -> FieldStatistics:
    frequencies = index.words.postings.frequencies(terms, size, alive)
    totals = index.words.totals(size, alive)
    return FieldStatistics(*totals, dict(zip(words, frequencies, strict=True)))
