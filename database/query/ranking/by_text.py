"""Keyword search: ranks points by BM25 over fields of their metadata."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ....index.sparse.bm25 import LUCENE, Parameters
from ...arrays.effort import touch
from ...state.points import LOOP_HITS
from ...state.state import State
from ...text.index import TextField, TextQuery, TextStatistics
from ...text.spelling import Corrections, Near, corrections
from ..plan import OftenQuick, Plan, Version
from .hits import Hits
from .ranker import QueryOptions, Ranker, listed_hits

QUICK_LETTERS = 256  # in a query
QUICK_ROWS = 1_000_000  # among which a short query takes about a millisecond at worst

Texts = Mapping[TextField, str]
Queries = Mapping[TextField, TextQuery]


@dataclass(slots=True)
class ByText(Ranker):
    """The points that have any of the words, by the sum of their fields' scores."""

    texts: Texts
    statistics: TextStatistics | None = None  # of the whole collection, if it is in shards
    parameters: Parameters = LUCENE
    fuzzy: bool = False
    corrections: Mapping[TextField, Corrections] | None = None  # once a fuzzy one is resolved

    @property
    def queries(self) -> Queries:
        corrected = self.corrections or {}
        return {f: TextQuery(text, corrected.get(f, ())) for f, text in self.texts.items()}

    async def resolved(self, version: Version) -> "ByText":
        """On shards, adds up how common the words are, so that all score alike."""
        ranker = self
        if self.fuzzy:
            corrected = await version.run(_Corrections(self.texts))
            ranker = ByText(self.texts, None, self.parameters, corrections=corrected)
        if version.shards > 1:
            return replace(ranker, statistics=await version.run(_Statistics(ranker.queries)))
        return ranker

    async def rank(self, version: Version, options: QueryOptions, inputs: Sequence[Hits]) -> Hits:
        return await version.run(_Keywords(self.queries, self.statistics, self.parameters, options))


@dataclass(slots=True)
class _Corrections(OftenQuick[list[Near], dict[TextField, Corrections]]):
    texts: Texts

    def run(self, state: State) -> list[Near]:
        rows = state.rows
        touch(sum(map(len, self.texts.values())), 300)
        return [
            rows.log.texts.near_words(*each, rows.size, rows.alive) for each in self.texts.items()
        ]

    def merge(self, parts: Sequence[list[Near]]) -> dict[TextField, Corrections]:
        return {
            field: corrections(field.analyser, shares)
            for field, *shares in zip(self.texts, *parts, strict=True)
            if shares[0].times
        }


@dataclass(slots=True)
class _Statistics(Plan[TextStatistics, TextStatistics]):
    queries: Queries

    def run(self, state: State) -> TextStatistics:
        return state.rows.log.texts.statistics(self.queries, state.rows.size, state.rows.alive)

    def merge(self, parts: Sequence[TextStatistics]) -> TextStatistics:
        return TextStatistics.total(list(parts))


@dataclass(slots=True)
class _Keywords(Plan[Hits, Hits]):
    queries: Queries
    statistics: TextStatistics | None
    parameters: Parameters
    options: QueryOptions

    @property
    def quick_kind(self) -> Hashable | None:
        few = self.options.k <= LOOP_HITS and not self.options.include.vectors
        return (
            id(self) if few and sum(map(_letters, self.queries.values())) <= QUICK_LETTERS else None
        )

    @property
    def shares_trips(self) -> bool:
        # Gathering the statistics has built the indexes.
        indexed = self.statistics is not None
        return indexed and self.quick_kind is not None and self.options.has_small_filter

    def run(self, state: State) -> Hits:
        rows, options = state.rows, self.options
        allowed = state.selection(None, options.filter)
        assert allowed
        k, first = max(1, min(options.k, rows.count)), rows.log.ids.texts.least
        best, scores = rows.log.texts.search(
            self.queries,
            self.statistics,
            rows.size,
            rows.alive,
            allowed,
            k,
            first,
            self.parameters,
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
            if not rows.log.texts.is_ready(plan.queries, rows.size):
                return None
            allowed = state.selection(None, plan.options.filter, only_if_quick=True)
            if allowed is None or (rows.size > QUICK_ROWS and allowed.rows is None):
                return None
        return [plan.run(state) for plan in plans]


def _letters(query: TextQuery) -> int:
    """Corrections are mostly rare, so that each costs about as much as a letter of a word."""
    return len(query.text) + sum(map(len, query.corrections))
