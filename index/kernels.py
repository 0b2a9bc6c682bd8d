"""Chooses, once, the widest build of the C++ kernels that this CPU runs.

`ORTHOPLEX_KERNELS` forces `portable`, `avx2` or `avx512`.
"""

import importlib
import os
from collections.abc import Callable, Sequence
from typing import Protocol, cast

import numpy as np
from numpy.typing import NDArray

Vectors = NDArray[np.float32]
Words = NDArray[np.uint64]
Uints = NDArray[np.uint32]
Rows = NDArray[np.int64]
Reals = NDArray[np.float64]


class Encoder(Protocol):
    def encode(
        self,
        vectors: Vectors,
        sketches: Words,
        codes: NDArray[np.int8],
        buckets: Uints,
        stride: int,
        /,
    ) -> list[int]: ...

    def cells(self, vectors: Vectors, cells: NDArray[np.int32], /) -> None: ...


class Searcher(Protocol):
    def search(
        self,
        queries: Vectors,
        goal: tuple[float, ...],
        allowed: Words,
        left_out: Rows,
        rows: Rows,
        distances: Reals,
        stats: Reals,
        sort: Callable[[list[int]], list[int]] | None,
        /,
    ) -> None: ...


class Kernels(Protocol):
    """What native/module.cpp defines."""

    Encoder: Callable[[object, object], Encoder]
    Searcher: Callable[[object, object, object], Searcher]
    fill: Callable[[Uints, Uints, int, int, int], None]
    merge: Callable[[Sequence[object], int, Uints, Uints], None]
    first_invalid: Callable[[Vectors, bool], int]
    instruction_sets: Callable[[], list[str]]


def load(name: str) -> Kernels:
    return cast(Kernels, importlib.import_module(f"._{name}", __package__))


SUPPORTED = load("portable").instruction_sets()
CHOSEN = os.environ.get("ORTHOPLEX_KERNELS") or SUPPORTED[-1]
if CHOSEN not in SUPPORTED:
    raise ImportError(f"ORTHOPLEX_KERNELS is {CHOSEN!r}; this CPU runs {', '.join(SUPPORTED)}")
native = load(CHOSEN)
