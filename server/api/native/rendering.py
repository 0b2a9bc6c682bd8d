"""Writes answers that carry points. Stored metadata is spliced in, never parsed again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
import pybase64
from orjson import Fragment

from ...data.points import Points
from ...query.duplicates import ClosePairs
from ...query.hits import Hits
from ...query.scroll import Page
from ...runtime.deadlines import checkpoint
from .requests import Encoding


def points(found: Points, encoding: Encoding) -> bytes:
    """A `GetAnswer`."""
    return orjson.dumps({"points": _points(found, encoding)})


def page(found: Page, encoding: Encoding) -> bytes:
    """A `ScrollAnswer`."""
    return orjson.dumps({"points": _points(found.points, encoding), "next": found.next})


def hits(found: Hits) -> bytes:
    """A `QueryAnswer`."""
    items = [
        {"id": id, "distance": distance}
        for id, distance in zip(found.points.ids, found.distances, strict=True)
    ]
    return orjson.dumps({"hits": _completed(items, found.points, "list"), "stats": found.effort})


def batch(results: Sequence[Hits]) -> bytes:
    """A `BatchQueryAnswer`."""
    written = []
    for found in results:
        checkpoint()
        written.append(hits(found))
    return b'{"results":[%b]}' % b",".join(written)


def near(found: Hits) -> bytes:
    """A `NearAnswer`."""
    hit = {"id": found.points.ids[0], "distance": found.distances[0]} if found.distances else None
    return orjson.dumps({"hit": hit, "stats": found.effort})


def duplicates(found: ClosePairs) -> bytes:
    """A `DuplicatesAnswer`."""
    pairs = [{"a": a, "b": b, "distance": distance} for distance, a, b in found.pairs]
    return orjson.dumps({"pairs": pairs, "truncated": found.truncated})


def _points(found: Points, encoding: Encoding) -> list[dict[str, Any]]:
    return _completed([{"id": id} for id in found.ids], found, encoding)


def _completed(items: list[Any], found: Points, encoding: Encoding) -> list[dict[str, Any]]:
    for vectors in found.vectors.values():
        for item, vector in zip(items, vectors, strict=True):
            item["vector"] = vector and _vector(vector, encoding)
    if found.metadata is not None:
        for item, metadata in zip(items, found.metadata, strict=True):
            item["metadata"] = Fragment(metadata)
    return items


def _vector(packed: bytes, encoding: Encoding) -> Fragment | str:
    if encoding == "base64":
        return pybase64.b64encode_as_string(packed)
    # With float64's digits, which any JSON parser reads as exactly the stored value.
    numbers = np.frombuffer(packed, "<f4").astype(np.float64)
    return Fragment(orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY))
