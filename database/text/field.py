"""The index of one field's text, which reads the rows of a collection as it needs them."""

import threading
import time
from typing import NamedTuple

import numpy as np

from ...index.kernels import Rows
from ...index.sparse.words import WordIndex
from ..arrays.effort import before_waiting, touch
from ..arrays.row_sets import NO_ROWS
from ..arrays.text_list import TextList
from ..filters.paths import Path
from ..filters.values import by_type, values_at
from ..json_values import members_of
from ..runtime.deadlines import checkpoint
from .analysis import Analyser, RememberedLines

BLOCK_ROWS, BLOCK_BYTES = 4096, 1 << 18  # parsed in one call: about a millisecond under the GIL
FEW_ROWS, FEW_BYTES = 64, 1 << 12  # indexed in about the time of a search
STEP_SECONDS = 0.008  # of reading blocks, which then make one segment and so spare merges
ANALYSED_AGAIN = 256  # rows; up to this many cost less than reading the segment that holds them


class TextField(NamedTuple):
    """A point's text is every string that `path` reaches, the items of a list included."""

    path: Path
    analyser: Analyser


class TextIndex:
    """The words of one field in a list of JSON objects that only grows. Threads may share it."""

    def __init__(self, field: TextField, metadata: TextList, words: WordIndex) -> None:
        self.field = field
        self.words = words  # replaced whole, so a reader takes it without the lock
        self.held = 0  # about how many rows have a word
        self.has_lists = False  # whether any row may have several strings
        self._metadata = metadata
        self._lock = threading.Lock()  # held for one step

    @property
    def covered(self) -> int:
        return self.words.postings.rows

    def covering(self, size: int) -> WordIndex:
        remembered = None
        while (start := self.covered) < size:
            checkpoint()
            touch(size - start, 2000)
            if self._lock.locked():
                before_waiting()
            with self._lock:
                if self.covered == start:
                    until, lines = (
                        time.monotonic() + STEP_SECONDS,
                        self._lines(start, size, remembered),
                    )
                    if remembered is None:  # which would not repay a single block
                        remembered = RememberedLines(self.field.analyser)
                    while start + len(lines) < size and time.monotonic() < until:
                        lines += self._lines(start + len(lines), size, remembered)
                    self.words = self.words.appended(lines)
                    self.held += sum(map(bool, lines))
        return self.words

    def inherit(self, other: "TextIndex", kept: Rows) -> None:
        """Takes over what `other` has read of its rows `kept`, which are the rows of this one."""
        theirs = other.words
        known = int(np.searchsorted(kept, theirs.postings.rows))
        with self._lock:
            if known - self.covered > ANALYSED_AGAIN:
                self.held, self.has_lists = other.held, self.has_lists or other.has_lists
                for words in self.words.copying(theirs, kept[self.covered : known]):
                    self.words = words
        self.covering(min(known, len(self._metadata)))

    def _lines(self, start: int, size: int, remembered: RememberedLines | None) -> list[bytes]:
        """The terms of each of the next few rows, between spaces."""
        if start >= len(self._metadata):
            raise ValueError(f"there are not {size:,} rows")
        path, analyser = self.field
        block, stop = self._metadata.json_run(start, min(start + BLOCK_ROWS, size), BLOCK_BYTES)
        touch(1, 50 * len(block))
        documents = members_of(block, frozenset([str(path[0])]))
        rows, strings = by_type(*values_at(documents, 0, path)).get(str, (NO_ROWS, []))
        if not strings:
            return [b""] * (stop - start)
        if np.array_equal(rows, np.arange(stop - start)):
            return analyser.term_lines([*strings], remembered)
        texts: list[list[str]] = [[] for _ in range(start, stop)]
        for row, text in zip(rows.tolist(), strings, strict=True):
            texts[row].append(text)
        self.has_lists |= max(map(len, texts)) > 1
        return analyser.term_lines([" ".join(parts) for parts in texts], remembered)


def are_few(metadata: TextList, start: int, stop: int) -> bool:
    """Whether indexing these rows takes next to no time."""
    return stop - start <= FEW_ROWS and metadata.size_of(range(start, stop)) <= FEW_BYTES
