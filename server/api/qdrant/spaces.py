"""A collection's vectors as Qdrant sees them: with a name, and scores in place of distances."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...collections.collection import Collection
from ...data.schema import Schema
from ...data.vectors.spaces import Space, SparseValue, Value
from ...errors import ApiError, quoted

# Among a collection's properties, by a vector's `part`: what Qdrant knows of it and we do not.
VECTOR_SETTINGS = "qdrant_vectors"


@dataclass(frozen=True)
class Distance:
    """A score is `origin + sign * distance`."""

    name: str
    origin: float
    sign: int

    def scores(self, distances: Iterable[float]) -> list[float]:
        """Qdrant's scores for our distances."""
        return [self.origin + self.sign * distance for distance in distances]

    def beating(self, score: float) -> float:
        """The farthest distance whose score is better than that one, and not equal to it."""
        better = math.nextafter(score, -self.sign * math.inf)
        at_score = self.sign * (score - self.origin)
        return min(self.sign * (better - self.origin), math.nextafter(at_score, -math.inf))


DISTANCES = {
    "cosine": Distance("Cosine", 1.0, -1),
    "dot": Distance("Dot", 0.0, -1),
    "l2": Distance("Euclid", 0.0, 1),
    "l1": Distance("Manhattan", 0.0, 1),
}
METRICS = {distance.name: metric for metric, distance in DISTANCES.items()}


def named_spaces(schema: Schema) -> dict[str, Space]:
    """Every vector, by the name that Qdrant's clients use."""
    return {schema.qdrant_name(name): space for name, space in schema.spaces.items()}


def space_named(collection: Collection, using: str | None) -> Space:
    """The vector that a request means by that name, or by none. Raises ApiError."""
    spaces = named_spaces(collection.schema)
    if space := spaces.get(using or ""):
        return space
    asked = f"vector named {quoted(using)}" if using else "unnamed vector"
    names = ", ".join(quoted(name) if name else "an unnamed vector" for name in spaces)
    others = f"only {names}" if names else "nor any other"
    message = f"{quoted(collection.name)} has no {asked}, {others}"
    raise ApiError("unknown_vector", message, name=using or "")


def vector_settings(schema: Schema, space: Space) -> Mapping[str, Any]:
    """Its `datatype`, `on_disk` and the like, as they were sent."""
    by_part: dict[str, Mapping[str, Any]] = schema.properties.get(VECTOR_SETTINGS, {})
    return by_part.get(str(space.part), {})


def holds_bytes(schema: Schema, space: Space) -> bool:
    """Whether its datatype is `uint8`. Such vectors are never normalised."""
    return vector_settings(schema, space).get("datatype") == "uint8"


def in_datatype(schema: Schema, space: Space, value: Value) -> Value:
    """A point's or a query's value as Qdrant reads it: `uint8` cuts numbers down to 0 to 255."""
    if isinstance(value, SparseValue) or not holds_bytes(schema, space):
        return value
    return _as_bytes(value) if isinstance(value, bytes) else [*map(_as_bytes, value)]


def _as_bytes(vector: bytes) -> bytes:
    return bytes(np.floor(np.frombuffer(vector, "<f4").clip(0, 255)))
