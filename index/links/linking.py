"""Makes links, in steps so short that whoever drives them can stop at any time.

Each new row takes a few neighbours from the tables, and then more from a walk over the links that
those gave. After each of the two passes, the new rows and the rows that they found choose their
links again. Every step reads only what earlier steps wrote, so threads change nothing.
"""

from collections.abc import Callable, Generator, Iterator
from functools import partial

import numpy as np

from ..kernels import Uints, native
from ..lsh.layout import Layout
from ..lsh.tables import Tables
from ..memory import machine_bytes, read_ahead, zeros
from ..results import Selection
from ..threads import each, spans
from ..vectors.store import CHUNK, VectorStore
from .graph import Graph, nearest_chords

STEP = 256  # rows for each thread: some 10 ms
FROM_TABLES, FROM_WALK = 16, 32  # neighbours found in each pass
SOURCES = 32  # of the rows that found a row, how many are candidates for its own links
SHARES = (0.25, 0.1, 0.45, 0.18, 0.02)  # of the time: finding and choosing, twice; then clumps


class Linking:
    """The work of linking the rows of one view that have no links yet.

    Call `step` until it gives the graph. Nothing that the view holds is changed.
    """

    def __init__(
        self,
        store: VectorStore,
        layout: Layout,
        tables: Tables,
        alive: Selection,
        before: Graph | None,
        degree: int,
    ) -> None:
        self.progress = 0.0  # the share of the work that is done
        self._linker = native.Linker(store, layout, tables)
        self._resolved, self._tables, self._alive = layout.resolved, tables, alive
        self._before, self._degree, self._threads = before, degree, 1
        self._store, self._is_whole = store, not before or before.worn
        self._shares = iter(SHARES)
        self._steps = self._run()

    def step(self, threads: int = 1) -> Graph | None:
        """Does a little of the work. Returns None until all is done."""
        self._threads = threads
        return next(self._steps)

    def finish(self, threads: int = 1) -> Graph:
        while not (graph := self.step(threads)):
            pass
        self.close()
        return graph

    def close(self) -> None:
        """Frees its arrays now, which would otherwise wait for a collection of garbage."""
        self._steps.close()

    def _run(self) -> Generator[Graph | None, None, None]:
        before, rows = self._before, self._tables.sealed
        known = before.rows if before else 0
        links = zeros((rows, self._degree), np.uint32)
        links[:known] = before.links if before else 0
        links[known:] = np.arange(known, rows)[:, None]
        first = 0 if before and before.worn else known
        order = self._by_bucket()
        yield from self._pass(links, links[:known], order, first, FROM_TABLES)
        yield from self._pass(links, links, order, first, FROM_WALK)
        chords, live = np.empty((rows, 2), np.float32), self._alive.mask(rows)
        for span in spans(0, rows, CHUNK):
            chords[span] = nearest_chords(self._linker, links, span, live)
            yield None
        self.progress = 1.0
        yield Graph.of(links, chords, self._resolved)

    def _by_bucket(self) -> Uints:
        """The sealed rows in the first table's order, in which neighbours often meet in cache."""
        return np.concatenate([segment.rows[: segment.count] for segment in self._tables.segments])

    def _pass(
        self, links: Uints, walked: Uints, order: Uints, first: int, k: int
    ) -> Iterator[None]:
        """Finds k neighbours for each row from `first` on; by a walk for the rows of `walked`."""
        yield from self._read_ahead()
        linker, found = self._linker, zeros((len(links) - first, k), np.uint32)
        find = partial(linker.find, walked, self._alive.held, found, first)
        yield from self._in_steps(find, order[order >= first])
        sources, counts = zeros((len(links), SOURCES), np.uint32), np.zeros(len(links), np.uint8)
        native.list_sources(found, first, sources, counts)
        choose = partial(linker.choose, links, found, first, sources, counts)
        yield from self._in_steps(choose, order[(order >= first) | (counts[order] > 0)])

    def _read_ahead(self) -> Iterator[None]:
        """A pass reads every vector, in no order. From the disk, that takes ten times as long."""
        store = self._store
        if self._is_whole and store.nbytes < machine_bytes() // 2:
            for span in spans(0, store.rows, CHUNK):
                read_ahead(store.vectors, span.start, span.stop)
                read_ahead(store.codes, span.start, span.stop)
                yield

    def _in_steps(self, work: Callable[[Uints], None], rows: Uints) -> Iterator[None]:
        start, share, done = self.progress, next(self._shares), 0
        while done < len(rows):
            stop = min(done + STEP * self._threads**2, len(rows))  # more threads, more to even out
            each(lambda span: work(rows[span]), spans(done, stop, STEP), self._threads)
            done, self.progress = stop, start + share * stop / len(rows)
            yield
