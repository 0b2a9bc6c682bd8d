"""Loads Qdrant's engine, set for the least work a request: one segment, and all in memory.

`qdrant-edge-py` has no telemetry, and its library imports no function that opens a socket.
"""

from importlib.metadata import version
from pathlib import Path
from typing import Any

import qdrant_edge as edge

from ..cached_folders import built
from .data import Data, Point
from .folders import MAIN, MULTI, SPARSE


def _point(point: Point) -> Any:
    vectors = {"": point.dense.tolist(), SPARSE: edge.SparseVector(**point.sparse)}
    return edge.Point(point.id, vectors, point.payload)


def _created(folder: Path, **vectors: Any) -> Any:
    folder.mkdir()
    optimizers = edge.EdgeOptimizersConfig(
        default_segment_number=1, max_segment_size=10**8, indexing_threshold=1000
    )
    config = edge.EdgeConfig(**vectors, optimizers=optimizers, payload_memory=edge.Memory.Cached)
    return edge.EdgeShard.create(str(folder), config)


def _finish(shard: Any) -> None:
    shard.optimize()
    shard.flush()
    shard.close()


def peers(data: Data) -> Path:
    indexes = {
        "kind": edge.KeywordIndexParams(),
        "tenant": edge.KeywordIndexParams(is_tenant=True, prefix=True),
        "price": edge.FloatIndexParams(),
        "time": edge.DatetimeIndexParams(),
        "tags": edge.KeywordIndexParams(),
        "place": edge.GeoIndexParams(),
        "text": edge.TextIndexParams(phrase_matching=True, scoring=True),
    }

    def build(folder: Path) -> None:
        shard = _created(
            folder / MAIN,
            vectors=edge.EdgeVectorParams(data.shape.dim, edge.Distance.Cosine),
            sparse_vectors={SPARSE: edge.EdgeSparseVectorParams()},
        )
        for points in data.chunks():
            shard.update(edge.UpdateOperation.upsert_points(list(map(_point, points))))
        for field, index in indexes.items():
            shard.update(edge.UpdateOperation.create_field_index(data.path(field), index))
        _finish(shard)

        max_sim = edge.MultiVectorConfig(edge.MultiVectorComparator.MaxSim)
        multi = edge.EdgeVectorParams(
            data.shape.multi[1], edge.Distance.Cosine, multivector_config=max_sim
        )
        shard = _created(folder / MULTI, vectors={MULTI: multi})
        for ids, vectors in data.multi_chunks():
            some = [edge.Point(id, {MULTI: x}) for id, x in zip(ids, vectors.tolist(), strict=True)]
            shard.update(edge.UpdateOperation.upsert_points(some))
        _finish(shard)

    return built(f"reads/{data.name}-qdrant-{version('qdrant-edge-py')}", build)
