"""One version of a collection, in memory. Every read is answered from a single state."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ...index.analysis.duplicates import pairs_within
from ...index.lsh.settings import Settings
from ...index.results import Found, Selection
from ...index.view import View
from ...storage.records import Batch, Changes, CollectionRecord
from ..api.native.requests import QueryOptions
from ..errors import no_point
from ..http.admission import admit_answer, too_large
from ..limits import MAX_HITS
from ..query.results import Duplicates, Effort, Hits, Page, Points
from ..runtime.deadlines import checkpoint
from .filters.tree import Filter, operands
from .rows import Ledger

KEPT_SELECTIONS = 32
KEPT_OPERANDS = 1000  # a larger filter is not worth its memory as a cache key
BYTES_A_NUMBER = 20  # in a JSON list

Matrix = NDArray[np.float32]
Target = Sequence[str] | Filter


@dataclass(frozen=True)
class Step:
    view: View
    removed: list[int]


@dataclass(frozen=True)
class State:
    record: CollectionRecord  # as of this state's version
    rebuilds: int  # how many of the rebuilds that were asked for its index reflects
    view: View
    ledger: Ledger
    fallback: str | None = None  # why its index has the default settings, and not the record's
    _selections: dict[Filter, Selection] = field(default_factory=dict, init=False)

    @classmethod
    def empty(cls, record: CollectionRecord) -> "State":
        """Before any point has been read."""
        return cls.loaded(Changes(record, Batch.deleting((), record.dim), complete=True), 1)

    @classmethod
    def loaded(cls, whole: Changes, threads: int) -> "State":
        """From all of a collection: with its settings, or if they fail, with the default ones."""
        record = whole.record

        def built(settings: Settings, fallback: str | None) -> State:
            settings.check(record.dim, record.metric, len(whole.batch.ids))
            view = View.empty(record.dim, record.metric, settings)
            empty = cls(record, record.rebuilds, view, Ledger(), fallback)
            return empty.stepped(whole, empty.indexed(whole.batch, threads))

        try:
            return built(Settings.of(**record.settings), None)
        except Exception as error:
            if not record.settings:
                raise
            cause = str(error) or type(error).__name__
        return built(Settings(), f"it has the default settings, as those asked for failed: {cause}")

    def indexed(self, batch: Batch, threads: int) -> Step:
        """The long half of a write. It changes nothing, so the step may be thrown away."""
        removed = self.find([*batch.ids, *batch.deleted])
        rows = np.array(removed, np.int64)
        return Step(self.view.updated(batch.vectors, removing=rows, threads=threads), removed)

    def stepped(self, changes: Changes, step: Step) -> "State":
        """The short half. Only the newest state may be asked for the next."""
        self.ledger.remove(step.removed, changes.record.version)
        self.ledger.append(changes.batch.ids, changes.batch.metadata)
        return replace(self, record=changes.record, view=step.view)

    def applied(self, changes: Changes, threads: int) -> "State":
        """The next state."""
        if changes.complete:
            return State.loaded(changes, threads)
        return self.stepped(changes, self.indexed(changes.batch, threads))

    def find(self, ids: Sequence[str]) -> list[int]:
        """The rows of those ids that exist."""
        return self.ledger.find(ids, self.view.rows, self.record.version)

    def matching(self, filter: Filter | None) -> NDArray[np.bool_]:
        """Which rows are live and pass the filter."""
        if filter is None:
            return self.view.live
        return self.view.live & self.ledger.matcher.mask(filter, self.view.rows, self.find)

    def rows(self, target: Target) -> list[int]:
        """Of the points with some ids, or of those that pass a filter."""
        if isinstance(target, Sequence):
            return self.find(list(dict.fromkeys(target)))
        rows: list[int] = np.flatnonzero(self.matching(target)).tolist()
        return rows

    def targeted(self, target: Target, include: Set[str], must_exist: bool) -> Points:
        if must_exist and isinstance(target, Sequence):
            return self.points([self._row(id) for id in dict.fromkeys(target)], include)
        return self.points(self.rows(target), include)

    def count(self, filter: Filter | None) -> int:
        return self.view.count if filter is None else int(np.count_nonzero(self.matching(filter)))

    def get(self, ids: Sequence[str], include: Set[str]) -> Points:
        rows = self.rows(ids)
        self._admit(rows, include)
        return self.points(rows, include)

    def scroll(self, after: str, limit: int, filter: Filter | None, include: Set[str]) -> Page:
        rows = self.ledger.following(after, self.matching(filter), limit + 1)
        self._admit(rows[:limit], include)
        points = self.points(rows[:limit], include)
        return Page(points, points.ids[-1] if len(rows) > limit else None)

    def scroll_numerically(
        self, start: str, limit: int, filter: Filter | None, include: Set[str]
    ) -> Page:
        """Whole numbers come first, by value. `start` and `next` are the first ids of pages."""
        rows = self.ledger.numerically_from(start, self.matching(filter), limit + 1)
        self._admit(rows[:limit], include)
        following = self.ledger.ids[rows[limit]] if len(rows) > limit else None
        return Page(self.points(rows[:limit], include), following)

    def search(
        self, query: Matrix | str, options: QueryOptions, threads: int, patience: float | None
    ) -> list[Hits] | None:
        """The hits of each row of a matrix, or of the point with an id.

        With `patience`, None as soon as the work seems to need more than that many seconds.
        """
        exclude = None
        if isinstance(query, str):
            exclude = np.array([self._row(query)])
            query = self.view.vectors[exclude]
        found = self.neighbours(query, exclude, options, threads, patience)
        if found is None:
            return None
        if patience is None:
            self._admit(found.rows[found.rows >= 0].data, options.include)
        return self._hits(found, options.include)

    def neighbours(
        self,
        queries: Matrix,
        exclude: NDArray[np.int64] | None,
        options: QueryOptions,
        threads: int,
        patience: float | None,
        shards: int = 1,
    ) -> Found | None:
        """As `search`, in rows. `exclude` has one for each query to leave out, or -1."""
        allowed = None
        if options.filter is not None:
            allowed = self._selections.get(options.filter)
            if allowed is None:
                if patience is not None:
                    return None
                allowed = self._select(options.filter)

        k = max(1, min(options.k, self.view.count))
        if len(queries) * k > MAX_HITS:
            raise too_large(f"{MAX_HITS:,} hits")
        if patience is None:
            admit_answer(0, len(queries) * k)

        return self.view.search(
            queries,
            k,
            options.recall,
            threads=threads,
            exact=options.exact,
            allowed=allowed,
            max_distance=options.max_distance,
            exclude=exclude,
            tie_key=self.ledger.ids.__getitem__,
            patience=patience,
            shards=shards,
            checkpoint=checkpoint,
        )

    def near(self, vector: Matrix, radius: float, c: float, success: float) -> Hits:
        return self._hits(self.view.near(vector[0], radius, c, success), frozenset())[0]

    def duplicates(self, radius: float, recall: float, limit: int, threads: int) -> Duplicates:
        found = pairs_within(self.view, radius, recall, limit, threads, checkpoint)
        ids = self.ledger.ids
        pairs = [
            (min(ids[a], ids[b]), max(ids[a], ids[b]), float(distance))
            for a, b, distance in zip(found.a, found.b, found.distances, strict=True)
        ]
        pairs.sort(key=lambda pair: (pair[2], pair))
        return Duplicates(pairs, bool(found.truncated))

    def points(self, rows: list[int], include: Set[str]) -> Points:
        ids, metadata = self.ledger.ids, self.ledger.metadata
        return Points(
            [ids[row] for row in rows],
            [metadata[row] for row in rows] if "metadata" in include else None,
            self.view.vectors.take(rows, axis=0) if "vector" in include else None,
        )

    def size(self, rows: Sequence[int], include: Set[str], bytes_a_number: int) -> int:
        """Of those rows' vectors and metadata, as far as they are included."""
        size = len(rows) * self.record.dim * bytes_a_number if "vector" in include else 0
        if "metadata" in include:
            size += sum(len(self.ledger.metadata[row]) for row in rows)
        return size

    def _row(self, id: str) -> int:
        if rows := self.find([id]):
            return rows[0]
        raise no_point(self.record.name, id)

    def _select(self, filter: Filter) -> Selection:
        selection = self.view.select(self.ledger.matcher.mask(filter, self.view.rows, self.find))
        if operands(filter) <= KEPT_OPERANDS:
            if len(self._selections) >= KEPT_SELECTIONS:
                self._selections.clear()  # one step, so threads need no lock
            self._selections[filter] = selection
        return selection

    def _hits(self, found: Found, include: Set[str]) -> list[Hits]:
        efforts = map(
            Effort,
            found.plans,
            found.probes.tolist(),
            found.candidates.tolist(),
            found.expected_recall.tolist(),
        )
        results = []
        for i, effort in enumerate(efforts):
            rows = found.rows[i].tolist()
            if rows[-1] < 0:
                del rows[rows.index(-1) :]
            distances = found.distances[i].tolist()[: len(rows)]
            results.append(Hits(self.points(rows, include), distances, effort))
        return results

    def _admit(self, rows: Sequence[int], include: Set[str]) -> None:
        admit_answer(self.size(rows, include, BYTES_A_NUMBER), len(rows))
