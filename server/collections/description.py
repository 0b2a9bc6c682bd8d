"""What is known of a collection and its index. docs/api.md explains each member."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ...index.analysis.drift import drift
from ...index.lsh.settings import Settings
from ..data.schema import Schema
from ..data.state import State


@dataclass(frozen=True)
class Activity:
    """What is being done to an index."""

    state: Literal["loading", "ready", "rebuilding"]
    progress: float | None = None
    reason: str | None = None
    error: str | None = None
    linking: float | None = None  # how far it has come, while any points wait for links


@dataclass(frozen=True)
class IndexSizes:
    """How the first dense index is built. `deleted` and `memory_bytes` cover every index."""

    settings: Mapping[str, Any]  # in force
    segments: int
    tail: int
    linked: int
    deleted: int
    memory_bytes: int
    drift: float
    bucket_sizes: list[int]
    largest_bucket: int


class VectorSizes(NamedTuple):
    """Of one vector name."""

    points: int  # that have it
    memory_bytes: int


@dataclass(frozen=True)
class CollectionDescription:
    """Of a whole collection, or of one share of it."""

    name: str
    schema: Schema
    count: int
    version: int
    asked: Mapping[str, Any]  # the index settings that were given
    shards: int
    activity: Activity
    index: IndexSizes
    vectors: Mapping[str, VectorSizes]

    @classmethod
    def of(
        cls, state: State, count: int, asked: Mapping[str, Any], activity: Activity
    ) -> "CollectionDescription":
        """`count` is SQL's while the state is still empty."""
        indexes = state.indexes.items()
        vectors = {name: VectorSizes(index.alive.count, index.nbytes) for name, index in indexes}
        about = state.record.name, state.schema, count, state.record.version, _readable(asked)
        return cls(*about, state.host.shards, activity, _sizes(state), vectors)


def _sizes(state: State) -> IndexSizes:
    rows, indexes = state.rows, state.indexes.values()
    deleted = max([rows.size - rows.count, *(each.size - each.alive.count for each in indexes)])
    memory = rows.log.texts.nbytes + sum(index.nbytes for index in indexes)
    view = next(iter(state.views.values()), None)
    if view is None:
        return IndexSizes({}, 0, 0, 0, deleted, memory, 0.0, [], 0)
    found = view.describe()
    buckets = found.bucket_sizes, found.largest_bucket
    settings = found.settings.as_dict()
    parts = found.segments, found.tail, found.linked
    return IndexSizes(settings, *parts, deleted, memory, drift(view), *buckets)


def _readable(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Stored settings, or none if the database holds something else in their place."""
    try:
        Settings.of(**settings)
    except (TypeError, ValueError):
        return {}
    return settings
