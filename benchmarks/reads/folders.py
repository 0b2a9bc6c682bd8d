"""Loads our side."""

from pathlib import Path

import orthoplex
from orthoplex.client.blocking import BlockingRoutes

from ..cached_folders import OUR_FORMAT, built
from ..waiting import until_linked
from .data import Data, Point

MAIN, MULTI, SPARSE = "points", "multi", "sparse"  # two collections, and vectors' names


def insert(client: BlockingRoutes, points: list[Point]) -> None:
    vectors = {"": [point.dense for point in points], SPARSE: [point.sparse for point in points]}
    client.insert(MAIN, [point.id for point in points], vectors, [x.payload for x in points])


def ours(data: Data, again: bool = False) -> Path:
    def build(folder: Path) -> None:
        with orthoplex.open(folder) as client:
            client.create_collection(MAIN, data.shape.dim, vectors={SPARSE: {"kind": "sparse"}})
            multi = {"kind": "multi", "dim": data.shape.multi[1]}
            client.create_collection(MULTI, vectors={MULTI: multi})
            for ids, vectors in data.multi_chunks():
                client.insert(MULTI, ids, {MULTI: vectors})
            for points in data.chunks():
                insert(client, points)
            until_linked(client, MAIN, MULTI)

    return built(f"reads/{data.name}-{OUR_FORMAT}", build, again)
