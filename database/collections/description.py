"""What is known of a collection and its index. docs/api.md explains each member."""

import json
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from ...index.analysis.drift import drift
from ...index.lsh.settings import Settings
from ...index.tuning import Tuned
from ...index.view import View
from ...storage.records import CollectionRecord
from ..state.schema import Schema
from ..state.state import State
from ..state.tunings import tunings_of
from ..state.vectors.spaces import DenseSpace, Space


@dataclass(frozen=True)
class Activity:
    state: Literal["loading", "ready", "rebuilding"]
    progress: float | None = None
    reason: str | None = None
    error: str | None = None
    linking: float | None = None  # how far it has come, while any points wait for links


@dataclass(frozen=True)
class IndexSizes:
    """How the first dense index is built. The last four cover the whole collection."""

    settings: Mapping[str, Any]  # in force
    segments: int
    tail: int
    linked: int
    drift: float
    bucket_sizes: list[int]
    largest_bucket: int
    deleted: int = 0
    memory_bytes: int = 0
    private_bytes: int = 0
    mapped_bytes: int = 0


class VectorSizes(NamedTuple):
    points: int  # that have it
    memory_bytes: int


@dataclass(frozen=True)
class CollectionDescription:
    """Describes a whole collection, or one share of it."""

    name: str
    schema: Schema
    count: int
    version: int
    asked: Mapping[str, Any]  # the index settings that were given
    shards: int
    activity: Activity
    index: IndexSizes
    vectors: Mapping[str, VectorSizes]
    tuned: Mapping[str, Tuned]  # by a vector's name
    fill_errors: Mapping[Space, str] = field(default_factory=dict)

    @property
    def gauges(self) -> list[float]:
        """The values of the metrics' SIZES."""
        memory = self.index.memory_bytes, self.index.private_bytes, self.index.mapped_bytes
        return [self.count, self.version, *memory, self.index.drift, bool(self.activity.error)]

    @classmethod
    def of(
        cls, state: State, asked: Mapping[str, Any], activity: Activity, mapped_bytes: int
    ) -> "CollectionDescription":
        """`mapped_bytes` is how much of the state is in files."""
        rows, indexes = state.rows, state.indexes.items()
        sizes = replace(
            _sizes(next(iter(state.views.values()), None)),
            deleted=max(
                [rows.size - rows.count, *(each.size - each.alive.count for _, each in indexes)]
            ),
            memory_bytes=rows.log.texts.nbytes + sum(index.nbytes for _, index in indexes),
            private_bytes=max(0, state.nbytes - mapped_bytes),
            mapped_bytes=mapped_bytes,
        )
        vectors = {name: VectorSizes(index.alive.count, index.nbytes) for name, index in indexes}
        about = state.record.name, state.schema, rows.count, state.record.version, _readable(asked)
        return cls(
            *about, state.host.shards, activity, sizes, vectors, _tuned(state.schema, state.tunings)
        )

    @classmethod
    def unloaded(
        cls, record: CollectionRecord, count: int, shards: int, activity: Activity
    ) -> "CollectionDescription":
        """From what SQL says, with the sizes of an empty index."""
        schema, asked = Schema.of(record), _readable(record.settings)
        spaces = [space for space in schema.spaces.values() if isinstance(space, DenseSpace)]
        sizes = (
            _empty_sizes(spaces[0].dim, spaces[0].metric, json.dumps(asked))
            if spaces
            else _sizes(None)
        )
        vectors = dict.fromkeys(schema.spaces, VectorSizes(0, 0))
        return cls(
            record.name,
            schema,
            count,
            record.version,
            asked,
            shards,
            activity,
            sizes,
            vectors,
            _tuned(schema, schema.spaces),
        )


def require_usable(record: CollectionRecord) -> None:
    """Raises if the record is nonsense, as after SQL was edited by hand."""
    CollectionDescription.unloaded(record, 0, 1, Activity("ready"))


def _tuned(schema: Schema, in_force: Container[str]) -> dict[str, Tuned]:
    return {name: each.status(name in in_force) for name, each in tunings_of(schema).items()}


def _sizes(view: View | None) -> IndexSizes:
    if view is None:
        return IndexSizes({}, 0, 0, 0, 0.0, [], 0)
    found = view.describe()
    parts, buckets = (
        (found.segments, found.tail, found.linked),
        (found.bucket_sizes, found.largest_bucket),
    )
    return IndexSizes(found.settings.as_dict(), *parts, drift(view), *buckets)


@lru_cache(maxsize=256)  # drawing hash functions takes a millisecond, and a server may have many
def _empty_sizes(dim: int, metric: str, asked: str) -> IndexSizes:
    try:
        return _sizes(View.empty(dim, metric, Settings.of(**json.loads(asked))))
    except (ValueError, MemoryError):
        return _sizes(View.empty(dim, metric, Settings()))


def _readable(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Stored settings, or none if the database holds something else in their place."""
    try:
        Settings.of(**settings)
    except (TypeError, ValueError):
        return {}
    return settings
