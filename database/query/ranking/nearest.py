"""The plans that search a dense index."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ....index.kernels import Vectors
from ....index.memory import reading_through
from ....index.results import PLANS, Found
from ...filters.tree import operands
from ...runtime.deadlines import checkpoint
from ...runtime.threads import BATCHING, READING, Lane
from ...state.points import IDS_ONLY, LOOP_HITS, Include, Points
from ...state.rows import Numbers
from ...state.state import State
from ...state.vectors.slots import NO_SLOT
from ...state.vectors.spaces import DenseSpace
from ..plan import Plan
from .hits import Effort, Hits
from .ranker import ENCLOSED_BYTES, QueryOptions, enclosed

PAGED_QUERIES = 64  # a larger batch is bulk work, and would push out what readers page through
ITEM_BYTES = 100  # about what a remembered hit takes, or a value of a filter


@dataclass(slots=True)
class Nearest(Plan[list[Hits], list[Hits]]):
    """The nearest points to each query. Hits that would be large come as bare ids."""

    likes_company = True

    space: DenseSpace
    queries: Vectors
    options: QueryOptions
    own: Sequence[str] = ()  # for each query an id to leave out of its answer, or ""; or no ids
    as_before: bool = False  # for one query: whether to repeat the answer that a recent page had

    @property
    def lane(self) -> Lane:
        return READING if len(self.queries) == 1 else BATCHING

    @property
    def quick_kind(self) -> Hashable | None:
        """One query for a few hits."""
        options = self.options
        if len(self.queries) != 1 or options.k > LOOP_HITS or options.include.vectors:
            return None
        return id(self) if self.as_before else (self.space.part, options)

    @property
    def shares_trips(self) -> bool:
        """Not if it is exact, or if its filter could take many passes over a field."""
        options = self.options
        return self.quick_kind is not None and options.recall < 1 and options.has_small_filter

    def run(self, state: State) -> list[Hits]:
        if self.options.recall < 1:
            found = self._search(state, state.host.threads, None)
        else:
            store = state.view(self.space).store
            with reading_through(store.vectors, store.codes):
                found = self._search(state, state.host.threads, None)
        assert found is not None
        return found

    def merge(self, parts: Sequence[list[Hits]]) -> list[Hits]:
        if len(parts) == 1:
            return parts[0]
        return [Hits.merged(shares, self.options.k) for shares in zip(*parts, strict=True)]

    @classmethod
    def run_together(
        cls, plans: Sequence[Self], state: State, patience: float | None
    ) -> Sequence[list[Hits]] | None:
        """Searches them in one call of the kernel."""
        joint = plans[0]
        if len(plans) > 1:
            own = [plan.own[0] if plan.own else "" for plan in plans]
            queries = np.concatenate([plan.queries for plan in plans])
            joint = cls(joint.space, queries, joint.options, own if any(own) else ())
        found = joint._search(state, 1, patience)
        return None if found is None else [[hits] for hits in found]

    def _search(self, state: State, threads: int, patience: float | None) -> list[Hits] | None:
        recent, options = state.recent, self.options
        if not (recent.is_wanted and options.recall < 1 and len(self.queries) <= PAGED_QUERIES):
            return self._search_index(state, threads, patience)
        asked = (options[:-1], self.space.part, state.narrowing)
        if self.as_before and (before := self._found_before(state, asked)):
            return [before]
        if found := self._search_index(state, threads, patience):
            kept = [(hits.points.ids, hits.distances, hits.effort) for hits in found]
            items = len(found) * (len(found[0].distances) + 10)
            for filter in options.filter, state.narrowing:
                items += operands(filter) if filter else 0
            queries = self.queries.tobytes()
            recent.add((queries, self.own, asked, kept), len(queries) + ITEM_BYTES * items)
        return found

    def _found_before(self, state: State, asked: object) -> Hits | None:
        [query], [left_out] = map(np.ndarray.tobytes, self.queries), self.own or [""]
        for queries, own, its_asked, kept in state.recent.newest_first():
            for place in range(len(kept)) if its_asked == asked else ():
                is_same = queries.startswith(query, place * len(query))
                if is_same and left_out == (own[place] if own else ""):
                    ids, distances, effort = kept[place]
                    return Hits(Points(ids, None, {}), distances, effort, self.space.metric)
        return None

    def _search_index(
        self, state: State, threads: int, patience: float | None
    ) -> list[Hits] | None:
        name, options, view = self.space.name, self.options, state.view(self.space)
        allowed = state.selection(name, options.filter, only_if_quick=patience is not None)
        if allowed is None:
            return None
        ids = state.rows.log.ids
        slots = state.slots[name]
        is_tuned = state.tunings and options.is_unrestricted
        found = view.search(
            self.queries,
            max(1, min(options.k, allowed.count)),
            options.recall,
            threads,
            allowed=allowed,
            max_distance=options.max_distance,
            exclude=own_slots(state, name, self.own) if self.own else None,
            tie_key=lambda slot: ids[slots.row_at(slot)],
            patience=patience,
            shards=state.host.shards,
            checkpoint=checkpoint,
            efforts=state.efforts(name, options.k, options.recall) if is_tuned else (),
        )
        return None if found is None else _hits(state, self.space, found, options.include)


@dataclass(slots=True)
class Near(Plan[Hits, Hits]):
    """The (R, c) query: a point within `c` times `radius`, if there is one within `radius`."""

    space: DenseSpace
    query: Vectors
    radius: float
    c: float
    success: float

    def run(self, state: State) -> Hits:
        found = state.view(self.space).near(self.query[0], self.radius, self.c, self.success)
        return _hits(state, self.space, found, IDS_ONLY)[0]

    def merge(self, parts: Sequence[Hits]) -> Hits:
        return Hits.merged(parts, 1)


def own_slots(state: State, name: str, ids: Sequence[str]) -> Numbers:
    """Where those points' vectors are in this share's index; NO_SLOT for those that are not."""
    slot_of_row = state.slots[name].slot_of_row.data
    return np.array(
        [slot_of_row[r] if r >= 0 else NO_SLOT for r in state.rows.locate(ids)], np.int64
    )


def _hits(state: State, space: DenseSpace, found: Found, include: Include) -> list[Hits]:
    slots = state.slots[space.name]
    rows = found.rows
    if not slots.is_aligned and slots.size:
        rows = np.where(rows >= 0, slots.rows_at(rows), rows)
    if include.vectors or rows.size * state.rows.log.metadata.longest > ENCLOSED_BYTES:
        include = enclosed(state, rows[rows >= 0].tolist(), include)
    results, answers = [], (rows.tolist(), found.distances.tolist(), found._stats.tolist())
    for best, distances, (plan, probes, candidates, recall, _) in zip(*answers, strict=True):
        if best[-1] < 0:
            del distances[best.index(-1) :], best[best.index(-1) :]
        effort = Effort(PLANS[int(plan)], int(probes), int(candidates), recall)
        results.append(Hits(state.points(best, include), distances, effort, space.metric))
    return results
