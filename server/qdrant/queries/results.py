"""Runs a request's search, and writes its hits or its groups."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import repeat
from typing import Any

import orjson
from msgspec import Raw, Struct
from msgspec.json import encode
from orjson import Fragment

from ....database.collections.collection import Collection
from ....database.collections.gate import Gate
from ....database.errors import ApiError
from ....database.filters.paths import Reading
from ....database.json_values import dumps
from ....database.limits import MAX_EXAMPLES, MAX_HITS
from ....database.query.plan import Version
from ....database.query.ranking.by_order import AtRandom
from ....database.query.ranking.hits import Hits
from ....database.query.search.groups import Grouping
from ....database.query.search.pipeline import Results, Search, Searches, shortened
from ....database.runtime.answer_room import admit_answer
from ....database.runtime.deadlines import checkpoint
from ....database.runtime.threads import READING
from ....database.state.points import LOOP_SEARCHES
from ..answers import PayloadSelector, PointsRequest
from ..filters import key_path
from ..ids import Retrieval, shown
from ..one_version import OnOneVersion, shows_the_same
from ..spaces import Distance
from .examples import Lookups, Sources, other_collection
from .rankings import Translator
from .requests import DEFAULT_GROUP_SIZE, DEFAULT_LIMIT, GroupsRequest, PageRequest, WithLookup
from .scores import Unscored

Item = dict[str, Any]  # a point, for orjson
GroupId = int | str


async def page(gate: Gate, name: str, request: PageRequest) -> bytes:
    collection = await gate.for_reading(name)
    if request.may_name_points and (lookups := Lookups(collection, [request])):

        async def searched(version: Version) -> tuple[Results, Distance]:
            search, scale = _search(collection, await lookups.sources(version), request)
            return await search.answer(version), scale

        await lookups.read_others(gate, name)
        (hits, _), scale = await collection.read(OnOneVersion(searched))
    else:
        search, scale = _search(collection, {}, request)
        hits, _ = await collection.read(shortened(search))
    is_small = request.is_small(hits.points)
    return await gate.threads.render(is_small, _written, collection, request, hits, scale)


async def pages(gate: Gate, name: str, requests: Sequence[PageRequest]) -> list[Fragment]:
    """As `page` for each, all from one version."""
    collection = await gate.for_reading(name)
    is_light = len(requests) <= LOOP_SEARCHES and not any(r.may_name_points for r in requests)
    lookups = await gate.threads.render(is_light, Lookups, collection, requests)

    def translated(sources: Sources, piece: slice) -> list[tuple[Search, Distance]]:
        searches = []
        for request in requests[piece]:
            checkpoint()
            searches.append(_search(collection, sources, request))
        return searches

    async def searched(version: Version) -> list[tuple[Hits, Distance]]:
        stops = ((each.offset or 0) + (each.limit or DEFAULT_LIMIT) for each in requests)
        if sum(min(stop, version.count) for stop in stops) > MAX_HITS:
            raise ApiError("answer_too_large", f"the answer could pass {MAX_HITS:,} hits")
        sources = await lookups.sources(version)
        found: list[tuple[Hits, Distance]] = []
        size = 0
        for piece in _pieces(lookups.counts):
            searches = await gate.threads.render(is_light, translated, sources, piece)
            results = await Searches([search for search, _ in searches]).answer(version)
            answers = [hits for hits, _ in results]
            found += zip(answers, (scale for _, scale in searches), strict=True)
            admit_answer(size := size + sum(hits.points.json_bytes for hits in answers))
        return found

    def written(found: list[tuple[Hits, Distance]]) -> list[Fragment]:
        answers, size = [], 0
        for request, (hits, scale) in zip(requests, found, strict=True):
            checkpoint()
            answer = _written(collection, request, hits, scale)
            admit_answer(size := size + len(answer))
            answers.append(Fragment(answer))
        return answers

    await lookups.read_others(gate, name)
    found = await collection.read(OnOneVersion(searched, is_long=True))
    pairs = zip(requests, found, strict=True)
    is_small = is_light and all(request.is_small(hits.points) for request, (hits, _) in pairs)
    return await gate.threads.render(is_small, written, found)


async def groups(gate: Gate, name: str, request: GroupsRequest) -> object:
    collection, size = await gate.for_reading(name), request.group_size or DEFAULT_GROUP_SIZE
    grouping = Grouping((*key_path(request.group_by), Reading.GROUP_KEYS), size)
    lookups, lookup = Lookups(collection, [request]), request.with_lookup
    await lookups.read_others(gate, name)

    async def searched(version: Version) -> tuple[Results, Distance, dict[GroupId, Item]]:
        translator = Translator(collection, await lookups.sources(version), size)
        ranking, scale = translator.translated(request)
        limit, include = request.limit or DEFAULT_LIMIT, request.included(collection)
        results = await Search(ranking, limit, include, grouping=grouping).answer(version)
        if lookup is None:
            return results, scale, {}
        is_own = lookup.collection == name
        source = collection if is_own else await other_collection(gate, lookup.collection)
        ask = partial(_points_of_groups, source, lookup, results.groups or ())
        is_same = shows_the_same(collection, source)
        return results, scale, await (ask(version) if is_same else source.read(OnOneVersion(ask)))

    (hits, keys), scale, points = await collection.read(OnOneVersion(searched))
    assert keys is not None

    def written() -> bytes:
        found: dict[GroupId, Item] = {}
        for key, item in zip(keys, _items(collection, request, hits, scale), strict=True):
            found.setdefault(key, {"id": exact_value(key), "hits": []})["hits"].append(item)
        for key, point in points.items():
            found[key]["lookup"] = point
        return as_json([*found.values()])

    return request.told_in({"groups": Fragment(await collection.threads.on(READING, written))})


def as_json(value: object) -> bytes:
    """With NumPy's arrays as lists."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def exact_value(value: object) -> object:
    """For orjson, which refuses an integer of over 64 bits."""
    return Fragment(dumps(value))


def with_order_values(items: list[Item], hits: Hits, scale: Distance) -> list[Item]:
    """Adds the numbers that the hits were put in order by, if they were."""
    if isinstance(scale, Unscored) and scale.sign:
        for item, distance in zip(items, hits.distances, strict=True):
            item["order_value"] = exact_value(scale.sign * distance)
    return items


def _search(
    collection: Collection, sources: Sources, request: PageRequest
) -> tuple[Search, Distance]:
    ranking, scale = Translator(collection, sources).translated(request)
    offset = request.offset or 0
    if offset and isinstance(ranking.ranker, AtRandom) and not ranking.inputs:
        offset = 0  # as in Qdrant: a sample has no pages
    limit = request.limit or DEFAULT_LIMIT
    return Search(ranking, limit, request.included(collection), offset), scale


class _Scored(Struct, omit_defaults=True, gc=False):
    id: int | str
    version: int
    score: float
    payload: Raw | None = None


def _written(collection: Collection, request: PointsRequest, hits: Hits, scale: Distance) -> bytes:
    """Most hits have a whole payload or none, and no more. Those are written with no dict."""
    is_plain = (
        request.with_vector in (None, False) and type(request.with_payload) is not PayloadSelector
    )
    if not is_plain or (isinstance(scale, Unscored) and scale.sign):
        return as_json(_items(collection, request, hits, scale))
    ids, texts = map(shown, hits.points.ids), hits.points.metadata
    payloads = () if texts is None else (map(Raw, texts),)
    return encode([*map(_Scored, ids, repeat(0), scale.scores(hits.distances), *payloads)])


def _items(
    collection: Collection, request: PointsRequest, hits: Hits, scale: Distance
) -> list[Item]:
    items = request.items(collection, hits.points, scale.scores(hits.distances))
    return with_order_values(items, hits, scale)


async def _points_of_groups(
    collection: Collection, lookup: WithLookup, keys: Sequence[GroupId], version: Version
) -> dict[GroupId, Item]:
    """For each group whose id is a point's in that collection, the point. "7" is not the id 7."""
    wanted = [key for key in dict.fromkeys(keys) if shown(str(key)) == key]
    ids, points = await Retrieval([*map(str, wanted)], lookup.included(collection)).answer(version)
    items = await collection.threads.on(READING, lookup.items, collection, points)
    found = dict(zip(points.ids, items, strict=True))
    return {key: found[id] for key, id in zip(wanted, ids, strict=True) if id in found}


def _pieces(counts: Sequence[int]) -> Iterator[slice]:
    """Cuts a batch by how many points each search names, as each copies their vectors."""
    start, held = 0, 0
    for place, count in enumerate(counts):
        if held and held + count > MAX_EXAMPLES:
            yield slice(start, place)
            start, held = place, 0
        held += count
    yield slice(start, None)
