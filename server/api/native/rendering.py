"""Writes answers that carry points. Stored metadata is spliced in, never parsed again."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
import pybase64
from numpy.typing import NDArray
from orjson import Fragment

from ...query.results import Duplicates, Hits, Page, Points
from ...runtime.deadlines import checkpoint
from .requests import Encoding


def points(found: Points, encoding: Encoding) -> bytes:
    return orjson.dumps({"points": _points(found, encoding)})


def page(found: Page, encoding: Encoding) -> bytes:
    return orjson.dumps({"points": _points(found.points, encoding), "next": found.next})


def hits(found: Hits) -> bytes:
    items = [
        {"id": id, "distance": distance}
        for id, distance in zip(found.points.ids, found.distances, strict=True)
    ]
    return orjson.dumps({"hits": _completed(items, found.points, "list"), "stats": found.effort})


def batch(results: Sequence[Hits]) -> bytes:
    written = []
    for found in results:
        checkpoint()
        written.append(hits(found))
    return b'{"results":[%b]}' % b",".join(written)


def near(found: Hits) -> bytes:
    hit = {"id": found.points.ids[0], "distance": found.distances[0]} if found.distances else None
    return orjson.dumps({"hit": hit, "stats": found.effort})


def duplicates(found: Duplicates) -> bytes:
    pairs = [{"a": a, "b": b, "distance": distance} for a, b, distance in found.pairs]
    return orjson.dumps({"pairs": pairs, "truncated": found.truncated})


def _points(found: Points, encoding: Encoding) -> list[dict[str, Any]]:
    return _completed([{"id": id} for id in found.ids], found, encoding)


def _completed(items: list[Any], found: Points, encoding: Encoding) -> list[dict[str, Any]]:
    if found.vectors is not None:
        for item, vector in zip(items, found.vectors, strict=True):
            item["vector"] = _vector(vector, encoding)
    if found.metadata is not None:
        for item, metadata in zip(items, found.metadata, strict=True):
            item["metadata"] = Fragment(metadata)
    return items


def _vector(vector: NDArray[np.float32], encoding: Encoding) -> Fragment | str:
    if encoding == "base64":
        return pybase64.b64encode_as_string(vector.astype("<f4").tobytes())
    # With float64's digits, which any JSON parser reads as exactly the stored value.
    return Fragment(orjson.dumps(vector.astype(np.float64), option=orjson.OPT_SERIALIZE_NUMPY))
