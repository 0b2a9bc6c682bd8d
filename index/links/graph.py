"""The links of one view, and what its audits need to know of the points' clumping.

Links are only a shortcut: they may be stale, or lacking for the newest rows, at no cost in recall.
What recall does rest on is which rows are *clumped*, that is, have a near copy. Those, and the rows
that are not linked yet, are sought as thoroughly as if there were no links.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..kernels import Linker, Rows, Uints, Vectors, Words, native
from ..lsh.families import Family, family_of
from ..lsh.settings import ResolvedSettings
from ..lsh.tables import Segment
from ..memory import zeros
from ..results import Selection
from ..threads import spans
from ..vectors.store import CHUNK
from .audit import NEAREST, AuditTable, audit_table

CLUMPED = 0.02  # the share of the rows that each of the two tests for clumping may single out
STEPS = 64  # a correlation is rounded up to one of these
LEAST_CORRELATION = 0.03  # all points share the query's own luck with the hashes


@dataclass(frozen=True, eq=False)
class Graph:
    """The links of the first rows of an index. See native/links/graph.hpp."""

    links: Uints  # [row, link], nearest first; a spare link leads to its own row
    clumped: Words  # one bit a row
    correlations: tuple[float, float]  # of the rows that are not, as `audit_table` takes them
    worn: bool = False  # whether so many links led to dropped rows that all should be made again

    @classmethod
    def of(
        cls, links: Uints, chords: Vectors, resolved: ResolvedSettings, worn: bool = False
    ) -> "Graph":
        """Singles out the most clumped rows by their `chords`, which `nearest_chords` gives."""
        cuts = np.quantile(chords, CLUMPED, axis=0, method="lower")
        family = family_of(resolved)
        near, beyond = (_correlation(family, resolved.hashes, int(cut * 128)) for cut in cuts)
        clumped = Selection.of((chords[:, 0] < cuts[0]) | (chords[:, 1] < cuts[1]))
        return cls(links, clumped.bits, (near, beyond), worn)

    @property
    def rows(self) -> int:
        return len(self.links)

    @property
    def degree(self) -> int:
        return int(self.links.shape[1])

    @property
    def audit(self) -> AuditTable:
        return audit_table(*self.correlations)


@lru_cache(maxsize=256)
def _correlation(family: Family, hashes: int, chord: int) -> float:
    """Two points are caught together about as often as they share a bucket. Chord in 128ths."""
    shared = LEAST_CORRELATION + (1 - LEAST_CORRELATION) * family.collision(chord / 128) ** hashes
    return min(math.ceil(shared * STEPS) / STEPS, 1 - 1e-6)


def nearest_chords(linker: Linker, links: Uints, span: slice, live: NDArray[np.bool_]) -> Vectors:
    """For each row in `span`, how far in direction the nearest and farthest of its NEAREST lie."""
    chords = np.empty((span.stop - span.start, NEAREST), np.float32)
    linker.chords(links, span.start, chords)
    chords[~live[span]] = 2  # the longest there is: a removed row is in no clump
    return np.sort(chords)[:, [0, -1]]


def renumbered(links: Uints, kept: Rows) -> Uints:
    """The links among the rows in `kept`, which rise and are numbered anew from 0."""
    kept = kept[: np.searchsorted(kept, len(links))]
    gone = np.uint32(len(kept))
    numbers = np.full(len(links), gone)
    numbers[kept] = np.arange(len(kept))
    result = zeros((len(kept), links.shape[1]), np.uint32)
    for span in spans(0, len(kept), CHUNK):
        some = numbers[links[kept[span]]]
        some = np.take_along_axis(some, np.argsort(some == gone, axis=1, kind="stable"), axis=1)
        result[span] = np.where(some == gone, numbers[kept[span], None], some)
    return result


@dataclass(frozen=True, eq=False)
class Links:
    """A graph, tied to the tables of one view."""

    graph: Graph
    marks: Words  # one bit for each bucket: whether it holds a row that is clumped or not linked

    @classmethod
    def over(
        cls, graph: Graph, segments: tuple[Segment, ...], resolved: ResolvedSettings
    ) -> "Links":
        offsets = resolved.tables * ((1 << resolved.directory_bits) + 1)
        graph.audit  # noqa: B018  (now, and not in the first query)
        return cls(graph, np.zeros(-(-offsets // 64), np.uint64)).marking(segments, resolved)

    def marking(self, segments: tuple[Segment, ...], resolved: ResolvedSettings) -> "Links":
        marks = self.marks.copy()
        native.mark([*segments], resolved.tables, 1 << resolved.directory_bits, self.graph, marks)
        return Links(self.graph, marks)

    @property
    def nbytes(self) -> int:
        return self.graph.links.nbytes + self.graph.clumped.nbytes + self.marks.nbytes
