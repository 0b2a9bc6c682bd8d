"""A list of texts that only grows, kept in two arrays so that it can be in files."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from mmap import PAGESIZE
from typing import Any, Self, overload

import numpy as np
from numpy.typing import NDArray

from ...index.kernels import native
from ...index.memory import extended, read_ahead
from .saved import Damaged, Saved

CHECK_BITS = 24  # of a text's checksum, below the offset of its end; that leaves room for 1 TiB
BLOCK_ROWS, BLOCK_BYTES = 1024, 1 << 18  # handled in one call: about a millisecond under the GIL


class TextList(Sequence[bytes]):
    """One thread at a time appends, and any number read without a lock."""

    def __init__(self, texts: Sequence[bytes] = ()) -> None:
        self.longest = 0
        self._hold(np.zeros(1, np.uint64), np.zeros(0, np.uint8), 0)
        self.extend(texts)

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        """Takes over the arrays that `saved` gave."""
        texts, ends = cls(), saved["ends"]
        if int(ends[-1]) >> CHECK_BITS != len(saved["text"]):
            raise Damaged("a list of texts is cut short")
        texts.longest = saved["longest"]
        texts._hold(ends, saved["text"], len(ends) - 1)
        return texts

    def saved(self, count: int) -> Saved:
        """The first `count`, in arrays that share its memory."""
        ends = self._ends[: count + 1]
        text = self._text[: int(ends[-1]) >> CHECK_BITS]
        return {"ends": ends, "text": text, "longest": self.longest}

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, row: int) -> bytes: ...

    @overload
    def __getitem__(self, row: slice) -> list[bytes]: ...

    def __getitem__(self, row: int | slice) -> bytes | list[bytes]:
        if isinstance(row, slice):
            rows = range(*row.indices(self._count))
            if rows and rows.step == 1:
                self._read_ahead(rows.start, rows.stop)
            return self.take(rows)
        if not 0 <= row < self._count:
            raise IndexError(row)
        return self.take((row,))[0]

    @property
    def nbytes(self) -> int:
        return 8 * self._count + (self._end_view[self._count] >> CHECK_BITS)

    def extend(self, texts: Sequence[bytes]) -> None:
        for start in range(0, len(texts), BLOCK_ROWS):
            some, count = texts[start : start + BLOCK_ROWS], self._count
            used = int(self._ends[count]) >> CHECK_BITS
            joined, ends = b"".join(some), np.empty(len(some), np.uint64)
            if (used + len(joined)) >> (64 - CHECK_BITS):
                raise MemoryError(
                    "a collection, or a shard of one, holds at most 1 TiB of metadata"
                )
            self.longest = max(self.longest, native.mark_ends(some, used, ends))
            text = extended(self._text, used, np.frombuffer(joined, np.uint8))
            self._hold(extended(self._ends, count + 1, ends), text, count + len(some))

    def take(self, rows: Sequence[int]) -> list[bytes]:
        """Raises Damaged if a text fails its checksum, as every way of reading one does."""
        return self.kernel.take(rows)

    def decoded(self, rows: Sequence[int]) -> list[str]:
        """As `take`, read as UTF-8."""
        return self.kernel.decoded(rows)

    def json_array(self, rows: NDArray[np.int64]) -> bytes:
        """As `take`, joined into one JSON array. Each text must be JSON."""
        return self.kernel.json_array(rows)

    def least(self, rows: NDArray[np.int64], count: int) -> list[int]:
        """The places in `rows` of the `count` least texts, in the order of their bytes."""
        return self.kernel.least(rows, count)

    def containing(self, rows: NDArray[np.int64], part: bytes) -> NDArray[np.bool_]:
        """Which of those texts hold `part`."""
        self.kernel.containing(rows, part, found := np.empty(len(rows), np.bool_))
        return found

    def total(self, rows: NDArray[np.int64]) -> int:
        return int(((self._ends[rows + 1] >> CHECK_BITS) - (self._ends[rows] >> CHECK_BITS)).sum())

    def size_of(self, rows: Sequence[int]) -> int:
        """Their size in bytes, without reading them."""
        ends = self._end_view
        return sum([(ends[row + 1] >> CHECK_BITS) - (ends[row] >> CHECK_BITS) for row in rows])

    def size_before(self, row: int) -> int:
        """As `size_of`, for all the rows before that one."""
        return self._end_view[row] >> CHECK_BITS

    def json_run(self, start: int, stop: int, most_bytes: int) -> tuple[bytes, int]:
        """As `json_array`, for at least one row from `start` on; and the row at which it stops."""
        ends, stop = self._end_view, min(stop, self._count)
        far = (ends[start] >> CHECK_BITS) + most_bytes + 1 << CHECK_BITS
        stop = min(stop, max(start + 1, bisect_left(ends, far, start, stop + 1) - 1))
        self._read_ahead(start, stop)
        return self.json_array(np.arange(start, stop)), stop

    def blocks(self, rows: NDArray[np.int64]) -> Iterator[list[bytes]]:
        """The texts of some ascending rows, a few at a time."""
        step = max(1, min(BLOCK_ROWS, 16 * BLOCK_BYTES // max(1, self.longest)))
        for start in range(0, len(rows), step):
            some = rows[start : start + step].tolist()
            if some[-1] - some[0] < 8 * len(some):
                self._read_ahead(some[0], some[-1] + 1)
            yield self.take(some)

    def _read_ahead(self, start: int, stop: int) -> None:
        first, end = self._end_view[start] >> CHECK_BITS, self._end_view[stop] >> CHECK_BITS
        if end - first > PAGESIZE:
            read_ahead(self._text, first, end)

    def _hold(self, ends: NDArray[Any], text: NDArray[Any], count: int) -> None:
        self._ends, self._end_view, self._text = ends, ends.data, text
        self.kernel = native.Texts(ends, text, Damaged)
        self._count = count  # last, so that a reader never looks past the arrays that it sees
