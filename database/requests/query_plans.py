"""Translates the body of a query into the read that answers it."""

from dataclasses import replace

from ...index.sparse.bm25 import LUCENE, Parameters
from ..errors import ApiError
from ..filters.mongo import parse_path
from ..filters.paths import Reading
from ..filters.tree import HasId, Not, all_of
from ..query.plan import Read
from ..query.ranking.by_model import ByModel
from ..query.ranking.by_text import ByText
from ..query.ranking.by_vector import ByDirection, ByExamples, ByVector, Example, nearest_to
from ..query.ranking.fusion import Fusion, normalised_scores, reciprocal_ranks, shares_of_a_match
from ..query.ranking.nearest import Nearest
from ..query.ranking.ranker import QueryOptions
from ..query.search.diversity import Diversity
from ..query.search.groups import Grouping
from ..query.search.pipeline import (
    PlainSearch,
    Results,
    Search,
    SearchBatch,
    SearchBatchOfIds,
    Searches,
)
from ..query.search.tree import Ranking
from ..runtime.deadlines import checkpoint
from ..state.points import LOOP_HITS
from ..state.schema import Schema
from ..state.vectors.spaces import DenseSpace, Places, Space, Value
from ..text.field import TextField
from .common import PointsBody
from .search import BatchQueryRequest, InnerSearch, QueryBody, QueryRequest

RESCORED_A_HIT = 5  # candidates, unless a number is given
# The fields of a query that needs nothing but one search of a dense index.
PLAIN = {
    "vector",
    "using",
    "k",
    "recall",
    "exact",
    "filter",
    "max_distance",
    *PointsBody.model_fields,
}
CREDITS = {"rrf": reciprocal_ranks, "dbsf": normalised_scores}


def read_of(body: QueryRequest, schema: Schema) -> Read[Results]:
    """As `search_of`, but quicker for the commonest query."""
    if isinstance(body.vector, bytes) and body.k <= LOOP_HITS and body.model_fields_set <= PLAIN:
        space = schema.space_or_default(body.using)
        if isinstance(space, DenseSpace):
            query = space.row(body.vector, "vector")
            return PlainSearch(Nearest(space, query, _options(body, schema)))
    return search_of(body, schema)


def search_of(body: QueryRequest, schema: Schema, at: str = "") -> Search:
    """`at` is the body's place in a batch, for messages."""
    found = [_by_vector(body, body, schema, at)] if body.has_vector else []
    is_one_text = body.q is not None and not (body.searches or body.fusion)
    if body.text:
        found.append(_by_text(body.text, body.fuzzy, schema, at, Parameters(relative=is_one_text)))
    weights = [1.0] * len(found)
    for i, inner in enumerate(body.searches or ()):
        place = f"{at}searches[{i}]."
        ranking = (
            _by_text(inner.text, body.fuzzy, schema, place)
            if inner.text
            else _by_vector(inner, body, schema, place)
        )
        found.append(replace(ranking, k=inner.k, filter=inner.filter))
        weights.append(inner.weight)
    _refuse_idle_options(body, found, at)

    ranking = found[0]
    if len(found) > 1 or body.searches:
        open_ended = {i for i, each in enumerate(found) if each.k is None}
        fusion = Fusion(CREDITS[body.fusion or "rrf"], weights, (), open_ended)
        if is_one_text:
            fusion.credit, fusion.max_distance = shares_of_a_match, body.max_distance
            found[0].max_distance = None
        ranking = Ranking(fusion, inputs=found)
    if rescore := body.rescore:
        space = schema.space_or_default(rescore.using)
        by_vector = ByVector(space, space.packed(rescore.vector, f"{at}rescore.vector"))
        times = 1 if body.diversity else RESCORED_A_HIT  # which asks for as many candidates itself
        ranking = Ranking(by_vector, inputs=[replace(ranking, k=rescore.k, times=times)])
    if rerank := body.rerank:
        ranking = Ranking(rerank.ranker, inputs=[replace(ranking, k=rerank.k)])
    ranking.filter = body.filter
    if ranking.inputs and (ids := _named_ids(body)):
        ranking.filter = all_of(body.filter, Not(HasId(ids)))
    if body.diversity:
        ranking.diversity = _diversity(body.diversity, body.using, ranking, schema)

    grouping = None
    if body.group_by is not None:
        path = parse_path(body.group_by, f"{at}group_by")
        grouping = Grouping((*path, Reading.SCALARS), body.group_size)
    return Search(ranking, body.k, body.included(schema), body.offset, grouping, body.highlight)


def batch_of(
    body: BatchQueryRequest, schema: Schema
) -> tuple[Read[list[Results]], list[QueryBody]]:
    """The read, and for each of its answers the options that shape it. Called on a thread."""
    if body.queries is None and body.group_by is None and not (body.offset or body.diversity):
        space = schema.space_or_default(body.using)
        if (
            isinstance(space, DenseSpace)
            and body.group_size == 1
            and not (body.fuzzy or body.highlight)
        ):
            return _plain_batch(body, space, schema), [body] * len(body.vectors or body.ids or ())
    shared = {name: getattr(body, name) for name in QueryBody.model_fields}
    queries: list[QueryBody] = []
    searches = []
    for i, own in enumerate(body.queries or body.ids or body.vectors or ()):
        checkpoint()
        if isinstance(own, QueryRequest):
            given = {name: getattr(own, name) for name in own.model_fields_set}
            given["filter"] = all_of(body.filter, own.filter)
        elif isinstance(own, str):
            given = {"id": own}
        else:
            schema.space_or_default(body.using).packed(own, f"vectors[{i}]")
            given = {"vector": own}
        queries.append(query := QueryRequest.model_construct(**shared | given))
        searches.append(search_of(query, schema, f"queries[{i}]." if body.queries else ""))
    return Searches(searches), queries


def _plain_batch(body: BatchQueryRequest, space: DenseSpace, schema: Schema) -> Read[list[Results]]:
    options = _options(body, schema)
    if body.ids is not None:
        return SearchBatchOfIds(space, body.ids, options)
    vectors = body.vectors or []
    return SearchBatch(
        space, space.matrix(vectors, Places("vectors[", range(len(vectors)), "]")), options
    )


def _options(body: QueryBody, schema: Schema) -> QueryOptions:
    recall = 1.0 if body.exact else body.recall
    return QueryOptions(body.k, recall, body.filter, body.max_distance, body.included(schema))


def _by_vector(
    sought: QueryRequest | InnerSearch, query: QueryRequest, schema: Schema, at: str
) -> Ranking:
    using = query.using if sought.using is None else sought.using
    space = schema.space_or_default(using) if sought.q is None else schema.embedded_space(using)
    if sought.vector is not None:
        ranker = nearest_to(space, space.packed(sought.vector, f"{at}vector"))
    elif sought.id is not None:
        ranker = nearest_to(space, sought.id)
    elif sought.direction is not None:
        return Ranking(ByDirection.of(space, sought.direction, f"{at}direction"))
    else:
        liked = _examples(space, sought.like, f"{at}like")
        ranker = ByExamples(space, liked, _examples(space, sought.unlike, f"{at}unlike"))
    max_distance = query.max_distance if isinstance(space, DenseSpace) else None
    return Ranking(ranker, None, 1.0 if query.exact else query.recall, None, max_distance)


def _examples(space: Space, given: list[Value | str] | None, at: str) -> list[Example]:
    return [
        each if isinstance(each, str) else space.packed(each, f"{at}[{i}]")
        for i, each in enumerate(given or ())
    ]


def _by_text(
    text: dict[str, str], fuzzy: bool, schema: Schema, at: str, parameters: Parameters = LUCENE
) -> Ranking:
    paths = {parse_path(field, f"{at}text"): words for field, words in text.items()}
    texts = {TextField(p, schema.analyser(p)): words for p, words in paths.items()}
    return Ranking(ByText(texts, None, parameters, fuzzy))


def _named_ids(body: QueryRequest) -> frozenset[str]:
    searches: list[QueryRequest | InnerSearch] = [body, *(body.searches or ())]
    named = (x for each in searches for x in (each.id, *(each.like or ()), *(each.unlike or ())))
    return frozenset(id for id in named if isinstance(id, str))


def _diversity(weight: float, using: str | None, ranking: Ranking, schema: Schema) -> Diversity:
    """Hits are compared by the vector that ranks them, or else by the first that found them."""
    if isinstance(ranking.ranker, ByVector | ByExamples):
        return Diversity(ranking.ranker.space, weight)
    found = ranking.inputs[0] if isinstance(ranking.ranker, ByModel) else ranking
    rankers = (inner.ranker for inner in (found, *found.inputs) if using is None)
    spaces = [each.space for each in rankers if isinstance(each, ByVector | ByExamples)]
    return Diversity(spaces[0] if spaces else schema.space_or_default(using), weight, None, False)


def _refuse_idle_options(body: QueryRequest, found: list[Ranking], at: str) -> None:
    """An option that would do nothing is more likely a mistake than meant."""
    if body.max_distance is not None and all(each.max_distance is None for each in found):
        raise ApiError("invalid_request", f"{at}max_distance needs a search by a dense vector")
    if (body.fuzzy or body.highlight) and not any(isinstance(x.ranker, ByText) for x in found):
        option = "fuzzy" if body.fuzzy else "highlight"
        raise ApiError("invalid_request", f"{at}{option} needs a search by words: 'text' or 'q'")
    if body.group_size != 1 and body.group_by is None:
        raise ApiError("invalid_request", f"{at}group_size needs group_by")
