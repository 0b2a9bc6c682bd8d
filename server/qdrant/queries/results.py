"""Runs a request's search, and writes its hits or its groups."""

from collections.abc import Sequence
from typing import Any

import orjson
from orjson import Fragment

from ....database.collections.collection import Collection
from ....database.collections.gate import Gate
from ....database.errors import ApiError
from ....database.filters.paths import Reading
from ....database.json_values import dumps
from ....database.limits import MAX_HITS
from ....database.query.lookup import Count, Get
from ....database.query.ranking.by_order import AtRandom
from ....database.query.ranking.hits import Hits
from ....database.query.search.groups import Grouping
from ....database.query.search.pipeline import Search
from ....database.runtime.answer_room import admit_answer
from ....database.runtime.deadlines import checkpoint
from ....database.runtime.threads import READING
from ..answers import PayloadSelector, PointsRequest
from ..filters import key_path
from ..ids import shown, stored
from ..spaces import Distance
from .examples import other_collection
from .rankings import Translator
from .requests import DEFAULT_GROUP_SIZE, DEFAULT_LIMIT, GroupsRequest, PageRequest, WithLookup
from .scores import Unscored

Item = dict[str, Any]  # a point, for orjson
GroupId = int | str


async def page(gate: Gate, collection: Collection, request: PageRequest) -> bytes:
    """Its hits, as a JSON list."""
    ranking, scale = await Translator(gate, collection).translated(request)
    offset = request.offset or 0
    if offset and isinstance(ranking.ranker, AtRandom) and not ranking.inputs:
        offset = 0  # as in Qdrant: a sample has no pages
    search = Search(ranking, request.limit or DEFAULT_LIMIT, request.included(collection), offset)
    hits, _ = await collection.read(search)
    if hits.is_small and not isinstance(request.with_payload, PayloadSelector):
        return as_json(_items(collection, request, hits, scale))
    return await collection.threads.on(
        READING, lambda: as_json(_items(collection, request, hits, scale))
    )


async def pages(gate: Gate, name: str, requests: Sequence[PageRequest]) -> list[Fragment]:
    """As `page`, for each."""
    collection = await gate.for_reading(name)
    count = await collection.read(Count())
    stops = ((each.offset or 0) + (each.limit or DEFAULT_LIMIT) for each in requests)
    if sum(min(stop, count) for stop in stops) > MAX_HITS:
        raise ApiError("answer_too_large", f"the answer could pass {MAX_HITS:,} hits")
    answers, size = [], 0
    for request in requests:
        answer = await page(gate, collection, request)
        admit_answer(size := size + len(answer))
        answers.append(Fragment(answer))
        checkpoint()
    return answers


async def groups(gate: Gate, name: str, request: GroupsRequest) -> Fragment:
    """The result of a grouped request."""
    collection, size = await gate.for_reading(name), request.group_size or DEFAULT_GROUP_SIZE
    ranking, scale = await Translator(gate, collection, size).translated(request)
    grouping = Grouping((*key_path(request.group_by), Reading.GROUP_KEYS), size)
    limit, include = request.limit or DEFAULT_LIMIT, request.included(collection)
    hits, keys = await collection.read(Search(ranking, limit, include, grouping=grouping))
    assert keys is not None
    lookups = await _lookups(gate, request.with_lookup, keys) if request.with_lookup else {}

    def written() -> bytes:
        found: dict[GroupId, Item] = {}
        for key, item in zip(keys, _items(collection, request, hits, scale), strict=True):
            found.setdefault(key, {"id": exact_value(key), "hits": []})["hits"].append(item)
        for key, lookup in lookups.items():
            found[key]["lookup"] = lookup
        return as_json({"groups": [*found.values()]})

    return Fragment(await collection.threads.on(READING, written))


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


def _items(
    collection: Collection, request: PointsRequest, hits: Hits, scale: Distance
) -> list[Item]:
    items = request.items(collection, hits.points, scale.scores(hits.distances))
    return with_order_values(items, hits, scale)


async def _lookups(gate: Gate, lookup: WithLookup, keys: Sequence[GroupId]) -> dict[GroupId, Item]:
    """For each group whose id is a point's in that collection, the point. "7" is not the id 7."""
    collection = await other_collection(gate, lookup.collection)
    wanted = [key for key in dict.fromkeys(keys) if shown(str(key)) == key]
    ids = await stored(collection, [*map(str, wanted)])
    points = await collection.read(Get(ids, lookup.included(collection)))
    found = dict(
        zip(
            points.ids,
            await collection.threads.on(READING, lookup.items, collection, points),
            strict=True,
        )
    )
    return {key: found[id] for key, id in zip(wanted, ids, strict=True) if id in found}
