"""Reads the server's answers into results. A field that a newer server adds is passed over."""

from typing import Any, TypeVar

import numpy as np

from ..results import (
    Collection,
    EmbeddingInfo,
    Hit,
    IndexInfo,
    Json,
    Neighbours,
    Stats,
    Tuned,
    VectorInfo,
    new_hit,
)
from ..vectors import UNNAMED, Value, decoded
from ..wire import unpack

Result = TypeVar("Result")

_AS_SENT = Hit.__annotations__.keys() - {"vector", "vectors"}
_SETTINGS = (
    "tables",
    "hashes",
    "polytope_dim",
    "family",
    "rotation",
    "projection",
    "width",
    "seed",
    "links",
)


def from_answer(kind: type[Result], answer: Json, **parsed: Any) -> Result:
    """A result from the answer's fields of the same names. Those in `parsed` take their place."""
    return kind(**{name: answer.get(name) for name in kind.__annotations__} | parsed)


def parse_collection(answer: Json) -> Collection:
    index = answer["index"]
    details = from_answer(
        IndexInfo, index, settings=_given(index), asked=_given(index["asked"]), tuned=_tuned(index)
    )
    named = answer.get("vectors", {})
    return from_answer(
        Collection,
        answer,
        index=details,
        embedding=_embedding(answer),
        vectors={
            name: from_answer(VectorInfo, about, embedding=_embedding(about), tuned=_tuned(about))
            for name, about in named.items()
        },
        vectors_optional="vectors" in answer,
        text=answer.get("text", {}),
        expiry=answer.get("expiry"),
    )


def _embedding(vector: Json) -> EmbeddingInfo | None:
    return from_answer(EmbeddingInfo, vector["embedding"]) if "embedding" in vector else None


def _tuned(about: Json) -> Tuned | None:
    return from_answer(Tuned, about["tuned"]) if about.get("tuned") else None


def _given(index: Json) -> Json:
    return {name: index[name] for name in _SETTINGS if index.get(name) is not None}


def parse_columns(points: list[Json]) -> Json:
    having = [row for row, point in enumerate(points) if point.get("vector")]
    if not having:
        matrix = np.empty((len(points), 0), np.float32)
    elif len(matrix := unpack([points[row]["vector"] for row in having])) < len(points):
        present = matrix
        matrix = np.full((len(points), present.shape[1]), np.nan, np.float32)
        matrix[having] = present
    by_name: dict[str, list[Value | None]] = {}
    if having:
        rows = zip(points, matrix, strict=True)
        by_name[UNNAMED] = [row if point["vector"] else None for point, row in rows]
    for row, point in enumerate(points):
        for name, value in point.get("vectors", {}).items():
            if name not in by_name:
                by_name[name] = [None] * len(points)
            by_name[name][row] = decoded(value)
    return {
        "ids": [point["id"] for point in points],
        "vectors": matrix,
        "metadata": [point.get("metadata", {}) for point in points],
        "vectors_by_name": by_name,
    }


def parse_neighbours(answer: Json | Neighbours) -> Neighbours:
    """Reads one query's answer, unless the exchange has done so."""
    if isinstance(answer, Neighbours):
        return answer
    hits, stats = parse_hits(answer["hits"]), from_answer(Stats, answer["stats"])
    return Neighbours(hits=hits, stats=stats, truncated=answer.get("truncated", 0))


def parse_hits(items: list[Json]) -> list[Hit]:
    return [new_hit(item if item.keys() <= _AS_SENT else _decoded(item)) for item in items]


def _decoded(hit: Json) -> Json:
    return {name: hit[name] for name in hit.keys() & _AS_SENT} | {
        "vector": decoded(hit["vector"]) if hit.get("vector") else None,
        "vectors": {name: decoded(value) for name, value in hit.get("vectors", {}).items()},
    }
