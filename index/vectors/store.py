"""Each row in its three forms: the vector as it was given, its int8 code and its sketch.

The arrays have room past `rows`, and appending writes only there. So an older `Points` that shares
them never sees a change, as long as only the newest is appended to.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..kernels import Uints, Vectors, Words
from ..lsh.layout import Layout
from ..memory import LINE, with_room, zeros
from ..threads import each, spans

CODE_SCALE_BYTES = 12  # as in native/code.hpp
ROWS_PAD = 16  # as in native/tables.hpp
CHUNK = 4096  # rows a kernel call: some 10 ms, so progress is smooth and threads share evenly

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Points:
    rows: int  # how many are encoded
    vectors: Vectors
    codes: NDArray[np.int8]
    sketches: Words
    outliers: Uints  # rows too far out to encode

    @classmethod
    def unencoded(cls, vectors: Vectors, layout: Layout) -> "Points":
        return cls(
            rows=0,
            vectors=vectors,
            codes=zeros((0, layout.space.dim + CODE_SCALE_BYTES), np.int8),
            sketches=zeros((0, LINE // 8), np.uint64),
            outliers=np.zeros(0, np.uint32),
        )

    def holding(self, vectors: Vectors) -> "Points":
        """With `vectors` stored after the last row, not yet encoded."""
        stop = self.rows + len(vectors)
        stored = with_room(self.vectors, self.rows, stop)
        stored[self.rows : stop] = vectors
        return replace(self, vectors=stored)

    def encoded(
        self, stop: int, layout: Layout, threads: int, progress: Progress | None = None
    ) -> tuple["Points", Uints]:
        """Encodes the stored rows up to `stop`.

        Also returns their buckets, table after table, followed by ROWS_PAD spare values.
        """
        start, count = self.rows, stop - self.rows
        codes, sketches = with_room(self.codes, start, stop), with_room(self.sketches, start, stop)
        buckets = zeros((layout.shape.tables * count + ROWS_PAD,), np.uint32)
        encoder = layout.encoder

        def encode(span: slice) -> list[int]:
            own = buckets[span.start - start :]
            outliers = encoder.encode(self.vectors[span], sketches[span], codes[span], own, count)
            if progress:
                progress(span.stop / stop)
            return [span.start + row for row in outliers]

        found = [row for rows in each(encode, spans(start, stop, CHUNK), threads) for row in rows]
        outliers = np.append(self.outliers, np.array(found, np.uint32))
        return Points(stop, self.vectors, codes, sketches, outliers), buckets

    def norms(self, stop: int) -> Vectors:
        """The lengths of the residuals, which sit in the last word of each sketch."""
        return self.sketches[:stop].view(np.float32)[:, -2]

    @property
    def nbytes(self) -> int:
        return sum(array[: self.rows].nbytes for array in (self.vectors, self.codes, self.sketches))
