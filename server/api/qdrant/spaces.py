"""A collection's vectors as Qdrant sees them: with a name, and scores in place of distances."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ...collections.collection import Collection
from ...data.vectors.spaces import UNNAMED, DenseSpace
from ...errors import ApiError, quoted

VECTOR_NAME = "qdrant_vector_name"  # among a collection's properties, if it was given one
METADATA = "qdrant_metadata"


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


def dense_space(collection: Collection) -> DenseSpace:
    """The collection's unnamed vector."""
    space = collection.schema.space(UNNAMED)
    assert isinstance(space, DenseSpace)
    return space


def vector_name(collection: Collection) -> str:
    """What Qdrant's clients call the collection's vector; empty if it has no name."""
    return str(collection.schema.properties.get(VECTOR_NAME, ""))


def check_vector_name(collection: Collection, name: str) -> None:
    """Raises ApiError unless the collection's vector has that name."""
    if name != (own := vector_name(collection)):
        has, asked = (f"vector named {quoted(n)}" if n else "unnamed vector" for n in (own, name))
        message = f"{quoted(collection.name)} has no {asked}, only one {has}"
        raise ApiError("invalid_request", message)
