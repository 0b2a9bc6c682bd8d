"""Chooses, once, the widest build of the C++ kernels that this CPU runs.

`ORTHOPLEX_KERNELS` forces `portable`; `avx2` or `avx512` on x86; or `neon` or `dotprod` on ARM.
"""

import importlib
import os
from collections.abc import Callable, Sequence
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]
Stored = NDArray[Any]  # vectors as they are kept: of float32, float16 or uint8
Words = NDArray[np.uint64]  # bits, 64 at a time
Uints = NDArray[np.uint32]
Rows = NDArray[np.int64]  # row numbers, or counts of rows
Reals = NDArray[np.float64]
# A Selection's bits or else its rows, its count, and a number that no other selection has.
Held = tuple[Words | None, Rows | None, int, int]


class Encoder(Protocol):
    """The kernel that encodes and hashes vectors. See native/bindings/encoder.hpp."""

    def encode(
        self,
        vectors: Stored,
        sketches: Words,
        codes: NDArray[np.int8],
        buckets: Uints,
        stride: int,
        /,
    ) -> list[int]:
        """Writes each vector's sketch and code, and returns the places of the outliers.

        The bucket of vector i in table t goes to `buckets[t * stride + i]`.
        """

    def cells(self, vectors: Vectors, cells: NDArray[np.int32], /) -> None:
        """Writes the value of every hash for each vector to `cells[vector, hash]`."""


class Searcher(Protocol):
    """The kernel that answers queries on one view. See native/bindings/searcher.hpp."""

    def search(
        self,
        queries: Vectors,
        options: tuple[object, ...],
        allowed: Held,
        left_out: Rows,
        rows: Rows,
        distances: Reals,
        stats: Reals,
        sort: Callable[[list[int]], list[int]] | None,
        /,
    ) -> None:
        """Fills `rows`, `distances` and `stats`, which then make a `Found`.

        `options` is a `SearchOptions`. `sort` orders rows at equal distances.
        """

    def bound(
        self, examples: Vectors, sides: list[int], products: bool, rows: Rows, bounds: Reals, /
    ) -> None:
        """Fills `bounds[example, place]`. See `View.similarity_bounds`."""


class Linker(Protocol):
    """The kernel that makes links for one view. See native/bindings/linker.hpp."""

    def find(self, links: Uints, allowed: Held, found: Uints, first: int, rows: Uints, /) -> None:
        """Writes some neighbours of each of `rows` to `found[row - first]`."""

    def choose(
        self,
        links: Uints,
        found: Uints,
        first: int,
        sources: Uints,
        counts: NDArray[np.uint8],
        rows: Uints,
        /,
    ) -> None:
        """Chooses the `links` of `rows` from those they have, those found, and their sources."""

    def chords(self, links: Uints, first: int, chords: Vectors, /) -> None:
        """For the rows from `first` on, writes the chords to their nearest links."""


class Texts(Protocol):
    """Texts that stand one after another in an array. See native/bindings/texts.hpp."""

    def take(self, rows: Sequence[int], /) -> list[bytes]: ...

    def decoded(self, rows: Sequence[int], /) -> list[str]:
        """As `take`, read as UTF-8."""

    def json_array(self, rows: Rows, /) -> bytes:
        """As `take`, joined into one JSON array."""

    def least(self, rows: Rows, count: int, /) -> list[int]:
        """The places in `rows` of the `count` least texts, in the order of their bytes."""

    def containing(self, rows: Rows, part: bytes, found: NDArray[np.bool_], /) -> None:
        """Sets `found` for each row whose text holds `part`."""

    def last_rows(
        self,
        tables: Sequence[Words],
        texts: list[bytes],
        hashes: list[int],
        rows: list[int],
        size: int,
        /,
    ) -> list[int]:
        """`rows`, with each text's last row below `size` in place of a negative one."""


class Kernels(Protocol):
    Encoder: Callable[[object, object], Encoder]
    Searcher: Callable[[object, object, object, object], Searcher]
    Linker: Callable[[object, object, object], Linker]
    Texts: Callable[[Words, NDArray[np.uint8], type[Exception]], Texts]
    mark_ends: Callable[[Sequence[bytes], int, Words], int]
    pack_mask: Callable[[NDArray[np.bool_], Words | None, Words], int]
    test_bits: Callable[[Words, NDArray[np.integer], NDArray[np.bool_]], None]
    list_bits: Callable[[Words, Rows], None]
    count_keys: Callable[[Words, NDArray[np.int32], NDArray[np.int32], Rows], None]
    bound_max_sim: Callable[[int, Vectors, int, Stored, Rows, Rows, Reals], None]
    list_sources: Callable[[Uints, int, Uints, NDArray[np.uint8]], None]
    mark: Callable[[Sequence[object], int, int, object, Words], None]
    fill: Callable[[Uints, Uints, int, int, int], None]
    merge: Callable[[Sequence[object], int, Uints, Uints], None]
    first_invalid: Callable[[Stored, bool], int]
    instruction_sets: Callable[[], list[str]]


def load(name: str) -> Kernels:
    """Imports the build for one instruction set. Only those in SUPPORTED may be run."""
    return cast(Kernels, importlib.import_module(f"._{name}", __package__))


SUPPORTED = load("portable").instruction_sets()
CHOSEN = os.environ.get("ORTHOPLEX_KERNELS") or SUPPORTED[-1]
if CHOSEN not in SUPPORTED:
    raise ImportError(f"ORTHOPLEX_KERNELS is {CHOSEN!r}; this CPU runs {', '.join(SUPPORTED)}")
native = load(CHOSEN)
