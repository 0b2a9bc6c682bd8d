"""What a collection returns to the routes, before it is written as any API's JSON.

They are not frozen, which would triple the cost of making them, three times a query.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass
class Points:
    """`metadata` and `vectors` are None unless they were asked for."""

    ids: list[str]
    metadata: list[bytes] | None  # JSON objects, as stored
    vectors: NDArray[np.float32] | None

    def taken(self, places: Sequence[int]) -> "Points":
        ids, metadata = self.ids, self.metadata
        return Points(
            [ids[place] for place in places],
            None if metadata is None else [metadata[place] for place in places],
            None if self.vectors is None else self.vectors[list(places)],
        )


@dataclass
class Page:
    points: Points
    next: str | None


@dataclass
class Effort:
    plan: str
    probes: int
    candidates: int
    expected_recall: float


@dataclass
class Hits:
    points: Points
    distances: list[float]
    effort: Effort


@dataclass
class Duplicates:
    pairs: list[tuple[str, str, float]]
    truncated: bool


@dataclass
class Written:
    count: int
    version: int
