"""Keeps files that have no ids from overwriting each other, in one load or over several."""

import numpy as np

from ...client.blocking import BlockingRoutes
from ...client.results import Collection, Point
from ...client.vectors import SparseVector, Value, encoded, rounded
from ...client.wire import loads
from ..files.points import FilePoint
from ..files.table import FileError


def choose_prefix(
    client: BlockingRoutes,
    collection: Collection,
    sample: list[FilePoint],
    prefixes: list[str],
    new: list[str],
) -> str:
    """What to put before a file's row numbers.

    That is the one of `prefixes` that has its rows already, so that loading a file again finds its
    own points whichever files come with it. Failing that, it is the first of `new` that is free.
    """
    free = []
    for prefix in prefixes:
        rows = {prefix + point.id: point for point in sample}
        stored = client.get(collection.name, rows)
        same = sum(_is_same(point, rows[point.id], collection) for point in stored)
        if 2 * same > len(stored):
            return prefix
        if not stored and prefix in new:
            free.append(prefix)
    if not free:
        raise FileError(
            f"it has no ids, and {collection.name!r} holds other vectors under those that its rows "
            f"would get, such as {prefixes[-1] + sample[0].id!r}. Give --id-prefix: a new one "
            "adds the rows, and the one that they had replaces them"
        )
    return free[0]


def _is_same(stored: Point, row: FilePoint, collection: Collection) -> bool:
    """Compares the unnamed vector, or failing that the named ones, or else the metadata."""
    if row.vector is not None:
        return np.array_equal(stored.vector, rounded(row.vector, collection.dtype))
    if row.vectors:
        own, named = stored.vectors, collection.vectors
        return all(
            name in own and encoded(own[name]) == encoded(_kept(value, named[name].dtype))
            for name, value in row.vectors.items()
        )
    return bool(stored.metadata == loads(row.metadata))


def _kept(value: Value, dtype: str | None) -> Value:
    return value if isinstance(value, SparseVector) else rounded(value, dtype)
