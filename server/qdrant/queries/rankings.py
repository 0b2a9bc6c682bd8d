"""Translates a request's stages into our tree of rankings."""

from collections.abc import Sequence
from functools import partial

from ....database.collections.collection import Collection
from ....database.errors import ApiError, quoted
from ....database.filters.tree import Filter, HasId, Not, all_of
from ....database.query.ranking import by_comparison as scorings
from ....database.query.ranking.by_comparison import ByComparison
from ....database.query.ranking.by_order import AtRandom, ById
from ....database.query.ranking.by_text import ByText
from ....database.query.ranking.by_vector import ELSEWHERE, ByVector
from ....database.query.ranking.formula import ByFormula, Formula
from ....database.query.ranking.fusion import Fusion, normalised_scores, stretched_ranks
from ....database.query.ranking.ranker import Ranker
from ....database.query.ranking.scan import Scoring
from ....database.query.search.diversity import Diversity
from ....database.query.search.tree import Ranking
from ....database.state.vectors.datatypes import in_datatype
from ....database.state.vectors.spaces import Space, Value
from ....database.text.field import TextField
from ....index.sparse.bm25 import K1, B, Parameters
from ..binding import NOTHING, bound
from ..documents import SentVector, value_of
from ..filters import key_path
from ..spaces import Distance, space_named
from ..text_params import Bm25
from ..values import KEY, steps
from . import scores
from .examples import Sources, averaged
from .formulas import expression
from .kinds import Mmr, Query, Rrf, Text
from .requests import DEFAULT_LIMIT, Stage

RRF_CONSTANT = 2  # Qdrant's

Scaled = tuple[Ranker, Distance]  # with what makes scores of its distances


class Translator:
    """Makes the ranking of one request. Each prefetch finds `times` as many hits as its limit."""

    __slots__ = ("_collection", "_named", "_sources", "_times")

    def __init__(self, collection: Collection, sources: Sources, times: int = 1) -> None:
        self._collection = collection
        self._sources = sources
        self._times = times
        self._named: list[str] = []  # the collection's points that serve as examples

    def translated(self, request: Stage) -> tuple[Ranking, Distance]:
        """The points that any stage names are left out of all."""
        ranking, scale = self._ranking(request, "")
        if self._named and isinstance(ranking.ranker, ByVector) and not ranking.inputs:
            ranking.ranker.left_out = self._named
        elif self._named:
            ranking.filter = all_of(ranking.filter, Not(HasId(frozenset(self._named))))
        return ranking, scale

    def _ranking(self, stage: Stage, at: str) -> tuple[Ranking, Distance]:
        """`at` is the stage's place in the body, for messages."""
        query, inputs, scales = stage.sought, [], []
        for i, prefetch in enumerate(stage.inputs):
            inner, scale = self._ranking(prefetch, f"{at}prefetch[{i}].")
            inner.k = (prefetch.limit or DEFAULT_LIMIT) * self._times
            inputs.append(inner)
            scales.append(scale)
        if query is None:
            ranker, scale = _by_id(stage, at)
        elif isinstance(query, Query):
            ranker, scale = self._ranker(query, stage, scales, at)
        else:
            ranker, scale = self._by_vector(query, stage, at)

        filter = bound(stage.filter, self._collection.schema)
        ranking = Ranking(ranker, filter=filter, inputs=inputs)
        if stage.exact or (stage.params and stage.params.exact):
            ranking.recall = 1.0
        if stage.score_threshold is not None:
            ranking.max_distance = scale.beating(stage.score_threshold)
        if isinstance(query, Query) and query.mmr:
            _diversify(ranking, query.mmr, stage.limit or DEFAULT_LIMIT)
        return ranking, scale

    def _ranker(self, query: Query, stage: Stage, scales: Sequence[Distance], at: str) -> Scaled:
        if query.fusion or query.rrf:
            return _fusion(query, stage, scales, at), scores.COMBINED
        if query.formula:
            _require_prefetch("a formula", stage, at)
            terms = expression(self._collection.schema, query.formula)
            formula = Formula(terms, query.defaults or {})
            return ByFormula(formula, [scale.scores for scale in scales]), scores.COMBINED
        if query.order_by:
            if stage.score_threshold is not None:
                raise _invalid(f"{at}score_threshold cannot be used with an order_by query")
            ranker = query.order_by.ranker
            return ranker, scores.order_scale(ranker)
        if query.sample:
            return AtRandom(), scores.UNSCORED
        if query.text:
            return self._by_text(query.text, stage, at), scores.HIGHEST_FIRST
        return self._by_examples(query, stage, at)

    def _by_vector(self, value: SentVector, stage: Stage, at: str) -> Scaled:
        space = space_named(self._collection, stage.using)
        return self._nearest(space, self._packed(space, value, f"{at}query"), stage)

    def _by_examples(self, query: Query, stage: Stage, at: str) -> Scaled:
        space = space_named(self._collection, stage.using)
        values = self._values(space, query.examples, stage, at)
        if scoring := _scoring(query):
            return ByComparison(space, values, scoring, self._corpus(stage)), scores.HIGHEST_FIRST
        if query.recommend:
            liked = len(query.recommend.positive or ())
            values = [averaged(space, values[:liked], values[liked:])]
        return self._nearest(space, values[0], stage, [ELSEWHERE] if stage.lookup_from else ())

    def _values(
        self, space: Space, examples: Sequence[str | SentVector], stage: Stage, at: str
    ) -> list[bytes]:
        found: dict[str, Value] = {}
        if given := [*dict.fromkeys(each for each in examples if isinstance(each, str))]:
            name, using = stage.looks_in
            source = self._sources[name]
            ids, vectors = source.vectors(using, given)
            found = dict(zip(given, vectors, strict=True))
            if source.collection.name == self._collection.name:
                self._named += ids
        place = f"{at}query" if len(examples) == 1 else f"an example in {at}query"
        return [
            self._packed(space, found[each], f"the vector of point {quoted(each)}")
            if isinstance(each, str)
            else self._packed(space, each, place)
            for each in examples
        ]

    def _nearest(
        self, space: Space, query: bytes, stage: Stage, left_out: Sequence[str] = ()
    ) -> Scaled:
        return ByVector(space, query, left_out, self._corpus(stage)), scores.scale_of(space)

    def _corpus(self, stage: Stage) -> Filter | None:
        idf = stage.params.idf if stage.params else None
        return bound(idf.corpus, self._collection.schema) if idf else None

    def _packed(self, space: Space, value: SentVector, place: str) -> bytes:
        value = in_datatype(self._collection.schema.properties, space, value_of(value))
        return space.taking_zero.packed(value, place)

    def _by_text(self, text: Text, stage: Stage, at: str) -> ByText:
        if not stage.using or not KEY.fullmatch(stage.using):
            raise _invalid(f"{at}using must name the payload field that a text query searches")
        if self._corpus(stage):
            raise _invalid(f"{at}params.idf has a corpus, which a text query does not support")
        path, bm25 = (
            key_path(steps(stage.using)),
            text.scoring.bm25 if text.scoring else Bm25(k=None, b=None),
        )
        field = TextField(path, self._collection.schema.index_analyser(path))
        k1, b = K1 if bm25.k is None else bm25.k, B if bm25.b is None else bm25.b
        return ByText({field: text.query}, parameters=Parameters(k1, b, classic=True))


def _scoring(query: Query) -> Scoring | None:
    """How a query compares points with its examples; None for a search by one vector."""
    if query.nearest is not None:
        return None
    if recommend := query.recommend:
        liked, unliked = len(recommend.positive or ()), len(recommend.negative or ())
        if recommend.strategy == "best_score":
            return partial(scorings.best_example, liked)
        weights = [1.0] * liked + [-1.0] * unliked
        return None if recommend.averages else partial(scorings.weighted_sum, weights)
    if feedback := query.relevance_feedback:
        naive, graded = feedback.strategy.naive, feedback.feedback
        weights = scorings.feedback_weights([each.score for each in graded], naive.b, naive.c)
        return partial(scorings.weighted_sum, [naive.a, *weights])
    return scorings.discovery if query.discover else scorings.context_loss


def _by_id(stage: Stage, at: str) -> Scaled:
    if stage.inputs:
        raise _invalid(f"{at}prefetch needs a query to merge its results")
    if stage.score_threshold is not None:
        raise _invalid(f"{at}score_threshold needs a query")
    return ById(), scores.UNSCORED


def _fusion(query: Query, stage: Stage, scales: Sequence[Distance], at: str) -> Fusion:
    if stage.using:
        raise _invalid(f"{at}using cannot be combined with a fusion; give it in each prefetch")
    _require_prefetch("a fusion", stage, at)
    rrf, count = query.rrf or Rrf(k=None, weights=None), len(stage.inputs)
    weights = [1.0] * count if rrf.weights is None else rrf.weights
    if len(weights) != count:
        raise _invalid(f"{at}query.rrf has {len(weights)} weights for {count} prefetches")
    ranks = partial(stretched_ranks, rrf.k or RRF_CONSTANT)
    unscored = {i for i, scale in enumerate(scales) if isinstance(scale, scores.Unscored)}
    return Fusion(normalised_scores if query.fusion == "dbsf" else ranks, weights, unscored)


def _diversify(ranking: Ranking, mmr: Mmr, limit: int) -> None:
    nearest = ranking.ranker
    assert isinstance(nearest, ByVector)
    weight = 0.5 if mmr.diversity is None else mmr.diversity
    candidates = mmr.candidates_limit or limit
    ranking.diversity = Diversity(nearest.space, weight, candidates, query=nearest.query)
    if mmr.candidates_limit == 0:
        ranking.filter = NOTHING


def _require_prefetch(kind: str, stage: Stage, at: str) -> None:
    if not stage.inputs:
        raise _invalid(f"{at}query is {kind}, which needs a prefetch")


def _invalid(message: str) -> ApiError:
    return ApiError("invalid_request", message)
