"""Puts answers together. Stored metadata is passed on as it is, unless `fields` cuts it."""

from collections.abc import Callable, Coroutine, Iterable, Sequence, Sized
from functools import partial
from typing import Any, Protocol

import numpy as np
from msgspec import to_builtins

from ..json_values import dumps, loads
from ..query.duplicates import ClosePairs
from ..query.ranking.hits import Effort, Hits
from ..query.search.pipeline import Results
from ..requests.common import Encoding, PointsBody
from ..requests.points import StoredPointsBody
from ..requests.search import QueryBody
from ..requests.selecting import Selector, selected
from ..runtime.deadlines import checkpoint
from ..state.points import Points
from ..state.schema import Schema
from ..state.vectors.spaces import UNNAMED, DenseSpace, MultiSpace, SparseSpace

Operation = Callable[..., Coroutine[Any, Any, Any]]


class Form(Protocol):
    """How an answer reaches its caller: as JSON, or as Python's values."""

    def whole(self, answer: dict[str, Any]) -> object:
        """An answer of plain values, and of what the other methods give."""

    def part(self, whole: Any) -> object:
        """A whole answer, to stand inside another."""

    def json(self, text: bytes) -> object:
        """Users' own values, whose integers may have any length."""

    def each_json(self, texts: list[bytes]) -> Iterable[object]: ...

    def numbers(self, packed: bytes, encoding: Encoding) -> object:
        """Little-endian float32."""

    def plain_hits(self, points: Points, key: str, values: list[float], effort: Effort) -> object:
        """The commonest whole answer: hits with a distance or a score, and all metadata or none."""


def points(
    form: Form, found: Points, schema: Schema, body: StoredPointsBody, more: dict[str, Any]
) -> object:
    items = _completed(form, [{"id": id} for id in found.ids], found, schema, body, body.encoding)
    return form.whole({"points": items, **more})


def hits(form: Form, results: Results, schema: Schema, body: QueryBody, cut: Sized) -> object:
    """`cut` has the texts that a model read only in part."""
    found, groups = results
    points = found.points
    has_distances = found.metric and not vars(body).get("rescore")
    key, values = ("distance", found.distances) if has_distances else ("score", found.scores)
    if groups is None and not (found.highlights or points.vectors or cut) and body.fields is None:
        return form.plain_hits(points, key, values, found.effort)
    items: list[dict[str, Any]]
    items = [{"id": id, key: value} for id, value in zip(points.ids, values, strict=True)]
    if groups is not None:
        for item, group in zip(items, groups, strict=True):
            item["group"] = form.json(dumps(group))
    for item, marks in zip(items, found.highlights, strict=False):
        item["highlights"] = marks
    items = _completed(form, items, points, schema, body, "list")
    answer = {"hits": items, "stats": to_builtins(found.effort)}
    return form.whole(answer | {"truncated": len(cut)} if cut else answer)


def batch(
    form: Form,
    results: Sequence[Results],
    schema: Schema,
    bodies: Sequence[QueryBody],
    cuts: Sequence[Sized],
) -> object:
    parts = []
    for found, body, cut in zip(results, bodies, cuts or [()] * len(bodies), strict=True):
        checkpoint()
        parts.append(form.part(hits(form, found, schema, body, cut)))
    return form.whole({"results": parts})


def near(form: Form, found: Hits) -> object:
    hit = {"id": found.points.ids[0], "distance": found.distances[0]} if found.distances else None
    return form.whole({"hit": hit, "stats": to_builtins(found.effort)})


def pairs(form: Form, found: ClosePairs) -> object:
    listed = [{"a": a, "b": b, "distance": distance} for distance, a, b in found.pairs]
    return form.whole({"pairs": listed, "truncated": found.truncated})


def _completed(
    form: Form,
    items: list[dict[str, Any]],
    found: Points,
    schema: Schema,
    body: PointsBody,
    encoding: Encoding,
) -> list[dict[str, Any]]:
    for name, values in found.vectors.items():
        space = schema.spaces[name]
        shown = form.numbers if isinstance(space, DenseSpace) else partial(_value, form, space)
        for item, packed in zip(items, values, strict=True):
            value = None if packed is None else shown(packed, encoding)
            if name == UNNAMED:
                item["vector"] = value
            else:
                item.setdefault("vectors", {}).update({} if value is None else {name: value})
    if (texts := found.metadata) is not None:
        if (selector := body.selector) is not None:
            texts = [_selected(text, selector) for text in texts]
        for item, metadata in zip(items, form.each_json(texts), strict=True):
            item["metadata"] = metadata
    return items


def _selected(metadata: bytes, selector: Selector) -> bytes:
    checkpoint()
    return dumps(selected(loads(metadata), selector))


def _value(
    form: Form, space: SparseSpace | MultiSpace, packed: bytes, encoding: Encoding
) -> object:
    if isinstance(space, SparseSpace):
        half = len(packed) // 2
        indices = np.frombuffer(packed[:half], "<u4").tolist()
        return {"indices": indices, "values": form.numbers(packed[half:], encoding)}
    size = 4 * space.dim
    return [form.numbers(packed[i : i + size], encoding) for i in range(0, len(packed), size)]
