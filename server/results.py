"""What a collection returns to the routes, before it is written as any API's JSON."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Points:
    """`metadata` and `vectors` are None unless they were asked for."""

    ids: list[str]
    metadata: list[bytes] | None  # JSON objects, as stored
    vectors: NDArray[np.float32] | None


@dataclass(frozen=True)
class Page:
    points: Points
    next: str | None


@dataclass(frozen=True)
class Effort:
    plan: str
    probes: int
    candidates: int
    expected_recall: float


@dataclass(frozen=True)
class Hits:
    points: Points
    distances: list[float]
    effort: Effort


@dataclass(frozen=True)
class Duplicates:
    pairs: list[tuple[str, str, float]]
    truncated: bool


@dataclass(frozen=True)
class Written:
    count: int
    version: int
