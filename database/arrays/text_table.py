"""A list of texts that also finds the rows that hold a text: ids, and a field's strings.

Older rows are found in a few sorted arrays, which can be in files. A dict for them would take ten
times the memory, all of it private, and would have to be filled at every start.
"""

from array import array
from collections.abc import Sequence
from itertools import count, repeat
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from ...index.memory import zeros
from .saved import Saved
from .text_list import BLOCK_ROWS, TextList

NO_ROW = -1
RECENT_ROWS = 8192  # that are found by a dict; a start hashes these again, in a few milliseconds
MERGE_RATIO = 4  # each array is this many times the next, so a look-up searches few
ROW_MASK = 0xFFFF_FFFF

Keys = NDArray[np.uint64]  # ascending: the high half of a text's hash, and then its row


class _Index(NamedTuple):
    tables: tuple[Keys, ...]  # oldest first
    sealed: int  # how many rows they hold
    newest: dict[bytes, int]  # a text's last row after those
    earlier: "array[int]"  # for each such row, the one among them that had its text before


class TextTable:
    """One thread at a time appends, and any number read without a lock."""

    def __init__(self) -> None:
        self.texts = TextList()
        self._index = _Index((), 0, {}, array("i"))

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        """Takes over the arrays that `saved` gave."""
        table, sealed = cls(), sum(map(len, saved["tables"]))
        table.texts = TextList.restored(saved)
        table._index = _Index(tuple(saved["tables"]), sealed, {}, array("i"))
        table._enter(table.texts[sealed:], sealed)
        return table

    def saved(self) -> Saved:
        """No text may be appended meanwhile."""
        return self.texts.saved(len(self)) | {"tables": list(self._index.tables)}

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, row: int) -> str:
        return self.texts.kernel.decoded((row,))[0]

    @property
    def nbytes(self) -> int:
        return self.texts.nbytes + 8 * self._index.sealed

    def take(self, rows: Sequence[int]) -> list[str]:
        return self.texts.decoded(rows)

    def run(self, start: int, stop: int) -> list[str]:
        return [*map(bytes.decode, self.texts[start:stop])]

    def extend(self, texts: Sequence[str]) -> None:
        for start in range(0, len(texts), BLOCK_ROWS):
            some, first = [*map(str.encode, texts[start : start + BLOCK_ROWS])], len(self)
            self.texts.extend(some)
            self._enter(some, first)
            if len(self._index.earlier) >= RECENT_ROWS:
                self._seal()

    def last_rows(self, texts: Sequence[str], size: int) -> list[int]:
        """Each text's last row among the first `size`, or NO_ROW."""
        tables, sealed, newest, earlier = self._index
        found: list[int] = []
        for start in range(0, len(texts), BLOCK_ROWS):
            block = texts[start : start + BLOCK_ROWS]
            some = [text.encode("utf-8", "surrogatepass") for text in block]
            rows = [*map(newest.get, some, repeat(NO_ROW))]
            if max(rows) >= size:
                for place in range(len(rows)):
                    while rows[place] >= size:
                        rows[place] = earlier[rows[place] - sealed]
            if tables:
                hashes = [*map(xxh3_64_intdigest, some)]
                rows = self.texts.kernel.last_rows(tables, some, hashes, rows, size)
            found += rows
        return found

    def _enter(self, texts: list[bytes], first: int) -> None:
        _, _, newest, earlier = self._index
        if len(set(texts)) == len(texts):
            earlier.extend(map(newest.get, texts, repeat(NO_ROW)))
            newest.update(zip(texts, count(first), strict=False))
            return
        for row, text in enumerate(texts, first):
            earlier.append(newest.get(text, NO_ROW))
            newest[text] = row

    def _seal(self) -> None:
        older, sealed, stop = list(self._index.tables), self._index.sealed, len(self)
        hashes = np.fromiter(map(xxh3_64_intdigest, self.texts[sealed:stop]), np.uint64)
        parts = [hashes & ~np.uint64(ROW_MASK) | np.arange(sealed, stop, dtype=np.uint64)]
        while older and len(older[-1]) < MERGE_RATIO * sum(map(len, parts)):
            parts.append(older.pop())
        merged = np.concatenate(parts, out=zeros((sum(map(len, parts)),), np.uint64))
        merged.sort()
        self._index = _Index((*older, merged), stop, {}, array("i"))
