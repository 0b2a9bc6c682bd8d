"""Writes answers that carry points. Stored metadata is spliced in, unless `fields` cuts it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
import pybase64
from orjson import Fragment

from ...database.json_values import dumps, loads
from ...database.query.duplicates import ClosePairs
from ...database.query.ranking.hits import Hits
from ...database.query.search.pipeline import Results
from ...database.requests.common import Encoding, PointsBody
from ...database.requests.points import StoredPointsBody
from ...database.requests.search import QueryBody
from ...database.requests.selecting import selected
from ...database.runtime.deadlines import checkpoint
from ...database.state.points import Points
from ...database.state.schema import Schema
from ...database.state.vectors.spaces import UNNAMED, MultiSpace, Space, SparseSpace


def points(found: Points, schema: Schema, body: StoredPointsBody, more: dict[str, Any]) -> bytes:
    """A `GetAnswer`, or with `next` among the `more`, a `ScrollAnswer`."""
    items = _completed([{"id": id} for id in found.ids], found, schema, body, body.encoding)
    return orjson.dumps({"points": items, **more})


def hits(results: Results, schema: Schema, body: QueryBody) -> bytes:
    """A `QueryAnswer`."""
    found, groups = results
    points = found.points
    items: list[dict[str, Any]]
    has_distances = found.metric and not getattr(body, "rescore", None)
    key, values = ("distance", found.distances) if has_distances else ("score", found.scores)
    if points.metadata and groups is None and not points.vectors and body.fields is None:
        whole = zip(points.ids, values, map(Fragment, points.metadata), strict=True)
        items = [{"id": id, key: value, "metadata": text} for id, value, text in whole]
        return orjson.dumps({"hits": items, "stats": found.effort})  # the commonest, in one pass
    items = [{"id": id, key: value} for id, value in zip(points.ids, values, strict=True)]
    if groups is not None:
        for item, group in zip(items, groups, strict=True):
            item["group"] = Fragment(dumps(group))
    items = _completed(items, points, schema, body, "list")
    return orjson.dumps({"hits": items, "stats": found.effort})


def batch(results: Sequence[Results], schema: Schema, bodies: Sequence[QueryBody]) -> bytes:
    """A `BatchQueryAnswer`."""
    written = []
    for found, body in zip(results, bodies, strict=True):
        checkpoint()
        written.append(hits(found, schema, body))
    return b'{"results":[%b]}' % b",".join(written)


def near(found: Hits) -> bytes:
    """A `NearAnswer`."""
    hit = {"id": found.points.ids[0], "distance": found.distances[0]} if found.distances else None
    return orjson.dumps({"hit": hit, "stats": found.effort})


def pairs(found: ClosePairs) -> bytes:
    """A `DuplicatesAnswer` of pairs."""
    listed = [{"a": a, "b": b, "distance": distance} for distance, a, b in found.pairs]
    return orjson.dumps({"pairs": listed, "truncated": found.truncated})


def _completed(
    items: list[dict[str, Any]], found: Points, schema: Schema, body: PointsBody, encoding: Encoding
) -> list[dict[str, Any]]:
    for name, values in found.vectors.items():
        space = schema.spaces[name]
        for item, packed in zip(items, values, strict=True):
            value = None if packed is None else _value(space, packed, encoding)
            if name == UNNAMED:
                item["vector"] = value
            else:
                item.setdefault("vectors", {}).update({} if value is None else {name: value})
    if found.metadata is not None:
        selector = body.selector
        for item, metadata in zip(items, found.metadata, strict=True):
            if selector is not None:
                checkpoint()
                metadata = dumps(selected(loads(metadata), selector))
            item["metadata"] = Fragment(metadata)
    return items


def _value(space: Space, packed: bytes, encoding: Encoding) -> object:
    if isinstance(space, SparseSpace):
        half = len(packed) // 2
        indices = np.frombuffer(packed[:half], "<u4").tolist()
        return {"indices": indices, "values": _numbers(packed[half:], encoding)}
    if isinstance(space, MultiSpace):
        size = 4 * space.dim
        return [_numbers(packed[i : i + size], encoding) for i in range(0, len(packed), size)]
    return _numbers(packed, encoding)


def _numbers(packed: bytes, encoding: Encoding) -> Fragment | str:
    if encoding == "base64":
        return pybase64.b64encode_as_string(packed)
    # With float64's digits, which any JSON parser reads as exactly the stored value.
    numbers = np.frombuffer(packed, "<f4").astype(np.float64)
    return Fragment(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY))
