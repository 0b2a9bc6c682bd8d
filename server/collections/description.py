"""What is known of a collection and its index. docs/api.md explains each member."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ...index.analysis.drift import drift
from ...index.lsh.settings import Settings
from ..data.schema import UNNAMED
from ..data.state import State


@dataclass(frozen=True)
class Activity:
    """What is being done to an index."""

    state: Literal["loading", "ready", "rebuilding"]
    progress: float | None = None
    reason: str | None = None
    error: str | None = None


@dataclass(frozen=True)
class IndexSizes:
    """How an index is built, and what it holds."""

    settings: Mapping[str, Any]  # in force
    segments: int
    tail: int
    deleted: int
    memory_bytes: int
    drift: float
    bucket_sizes: list[int]
    largest_bucket: int


@dataclass(frozen=True)
class CollectionDescription:
    """Of a whole collection, or of one share of it."""

    name: str
    dim: int
    metric: str
    count: int
    version: int
    asked: Mapping[str, Any]  # the index settings that were given
    shards: int
    activity: Activity
    index: IndexSizes

    @classmethod
    def of(
        cls, state: State, count: int, asked: Mapping[str, Any], activity: Activity
    ) -> "CollectionDescription":
        """`count` is SQL's while the state is still empty."""
        record, view = state.record, state.indexes[UNNAMED].view
        found = view.describe()
        sizes = IndexSizes(
            found.settings.as_dict(),
            found.segments,
            found.tail,
            max(found.deleted, state.rows.size - state.rows.count),
            found.memory_bytes,
            drift(view),
            found.bucket_sizes,
            found.largest_bucket,
        )
        about = record.name, record.dim, record.metric, count, record.version
        return cls(*about, _readable(asked), state.host.shards, activity, sizes)


def _readable(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Stored settings, or none if the database holds something else in their place."""
    try:
        Settings.of(**settings)
    except (TypeError, ValueError):
        return {}
    return settings
