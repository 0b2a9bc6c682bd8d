"""A collection's vectors as Qdrant sees them: with a name, and scores in place of distances."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ...database.collections.collection import Collection
from ...database.errors import ApiError, quoted
from ...database.state.schema import Schema
from ...database.state.vectors.spaces import UNNAMED, Space
from ...storage.properties import NAMELESS, UNNAMED_ALIAS


@dataclass(frozen=True)
class Distance:
    """A score is `origin + sign * distance`."""

    name: str
    origin: float
    sign: int

    def scores(self, distances: Iterable[float]) -> list[float]:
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


def shown_name(schema: Schema, name: str) -> str:
    """What Qdrant's clients call the vector of that name. It is empty for their unnamed one."""
    if name == UNNAMED:
        return str(schema.properties.get(UNNAMED_ALIAS, ""))
    return "" if name == schema.properties.get(NAMELESS) else name


def named_spaces(schema: Schema) -> dict[str, Space]:
    """Every vector, by the name that Qdrant's clients use."""
    return {shown_name(schema, name): space for name, space in schema.spaces.items()}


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
