"""Qdrant's engine in this process, given the bodies of Qdrant's REST API.

Its request objects are made before the clock starts. It has no groups and takes no ids as examples,
so those are done here as Qdrant's server does them, by further requests. Facets and the count of
all are not asked to be `exact`: without that they are far quicker, and here they are still right.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import qdrant_edge as edge

from .answers import Answer, joined, of_facets
from .asks import Ask
from .data import Json
from .folders import MAIN, MULTI
from .sides import Side

MATCHES = {
    "value": edge.MatchValue,
    "any": edge.MatchAny,
    "text": edge.MatchText,
    "phrase": edge.MatchPhrase,
    "prefix": edge.MatchPrefix,
    "substring": edge.MatchSubstring,
}


def _condition(given: Json) -> Any:
    match given:
        case {"has_id": ids}:
            return edge.HasIdCondition(set(ids))
        case {"key": key, "match": match}:
            [(kind, value)] = match.items()
            return edge.FieldCondition(key, match=MATCHES[kind](value))
        case {"key": key, "range": bounds}:
            is_time = any(isinstance(bound, str) for bound in bounds.values())
            span = edge.RangeDateTime if is_time else edge.RangeFloat
            return edge.FieldCondition(key, range=span(**bounds))
        case {"key": key, "geo_radius": {"center": centre, "radius": radius}}:
            circle = edge.GeoRadius(edge.GeoPoint(**centre), radius)
            return edge.FieldCondition(key, geo_radius=circle)
        case {"key": key, "geo_bounding_box": box}:
            corners = {name: edge.GeoPoint(**corner) for name, corner in box.items()}
            return edge.FieldCondition(key, geo_bounding_box=edge.GeoBoundingBox(**corners))
    return edge.Filter(**{clause: list(map(_condition, each)) for clause, each in given.items()})


def _vector(given: Any) -> Any:
    return edge.SparseVector(**given) if isinstance(given, dict) else given


def _pairs(given: list[Json]) -> list[Any]:
    return [edge.ContextPair(**pair) for pair in given]


def _term(given: Any) -> Any:
    if isinstance(given, dict):
        [(name, terms)] = given.items()
        return getattr(edge.Expression, name.title())(list(map(_term, terms)))
    return (edge.Expression.Variable if isinstance(given, str) else edge.Expression.Constant)(given)


def _query(given: Any, using: str | None) -> Any:
    match given:
        case {"text": words}:
            return edge.TextQuery(using, words)
        case {"rrf": {"k": k}}:
            return edge.Fusion.Rrf(k)
        case {"sample": _}:
            return edge.Sample.Random
        case {"formula": term, "defaults": defaults}:
            return edge.Formula(_term(term), defaults)
        case {"nearest": vector, "mmr": mmr}:
            return edge.Mmr(vector, 1 - mmr["diversity"], mmr["candidates_limit"])
        case {"recommend": {"positive": positive, "negative": negative, "strategy": strategy}}:
            best = strategy == "best_score"
            kind = edge.Query.RecommendBestScore if best else edge.Query.RecommendSumScores
            return kind(edge.RecommendQuery(positive, negative))
        case {"discover": {"target": target, "context": pairs}}:
            return edge.Query.Discover(edge.DiscoverQuery(target, _pairs(pairs)))
        case {"context": pairs}:
            return edge.Query.Context(edge.ContextQuery(_pairs(pairs)))
        case {"relevance_feedback": {"target": target, "feedback": graded, "strategy": strategy}}:
            items = [edge.FeedbackItem(each["example"], each["score"]) for each in graded]
            naive = edge.NaiveFeedbackStrategy(**strategy["naive"])
            return edge.Query.FeedbackNaive(edge.FeedbackNaiveQuery(target, items, naive))
    return edge.Query.Nearest(_vector(given), using)


def _arguments(body: Json) -> Json:
    """For the engine's request of the same kind."""
    made = {key: body[key] for key in body.keys() & {"limit", "offset", "with_payload", "key"}}
    if "filter" in body:
        made["filter"] = _condition(body["filter"])
    if "query" in body:
        made["query"] = _query(body["query"], body.get("using"))
    if "prefetch" in body:
        made["prefetches"] = [edge.Prefetch(**_arguments(each)) for each in body["prefetch"]]
    if "params" in body:
        made["params"] = edge.SearchParams(**body["params"])
    if "order_by" in body:
        made["order_by"] = edge.OrderBy(body["order_by"]["key"], edge.Direction.Desc)
    return made


def _hits(hits: list[Any], has_payloads: bool = False) -> Answer:
    payloads = [hit.payload for hit in hits] if has_payloads else ()
    return Answer([hit.id for hit in hits], [hit.score for hit in hits], payloads)


def _records(records: list[Any]) -> Answer:
    return Answer([record.id for record in records], (), [record.payload for record in records])


def _by_examples(shard: Any, arguments: Json, liked: list[int], unliked: list[int]) -> Answer:
    vectors = {x.id: x.vector for x in shard.retrieve(liked + unliked, False, [""])}
    sought = vectors[liked[0]]
    if unliked:
        mean, away = (np.mean([vectors[id] for id in ids], axis=0) for ids in (liked, unliked))
        sought = (2 * mean - away).tolist()
    others = edge.Filter(must_not=[edge.HasIdCondition(set(vectors))])
    request = edge.QueryRequest(**arguments, query=edge.Query.Nearest(sought), filter=others)
    return _hits(shard.query(request))


def _best_of_groups(shard: Any, arguments: Json, field: str) -> Answer:
    best: dict[str, Any] = {}
    rest = [edge.IsEmptyCondition(field)]
    while len(best) < arguments["limit"]:
        filter = edge.Filter(must_not=rest) if best else None
        hits = shard.query(edge.QueryRequest(**arguments, filter=filter, with_payload=[field]))
        for hit in hits:
            value = reduce(lambda at, key: at and at.get(key), field.split("."), hit.payload)
            if value:
                best.setdefault(value, hit)
        if not hits:
            break
        rest[1:] = [edge.FieldCondition(field, match=edge.MatchAny(list(best)))]
    return _hits(list(best.values())[: arguments["limit"]])


def _update(route: str | None, body: Json) -> Any:
    def vectors(point: Json) -> Json:
        return {name: _vector(value) for name, value in point["vector"].items()}

    make = edge.UpdateOperation
    if route == "PUT points":
        points = [edge.Point(x["id"], vectors(x), x["payload"]) for x in body["points"]]
        return make.upsert_points(points)
    if route == "PUT points/vectors":
        return make.update_vectors([edge.PointVectors(x["id"], vectors(x)) for x in body["points"]])
    if "filter" in body:
        filter = _condition(body["filter"])
        if "payload" in body:
            return make.set_payload_by_filter(filter, body["payload"])
        return make.delete_points_by_filter(filter)
    if "payload" in body:
        return make.set_payload(body["points"], body["payload"])
    return make.delete_points(body["points"])


def _searching(shard: Any, body: Json) -> Callable[[], Answer]:
    bare = _arguments({key: value for key, value in body.items() if key != "query"})
    match body["query"]:
        case int(id):
            return partial(_by_examples, shard, bare, [id], [])
        case {"recommend": {"positive": [int(), *_] as liked, "negative": unliked}}:
            return partial(_by_examples, shard, bare, liked, unliked)
    if "group_by" in body:
        return partial(_best_of_groups, shard, _arguments(body), body["group_by"])
    request, has_payloads = edge.QueryRequest(**_arguments(body)), "with_payload" in body
    return lambda: _hits(shard.query(request), has_payloads)


class Peer(Side):
    def __init__(self, shards: dict[str, Any]) -> None:
        self._shards = shards

    def takes(self, ask: Ask) -> bool:
        return ask.route is not None

    def ready(self, ask: Ask) -> Callable[[], Any]:
        shard, body = self._shards[ask.collection], ask.qdrant or {}
        match ask.route:
            case "points/query" | "points/query/groups":
                return _searching(shard, body)
            case "points/query/batch":
                queries = [edge.QueryRequest(**_arguments(each)) for each in body["searches"]]
                batch = edge.QueryBatchRequest(queries)
                return lambda: list(map(_hits, shard.query_batch(batch)))
            case "points/count":
                count = edge.CountRequest(exact="filter" in body, **_arguments(body))
                return lambda: Answer([shard.count(count)])
            case "facet":
                facet = edge.FacetRequest(**_arguments(body))
                return lambda: of_facets([(hit.value, hit.count) for hit in shard.facet(facet)])
            case "points/scroll":
                scroll = edge.ScrollRequest(**_arguments(body))
                return lambda: _records(shard.scroll(scroll)[0])
            case "points":
                return lambda: _records(shard.retrieve(body["ids"], True, False))
        return partial(shard.update, _update(ask.route, body))

    def read(self, ask: Ask, result: Any) -> Answer:
        return joined(result) if isinstance(result, list) else super().read(ask, result)


@contextmanager
def opened(folder: Path) -> Iterator[Side]:
    with ExitStack() as stack:
        shards = {name: edge.EdgeShard.load(str(folder / name)) for name in (MAIN, MULTI)}
        yield Peer({name: stack.enter_context(closing(x)) for name, x in shards.items()})
