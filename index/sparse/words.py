"""An index of the words of one text for each row: a vocabulary, and posting lists of counts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels import Rows
from ..results import Selection
from .kernels import Vocabulary, native
from .postings import Postings

FORMAT = 1  # raise it when `to_arrays` gives other arrays
SEGMENT_ARRAYS = {  # in the order of PostingSegment.arrays, with the types that each may have
    "terms": (np.uint32,),
    "starts": (np.uint32,),
    "slots": (np.uint16,),
    "counts": (np.uint8, np.float32),
}


@dataclass(frozen=True, eq=False, slots=True)
class WordIndex:
    """Its rows never change. Those made from it share its vocabulary, which only grows."""

    vocabulary: Vocabulary = field(default_factory=lambda: native.Vocabulary())
    postings: Postings = field(default_factory=lambda: Postings(is_text=True))

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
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

    def totals(self, rows: int, alive: Selection) -> tuple[int, int]:
        """How many of the `alive` among the first `rows` have a word, and their total length."""
        return native.text_totals(self.postings.segments, alive.bits, rows, alive.count)

    def to_arrays(self, rows: int) -> dict[str, NDArray[Any]]:
        """The named arrays that `from_arrays` takes, for no more than the first `rows` rows."""
        segments = self.postings.truncated(rows).segments
        arrays = {"header": np.array([FORMAT, *(segment.stop for segment in segments)], np.int64)}
        words = 0  # they were numbered as they came, so those of later rows are left out
        for number, segment in enumerate(segments):
            parts: Sequence[NDArray[Any]] = segment.arrays()
            arrays |= {f"{n}_{number}": a for n, a in zip(SEGMENT_ARRAYS, parts, strict=True)}
            words = max(words, int(parts[0][-1]) + 1 if segment.size else 0)
        spelt = self.vocabulary.spell(np.arange(words, dtype=np.uint32))
        return arrays | {"words": np.frombuffer(spelt, np.uint8)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "WordIndex":
        """A copy of the index that gave these arrays. Raises ValueError if they are damaged."""

        def array(name: str, *types: type) -> NDArray[Any]:
            if name not in arrays or arrays[name].dtype not in types or arrays[name].ndim != 1:
                raise ValueError(f"{name} is missing, or has the wrong shape or type")
            return np.require(arrays[name], requirements=["C", "A"])

        header = array("header", np.int64).tolist()
        if header[:1] != [FORMAT] or min(header) < 0:
            raise ValueError("the format is not that of this build")
        vocabulary = native.Vocabulary()
        _, numbers, _ = vocabulary.number([array("words", np.uint8).tobytes()])
        if len(numbers) != vocabulary.size:
            raise ValueError("a word is listed twice")
        segments, first = [], 0
        for number, stop in enumerate(header[1:]):
            terms, starts, slots, counts = (
                array(f"{name}_{number}", *types) for name, types in SEGMENT_ARRAYS.items()
            )
            if len(terms) and terms.max() >= len(numbers):
                raise ValueError("a term has no word")
            values = counts.astype(np.float32)
            segments.append(
                native.restore_postings(first, stop, True, terms, starts, slots, values)
            )
            first = stop
        return cls(vocabulary, Postings(True, tuple(segments)))
