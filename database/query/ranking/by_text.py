"""Keyword search: ranks points by BM25 over fields of their metadata."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ....index.sparse.bm25 import LUCENE, Parameters
from ...state.points import LOOP_HITS
from ...state.state import State
from ...text.index import TextField, TextStatistics
from ..plan import Plan, Version
from .hits import Hits
from .ranker import QueryOptions, Ranker, listed_hits

QUICK_LETTERS = 256  # in a query
QUICK_ROWS = 1_000_000  # among which a short query takes about a millisecond at worst

Texts = Mapping[TextField, str]


@dataclass(slots=True)
class ByText(Ranker):
    """The points that have any of the words, by the sum of their fields' scores."""

    texts: Texts
    statistics: TextStatistics | None = None  # of the whole collection, if it is in shards
    parameters: Parameters = LUCENE

    async def resolved(self, version: Version) -> "ByText":
        """On shards, first adds up how common the words are, so that all score alike."""
        if version.shards > 1:
            return replace(self, statistics=await version.run(_Statistics(self.texts)))
        return self

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        return await version.run(_Keywords(self.texts, self.statistics, self.parameters, options))


@dataclass(slots=True)
class _Statistics(Plan[TextStatistics, TextStatistics]):
    texts: Texts

    def run(self, state: State) -> TextStatistics:
        return state.rows.log.texts.statistics(self.texts, state.rows.size, state.rows.alive)

    def merge(self, parts: Sequence[TextStatistics]) -> TextStatistics:
        return TextStatistics.total(list(parts))


@dataclass(slots=True)
class _Keywords(Plan[Hits, Hits]):
    texts: Texts
    statistics: TextStatistics | None
    parameters: Parameters
    options: QueryOptions

    @property
    def quick_kind(self) -> Hashable | None:
        few = self.options.k <= LOOP_HITS and not self.options.include.vectors
        return id(self) if few and sum(map(len, self.texts.values())) <= QUICK_LETTERS else None

    @property
    def shares_trips(self) -> bool:
        # Gathering the statistics has built the indexes.
        indexed = self.statistics is not None
        return indexed and self.quick_kind is not None and self.options.has_small_filter

    def run(self, state: State) -> Hits:
        rows, options = state.rows, self.options
        allowed = state.selection(None, options.filter)
        assert allowed
        k, tie_key = max(1, min(options.k, rows.count)), rows.log.ids.__getitem__
        best, scores = rows.log.texts.search(
            self.texts, self.statistics, rows.size, rows.alive, allowed, k, tie_key, self.parameters
        )
        return listed_hits(state, best, [-score for score in scores], options)

    def merge(self, parts: Sequence[Hits]) -> Hits:
        return Hits.merged(parts, self.options.k)

    @classmethod
    def run_together(
        cls, plans: Sequence[Self], state: State, patience: float | None
    ) -> Sequence[Hits] | None:
        rows = state.rows
        for plan in plans if patience is not None else ():
            if not rows.log.texts.is_ready(plan.texts, rows.size):
                return None
            allowed = state.selection(None, plan.options.filter, only_if_quick=True)
            if allowed is None or (rows.size > QUICK_ROWS and allowed.rows is None):
                return None
        return [plan.run(state) for plan in plans]
