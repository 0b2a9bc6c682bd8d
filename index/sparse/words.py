"""An index of the words of one text for each row: a vocabulary, and posting lists of counts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels import Rows
from ..results import Selection
from .kernels import Vocabulary, native
from .postings import Postings

FORMAT = 2  # raise it when `to_arrays` gives other arrays


@dataclass(frozen=True, eq=False, slots=True)
class WordIndex:
    """Its rows never change. Those made from it share its vocabulary, which only grows."""

    vocabulary: Vocabulary = field(default_factory=lambda: native.Vocabulary())
    postings: Postings = field(default_factory=lambda: Postings(is_text=True))

    @property
    def nbytes(self) -> int:
        return self.vocabulary.nbytes + self.postings.nbytes

    def appended(self, lines: list[bytes]) -> "WordIndex":
        """With one more row for each line, whose words are what stands between its spaces."""
        return WordIndex(self.vocabulary, self.postings.appended(self.vocabulary.number(lines)))

    def copying(self, other: "WordIndex", rows: Rows) -> Iterator["WordIndex"]:
        """Appends some ascending rows of `other` in steps, and gives the index after each.

        Only the words of those rows join the vocabulary.
        """
        postings = self.postings
        for offsets, terms, counts in other.postings.vectors(rows):
            is_used = np.zeros(other.vocabulary.size, np.bool_)
            is_used[terms] = True
            used = np.flatnonzero(is_used).astype(np.uint32)
            renumbered = np.empty(len(is_used), np.uint32)
            _, renumbered[used], _ = self.vocabulary.number([other.vocabulary.spell(used)])
            postings = postings.appended((offsets, renumbered[terms], counts))
            yield WordIndex(self.vocabulary, postings)

    def count(self, word: str) -> int:
        """How many of all its rows have the word, live or not. It reads no posting."""
        return self.postings.size_of(self.vocabulary.find([word]))

    def holders(self, word: str, size: int) -> Selection:
        """Which of the first `size` rows have the word, live or not: a list if they are few."""
        held, count = native.holders(self.postings.segments, self.vocabulary.find([word])[0], size)
        return Selection.of_rows(held, size) if held.dtype == np.int64 else Selection(held, count)

    def have(self, word: str, rows: Rows) -> NDArray[np.bool_]:
        marks, (term,) = np.zeros(len(rows), np.bool_), self.vocabulary.find([word])
        native.mark_holders(self.postings.segments, term, rows, marks)
        return marks

    def totals(self, rows: int, alive: Selection) -> tuple[int, int]:
        """How many of the `alive` among the first `rows` have a word, and their total length."""
        return self.postings.counts.totals(self.postings.segments, alive.held, rows)

    def to_arrays(self, rows: int) -> dict[str, NDArray[Any]]:
        """The named arrays that `from_arrays` takes, for no more than the first `rows` rows."""
        postings = self.postings.truncated(rows)
        # Words were numbered as they came, so those of later rows are left out.
        words = max(
            (int(each.arrays()[0][-1]) + 1 for each in postings.segments if each.size), default=0
        )
        spelt = np.frombuffer(self.vocabulary.spell(np.arange(words, dtype=np.uint32)), np.uint8)
        header = np.array([FORMAT, postings.rows], np.int64)
        return {"header": header, "words": spelt, **postings.to_arrays()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "WordIndex":
        """Takes over the posting lists. Raises ValueError if the arrays do not fit together."""
        if "words" not in arrays or arrays.get("header", np.zeros(0)).tolist()[:-1] != [FORMAT]:
            raise ValueError("the format is not that of this build")
        vocabulary, postings = (
            native.Vocabulary(),
            Postings.from_arrays(True, arrays, int(arrays["header"][1])),
        )
        _, numbers, _ = vocabulary.number([arrays["words"].tobytes()])
        if len(numbers) != vocabulary.size:
            raise ValueError("a word is listed twice")
        if any(each.size and each.arrays()[0][-1] >= len(numbers) for each in postings.segments):
            raise ValueError("a term has no word")
        return cls(vocabulary, postings)
