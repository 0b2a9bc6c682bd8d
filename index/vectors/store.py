"""Each row in its three forms: the vector as it was given, its code and its sketch.

The code of a float32 row is an int8 copy and a scale. A narrower row is ranked on its own values,
so its code is the scale alone.

The arrays have room past `rows`, and appending writes only there. So an older store that shares
them never sees a change, as long as only the newest is appended to.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..kernels import Encoder, Rows, Stored, Uints, Vectors, Words
from ..memory import LINE, extended, read_ahead, stretches, with_room, zeros
from ..threads import each, spans

CODE_SCALE_BYTES = 12  # as in native/quantize/int8_code.hpp
CHUNK = 4096  # rows a kernel call: some 10 ms, so progress is smooth and threads share evenly

Progress = Callable[[float], None]  # is told the share of the work that is done


def code_bytes(dim: int, dtype: DTypeLike) -> int:
    return CODE_SCALE_BYTES + (dim if np.dtype(dtype) == np.float32 else 0)


def row_bytes(dim: int, dtype: DTypeLike) -> int:
    """What a row takes in all its forms. A sketch is one line."""
    return dim * np.dtype(dtype).itemsize + code_bytes(dim, dtype) + LINE


@dataclass(frozen=True)
class VectorStore:
    """The vectors of one view, with the two smaller copies that a query reads first."""

    rows: int  # how many are encoded
    vectors: Stored
    codes: NDArray[np.int8]
    sketches: Words
    outliers: Uints  # rows too far out to encode
    zero_rows: Uints  # under cosine, rows with no direction; the kernels must not be given them

    @classmethod
    def unencoded(cls, vectors: Stored) -> "VectorStore":
        """A store that takes over `vectors`, of which none counts as a row until `encoded`."""
        return cls(
            rows=0,
            vectors=vectors,
            codes=zeros((0, code_bytes(vectors.shape[1], vectors.dtype)), np.int8),
            sketches=zeros((0, LINE // 8), np.uint64),
            outliers=np.zeros(0, np.uint32),
            zero_rows=np.zeros(0, np.uint32),
        )

    def with_vectors(self, vectors: Stored) -> "VectorStore":
        """With `vectors` stored after the last row, not yet encoded."""
        return replace(self, vectors=extended(self.vectors, self.rows, vectors))

    def vectors_of(self, rows: Rows) -> Stored:
        """Some ascending rows' vectors, in an array of their own, which may share files."""
        if len(rows) == self.rows:
            return with_room(self.vectors[: self.rows], self.rows, self.rows + 1)
        vectors = self.vectors[:0]
        for run in stretches(0, len(rows), self.vectors.itemsize * self.vectors.shape[1]):
            vectors = with_room(vectors, run.start, run.stop)
            for span in spans(run.start, run.stop, CHUNK):
                read_ahead(self.vectors, int(rows[span.start]), int(rows[span.stop - 1]) + 1)
                self.vectors.take(rows[span], 0, vectors[span], mode="clip")
        return vectors

    def encoded(
        self,
        stop: int,
        encoder: Encoder,
        buckets: Uints,
        threads: int,
        progress: Progress | None = None,
        cosine: bool = False,
    ) -> "VectorStore":
        """With codes and sketches for the stored rows up to `stop`.

        The same pass hashes those rows, and writes their buckets to `buckets`, table after table.
        """
        start, count, codes, sketches = self.rows, stop - self.rows, self.codes, self.sketches
        found: list[int] = []

        def encode(span: slice) -> list[int]:
            own = buckets[span.start - start :]
            read_ahead(self.vectors, span.start, span.stop)
            outliers = encoder.encode(self.vectors[span], sketches[span], codes[span], own, count)
            if progress:
                progress(span.stop / stop)
            return [span.start + row for row in outliers]

        for run in stretches(start, stop, max(codes.shape[1], LINE)):
            codes = with_room(codes, run.start, run.stop)
            sketches = with_room(sketches, run.start, run.stop)
            found += chain(*each(encode, spans(run.start, run.stop, CHUNK), threads))
        outliers, zero_rows = self.outliers, self.zero_rows
        if found:  # the encoder takes a vector that it cannot normalise for an outlier
            rows = np.array(found, np.uint32)
            is_zero = np.array([cosine and not self.vectors[row].any() for row in found])
            outliers = np.append(outliers, rows[~is_zero])
            zero_rows = np.append(zero_rows, rows[is_zero])
        return VectorStore(stop, self.vectors, codes, sketches, outliers, zero_rows)

    def norms(self, stop: int) -> Vectors:
        """The lengths of the residuals, which sit in the last word of each sketch."""
        return self.sketches[:stop].view(np.float32)[:, -2]

    @property
    def nbytes(self) -> int:
        """The memory that the rows take, without the room after them."""
        return sum(array[: self.rows].nbytes for array in (self.vectors, self.codes, self.sketches))
