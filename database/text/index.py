"""Keyword search by BM25, over indexes that are built from stored metadata as they are needed."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...index.kernels import Rows
from ...index.query import TieKey
from ...index.results import Selection
from ...index.sparse import bm25
from ...index.sparse.bm25 import FieldStatistics
from ...index.sparse.postings import best_rows
from ...index.sparse.words import WordIndex
from ..arrays.text_list import TextList
from .field import FieldIndex, TextField, are_few
from .saving import dump_fields, restore_fields

__all__ = ["TextField", "TextIndexes", "TextStatistics"]

KEPT_FIELDS = 32  # the least recently used beyond these are dropped; applications search a few
NO_POINTS = FieldStatistics(0, 0, {})


@dataclass(frozen=True)
class TextStatistics:
    """What BM25 needs to know of the live points, for one query."""

    fields: dict[TextField, FieldStatistics]

    @classmethod
    def total(cls, shares: Sequence["TextStatistics"]) -> "TextStatistics":
        """Those of a whole collection, from those of its shards."""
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
        self._indexes: OrderedDict[TextField, FieldIndex] = OrderedDict()  # those that have words
        self._begun: OrderedDict[TextField, FieldIndex] = OrderedDict()  # those that have none yet
        self._lock = threading.Lock()  # held to change those two

    @property
    def fields(self) -> list[TextField]:
        """Those that have an index, the least recently used first."""
        return [index.field for index in self._in_use()]

    @property
    def coverage(self) -> list[int]:
        """How many rows each index has read."""
        return [index.rows for index in self._in_use()]

    @property
    def nbytes(self) -> int:
        """The memory that the indexes take."""
        return sum(index.words.nbytes for index in self._in_use())

    def is_ready(self, fields: Iterable[TextField], size: int) -> bool:
        """Whether searching these fields would do next to no indexing."""
        read = (index.rows if (index := self._indexes.get(field)) else 0 for field in fields)
        return all(rows >= size or are_few(self._metadata, rows, size) for rows in read)

    def statistics(
        self, queries: Mapping[TextField, str], size: int, alive: Selection
    ) -> TextStatistics:
        """This share's part of what `search` needs to score as a whole collection would."""
        found = {}
        for field, text in queries.items():
            index = self._covering(field, size)
            words = list(_repeats(field, text))
            terms = index.words.vocabulary.find(words)
            found[field] = _statistics(index, words, terms, size, alive)
        return TextStatistics(found)

    def search(
        self,
        queries: Mapping[TextField, str],
        statistics: TextStatistics | None,
        size: int,
        alive: Selection,
        allowed: Selection,
        k: int,
        tie_key: TieKey | None,
        parameters: bm25.Parameters = bm25.LUCENE,
    ) -> tuple[list[int], list[float]]:
        """The best k of the `allowed` rows that have any term, and their scores over all fields.

        Without `statistics`, those of this share are used. Equal scores go by `tie_key`.
        """
        clauses = []
        for field, text in queries.items():
            index, repeats = self._covering(field, size), _repeats(field, text)
            words = list(repeats)
            terms = index.words.vocabulary.find(words)
            if statistics is None:
                known = _statistics(index, words, terms, size, alive)
            else:
                known = statistics.fields.get(field, NO_POINTS)
            clauses.append(bm25.clause(index.words.postings, terms, repeats, known, parameters))
        return best_rows(clauses, size, allowed, k, tie_key)

    def catch_up(self, size: int) -> None:
        """Extends every index that is in use to `size` rows."""
        for index in self._in_use():
            index.covering(size)

    def inherit(self, other: "TextIndexes", kept: Rows) -> None:
        """Takes over the indexes of `other`, whose ascending rows `kept` are the rows of this one.

        A later call, with more rows after the same ones, does only what is new.
        """
        rows = np.ascontiguousarray(kept, np.int64)
        for theirs in other._in_use():
            index = self._index(theirs.field)
            index.inherit(theirs.words, rows)
            self._settle(index, finished=True)

    def retain(self, keep: Callable[[TextField], bool]) -> None:
        """Drops the index of every field that `keep` refuses."""
        with self._lock:
            fields = [*self._indexes, *self._begun]
        unwanted = [field for field in fields if not keep(field)]
        with self._lock:
            for field in unwanted:
                self._indexes.pop(field, None)
                self._begun.pop(field, None)

    def dump(self, size: int) -> tuple[dict[str, NDArray[Any]], Any]:
        """Arrays and JSON for `restore`, with what has been indexed of the first `size` rows."""
        return dump_fields({index.field: index.words for index in self._in_use()}, size)

    def restore(self, arrays: Mapping[str, NDArray[Any]], facts: Any) -> None:
        """Takes copies of the indexes that `dump` gave. The metadata must hold their rows by now.

        Raises ValueError, and changes nothing, if they are damaged or were analysed by other rules.
        """
        for field, words in restore_fields(arrays, facts, len(self._metadata)).items():
            if words.vocabulary.size:
                with self._lock:
                    _put(self._indexes, FieldIndex(field, self._metadata, words))

    def _in_use(self) -> list[FieldIndex]:
        with self._lock:
            return list(self._indexes.values())

    def _index(self, field: TextField) -> FieldIndex:
        with self._lock:
            if index := self._indexes.get(field):
                self._indexes.move_to_end(field)
                return index
            index = self._begun.get(field) or FieldIndex(field, self._metadata, WordIndex())
            _put(self._begun, index)
            return index

    def _covering(self, field: TextField, size: int) -> FieldIndex:
        index = self._index(field)
        if index.rows < size or not size:
            try:
                index.covering(size)
            finally:
                self._settle(index, finished=index.rows >= size)
        return index

    def _settle(self, index: FieldIndex, finished: bool) -> None:
        """Keeps a new index once it has a word, so that unknown fields push out no known one."""
        has_words = index.words.vocabulary.size > 0
        with self._lock:
            if (has_words or finished) and self._begun.get(index.field) is index:
                del self._begun[index.field]
                if has_words:
                    _put(self._indexes, index)


def _put(indexes: OrderedDict[TextField, FieldIndex], index: FieldIndex) -> None:
    indexes[index.field] = index
    while len(indexes) > KEPT_FIELDS:
        indexes.popitem(last=False)


def _repeats(field: TextField, text: str) -> dict[str, int]:
    """How often the query has each of its terms."""
    repeats: dict[str, int] = {}
    for word in field.analyser.query_terms(text):
        repeats[word] = repeats.get(word, 0) + 1
    return repeats


def _statistics(
    index: FieldIndex, words: list[str], terms: list[int], size: int, alive: Selection
) -> FieldStatistics:
    frequencies = index.words.postings.frequencies(terms, size, alive)
    return FieldStatistics(*index.totals(size, alive), dict(zip(words, frequencies, strict=True)))
